// A multiple of the counter, by a factor that does not change.
// bench: both(1000, 8, 3)

long both(long n, long y, long z) {
    long a = 8;
    for (long i = n; i > 0; i--) {
        for (long j = n; j > 0; j--) {
            long x = y * y + z;
            a ^= x * j + i * z;
        }
    }
    return a;
}
