// A quotient of the counter, which no running sum can replace.
// bench: divide(200000, 7)

long divide(long n, long c) {
    long a = 8;
    for (long i = n; i > 0; i--) {
        a += i / c;
    }
    return a;
}
