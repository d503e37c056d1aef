// Two loops with nothing to move or reduce.
// bench: nested(1000)

long nested(long n) {
    long a = 8;
    for (long i = n; i > 0; i--) {
        for (long j = n; j > 0; j--) {
            a += i ^ j;
        }
    }
    return a;
}
