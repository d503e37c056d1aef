/* The first store lands on what the inner loop read, so watching never pays. */
#include "../programs/arrays/lang.h"

void normalize(ARRAY(i64, out), ARRAY(i64, in)) {
    FOR(i, 0, LEN(in)) {
        i64 total = 0;
        FOR(j, 0, LEN(in)) total += AT(in, j);
        AT(out, i) = AT(in, i) - total;
    }
}

int main(void) {
    NEW(i64, in, 500); FILL(in, 1000);
    TIME(100, normalize(PASS(in), PASS(in)));
    SUM(in); DONE;
}
