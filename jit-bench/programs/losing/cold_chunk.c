// A costly invariant chunk that never runs, and is marked cold.
// bench: cold_chunk(20000, 32, 1000)

long scan(long *a, long length, long k) {
    long s = 0;
    for (long i = 0; i < length; i++) {
        if (__builtin_expect(a[i] < 0, 0)) {
            long f = 1;
            for (long j = 1; j <= k; j++) {
                f = f * j + 1;
            }
            s += f;
        }
        s += a[i];
    }
    return s;
}

long cold_chunk(long n, long length, long k) {
    long a[64];
    for (long i = 0; i < length; i++) {
        a[i] = i;
    }
    long s = 0;
    for (long j = 0; j < n; j++) {
        a[0] = j;
        s += scan(a, length, k);
    }
    return s;
}
