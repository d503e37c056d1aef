// A loop worth unrolling if it were long, which goes round 0 to 3 times.
// bench: short_scan(200000, 3)

long short_scan(long n, long mask) {
    long a[64];
    for (long i = 0; i < 64; i++) {
        a[i] = i * i;
    }
    long s = 0;
    for (long j = 0; j < n; j++) {
        for (long i = 0; i < (j & mask); i++) {
            s += a[i * 5] ^ j;
        }
    }
    return s;
}
