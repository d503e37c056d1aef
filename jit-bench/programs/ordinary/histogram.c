// The brightness histogram of an image, with 32-bit indices.
// bench: histogram(128, 96, 80)

void count(int *bins, char *pixels, int width, int height) {
    for (int y = 0; y < height; y++) {
        for (int x = 0; x < width; x++) {
            bins[pixels[y * width + x]] += 1;
        }
    }
}

long histogram(long width, long height, long repeats) {
    char pixels[16384];
    int bins[256];
    long seed = 1;
    for (long i = 0; i < width * height; i++) {
        seed = seed * 6364136223846793005 + 1442695040888963407;
        pixels[i] = seed >> 56;
    }
    for (long i = 0; i < 256; i++) {
        bins[i] = 0;
    }
    for (long r = 0; r < repeats; r++) {
        count(bins, pixels, width, height);
    }
    long hash = 0;
    for (long i = 0; i < 256; i++) {
        hash = hash * 31 + bins[i];
    }
    return hash;
}
