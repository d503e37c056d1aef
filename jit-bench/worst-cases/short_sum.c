/* A reduction that is called with only TRIPS iterations ahead. */
#include "../programs/arrays/lang.h"

i32 sum(ARRAY(i32, x), int from, int n) {
    i32 total = 0;
    FOR(i, 0, n) total += AT(x, from + i);
    return total;
}

int main(void) {
    NEW(i32, x, 2000); FILL(x, 100);
    TIME(5000000, checksum += sum(PASS(x), round & 1023, TRIPS));
    DONE;
}
