// Bodies under gravity, all pairs. Each body is seven numbers: position, velocity and mass.
// bench: n_body(32, 200)

void advance(double *body, long n, double dt) {
    for (long i = 0; i < n; i++) {
        for (long j = i + 1; j < n; j++) {
            double dx = body[i * 7] - body[j * 7];
            double dy = body[i * 7 + 1] - body[j * 7 + 1];
            double dz = body[i * 7 + 2] - body[j * 7 + 2];
            double squared = dx * dx + dy * dy + dz * dz + 0.01;
            double pull = dt / (squared * __builtin_sqrt(squared));
            body[i * 7 + 3] -= dx * body[j * 7 + 6] * pull;
            body[i * 7 + 4] -= dy * body[j * 7 + 6] * pull;
            body[i * 7 + 5] -= dz * body[j * 7 + 6] * pull;
            body[j * 7 + 3] += dx * body[i * 7 + 6] * pull;
            body[j * 7 + 4] += dy * body[i * 7 + 6] * pull;
            body[j * 7 + 5] += dz * body[i * 7 + 6] * pull;
        }
    }
    for (long i = 0; i < n; i++) {
        for (long axis = 0; axis < 3; axis++) {
            body[i * 7 + axis] += dt * body[i * 7 + 3 + axis];
        }
    }
}

long n_body(long n, long steps) {
    double body[700];
    for (long i = 0; i < n * 7; i++) {
        body[i] = (i * i % 23 + 1) * 0.25;
    }
    for (long step = 0; step < steps; step++) {
        advance(body, n, 0.01);
    }
    return (long)(body[0] * 1000000.0);
}
