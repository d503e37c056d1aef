// A multiple of the counter.
// bench: multiply(1000000, 13)

long multiply(long n, long c) {
    long a = 8;
    for (long i = n; i > 0; i--) {
        a ^= c * i + 3;
    }
    return a;
}
