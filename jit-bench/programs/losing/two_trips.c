// A loop worth peeling if it were long, which goes round twice.
// bench: two_trips(100000, 2)

long settle(long trips, long x) {
    long s = 0, y = 3;
    for (long i = 0; i < trips; i++) {
        s += x / y * x ^ i;
        y = x | 1;
    }
    return s;
}

long two_trips(long n, long trips) {
    long s = 0;
    for (long j = 0; j < n; j++) {
        s += settle(trips, j);
    }
    return s;
}
