/* A vector loop that is entered with only TRIPS iterations ahead. */
#include "../programs/arrays/lang.h"

void axpy(ARRAY(f32, y), ARRAY(f32, x), f32 a, int n) {
    FOR(row, 0, 500) FOR(i, 0, n) AT(y, row * 4 + i) += a * AT(x, i);
}

int main(void) {
    NEW(f32, x, 4); NEW(f32, y, 2000); FILL(x, 100);
    TIME(10000, axpy(PASS(y), PASS(x), round % 3, TRIPS));
    SUM(y); DONE;
}
