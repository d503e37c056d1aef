/* Each store lands on the next element to be read, so the test for vectors always fails. */
#include "../programs/arrays/lang.h"

void add(i32 *y, i32 *x, i32 *z, int n) {
    FOR(i, 0, n) y[i] = x[i] + z[i];
}

int main(void) {
    NEW(i32, x, 2001); NEW(i32, z, 2001); FILL(z, 100);
    TIME(10000, add(x + 1, x, z, 2000));
    SUM(x); DONE;
}
