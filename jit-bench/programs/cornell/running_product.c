// A product that looks like an induction variable and is not.
// bench: running_product(500000)

long running_product(long n) {
    long a = 8;
    for (long i = n; i > 0; i--) {
        a = a * i + 1;
    }
    return a;
}
