// A sum and a product that do not change.
// bench: code_motion(1000000, 8, 1)

long code_motion(long n, long y, long z) {
    long a = 8;
    for (long i = n; i > 0; i--) {
        long x = y + z;
        a += x * x ^ i;
    }
    return a;
}
