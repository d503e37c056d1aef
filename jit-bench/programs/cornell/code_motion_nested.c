// Some of the inner loop's work can leave one loop, and some both.
// bench: code_motion_nested(1000, 8, 3)

long code_motion_nested(long n, long y, long z) {
    long a = 8;
    for (long i = n; i > 0; i--) {
        for (long j = n; j > 0; j--) {
            long x = y * z + 7;
            long w = x * i * i;
            a += w ^ j;
        }
    }
    return a;
}
