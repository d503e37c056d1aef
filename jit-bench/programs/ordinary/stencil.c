// Five-point Jacobi smoothing of a grid.
// bench: stencil(60, 40, 100)

void smooth(double *to, double *from, long width, long height) {
    for (long y = 1; y < height - 1; y++) {
        for (long x = 1; x < width - 1; x++) {
            to[y * width + x] = 0.2 * (from[y * width + x]
                + from[y * width + x - 1] + from[y * width + x + 1]
                + from[(y - 1) * width + x] + from[(y + 1) * width + x]);
        }
    }
}

long stencil(long width, long height, long steps) {
    double even[4000], odd[4000];
    for (long i = 0; i < width * height; i++) {
        even[i] = i * 37 & 255;
        odd[i] = even[i];
    }
    for (long step = 0; step < steps; step++) {
        smooth(odd, even, width, height);
        smooth(even, odd, width, height);
    }
    return (long)(even[height / 2 * width + width / 2] * 1000000.0);
}
