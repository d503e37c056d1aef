// Two loops round a branch that varies.
// bench: nested_if(1000)

long nested_if(long n) {
    long a = 8, b = 0;
    for (long i = n; i > 0; i--) {
        for (long j = n; j > 0; j--) {
            if (j < i) {
                a += j;
            } else {
                b ^= j;
            }
        }
    }
    return a + b;
}
