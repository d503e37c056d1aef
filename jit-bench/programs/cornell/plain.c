// One loop with nothing to move or reduce.
// bench: plain(1000000)

long plain(long n) {
    long a = 8;
    for (long i = n; i > 0; i--) {
        a += i ^ 5;
    }
    return a;
}
