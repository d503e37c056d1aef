/* A watched loop with only TRIPS iterations. */
#include "../programs/arrays/lang.h"

void normalize(ARRAY(i64, out), ARRAY(i64, in), int n) {
    FOR(i, 0, n) {
        i64 total = 0;
        FOR(j, 0, n) total += AT(in, j);
        AT(out, i) = AT(in, i) - total;
    }
}

int main(void) {
    NEW(i64, in, 4); NEW(i64, out, 4); FILL(in, 1000);
    TIME(2000000, normalize(PASS(out), PASS(in), TRIPS));
    SUM(out); DONE;
}
