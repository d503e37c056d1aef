// The textbook product of two square matrices.
// bench: matrix_product(48, 8)

void multiply(double *c, double *a, double *b, long n) {
    for (long i = 0; i < n; i++) {
        for (long j = 0; j < n; j++) {
            double sum = 0;
            for (long k = 0; k < n; k++) {
                sum += a[i * n + k] * b[k * n + j];
            }
            c[i * n + j] = sum;
        }
    }
}

long matrix_product(long n, long repeats) {
    double a[4096], b[4096], c[4096];
    for (long i = 0; i < n * n; i++) {
        a[i] = i & 7;
        b[i] = (i & 15) - 6;
    }
    long total = 0;
    for (long r = 0; r < repeats; r++) {
        a[r] = r;
        multiply(c, a, b, n);
        total += (long)c[r];
    }
    return total;
}
