// Counts the occurrences of a pattern by trying each position, in a text of 32 letters.
// bench: string_search(16000, 6, 40)

long occurrences(char *text, long length, char *pattern, long pattern_length) {
    long found = 0;
    for (long i = 0; i <= length - pattern_length; i++) {
        long j = 0;
        while (j < pattern_length && text[i + j] == pattern[j]) {
            j++;
        }
        if (j == pattern_length) {
            found++;
        }
    }
    return found;
}

long string_search(long length, long pattern_length, long repeats) {
    char text[16384], pattern[64];
    long seed = 1;
    for (long i = 0; i < length; i++) {
        seed = seed * 6364136223846793005 + 1442695040888963407;
        text[i] = 64 + (seed >> 50 & 31);
    }
    long found = 0;
    for (long r = 0; r < repeats; r++) {
        for (long j = 0; j < pattern_length; j++) {
            pattern[j] = text[r * 100 + j];
        }
        found += occurrences(text, length, pattern, pattern_length);
    }
    return found;
}
