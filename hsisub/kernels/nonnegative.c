/* The exchanges of `nonnegative`, one pixel at a time. */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

/* Only the first `n_signed` of the `size` unknowns must not be negative. */
typedef struct {
    const double *system;
    long size, n_signed;
    double tolerance;
} Problem;

/* Solve `n` equations, whose rows end in their targets, by elimination with partial pivoting. */
static void eliminate(long n, double rows[n][n + 1]) {
    for (long k = 0; k < n; k++) {
        long best = k;
        for (long i = k + 1; i < n; i++) best = fabs(rows[i][k]) > fabs(rows[best][k]) ? i : best;
        for (long j = k; j <= n && best != k; j++) {
            double held = rows[k][j];
            rows[k][j] = rows[best][j];
            rows[best][j] = held;
        }
        for (long i = k + 1; i < n; i++) {
            double factor = rows[i][k] / rows[k][k];
            for (long j = k + 1; j <= n; j++) rows[i][j] -= factor * rows[k][j];
        }
    }
    for (long k = n - 1; k >= 0; k--) {
        for (long j = k + 1; j < n; j++) rows[k][n] -= rows[k][j] * rows[j][n];
        rows[k][n] /= rows[k][k];
    }
}

/* Solve for the `used` unknowns, with the others at zero. */
static void solve(Problem p, const double *targets, const bool *used, double *weights, void *room) {
    long n = 0, chosen[p.size];
    for (long i = 0; i < p.size; i++) {
        chosen[n] = i;
        n += used[i];
    }
    memset(weights, 0, p.size * sizeof(double));
    double(*rows)[n + 1] = room;
    for (long i = 0; i < n; i++) {
        for (long j = 0; j < n; j++) rows[i][j] = p.system[chosen[i] * p.size + chosen[j]];
        rows[i][n] = targets[chosen[i]];
    }
    if (n) eliminate(n, rows);
    for (long i = 0; i < n; i++) weights[chosen[i]] = rows[i][n];
}

/* Swap up to `limit` of the weights that are negative, or unused but would lower the error. */
static bool exchange(Problem p, const double *targets, const bool *allowed, const double *weights,
                     bool *used, long limit) {
    double slack = 0;
    for (long i = 0; i < p.size; i++) slack += p.tolerance * fabs(targets[i]);
    long count = 0;
    for (long i = 0; i < p.n_signed && count < limit; i++) {
        double value = used[i] ? weights[i] : -targets[i];
        for (long j = 0; j < p.size && !used[i]; j++)
            value += p.system[i * p.size + j] * weights[j];
        bool is_wrong = value < -slack && (!allowed || allowed[i]);
        used[i] ^= is_wrong;
        count += is_wrong;
    }
    return count;
}

/* Fill each pixel's `weights`, starting from those that are `used`. False if memory is short. */
bool settle(const double *system, long size, long n_signed, double tolerance, long block_exchanges,
            long most_exchanges, long n_pixels, const double *targets, bool *used,
            const bool *allowed, double *weights) {
    Problem p = {system, size, n_signed, tolerance};
    void *room = malloc(size * (size + 1) * sizeof(double));
    if (!room) return false;
    for (long at = 0; at < n_pixels * size; at += size)
        for (long done = 0;; done++) {
            solve(p, targets + at, used + at, weights + at, room);
            long limit = done < block_exchanges ? size : done < most_exchanges;
            const bool *own = allowed ? allowed + at : NULL;
            if (!exchange(p, targets + at, own, weights + at, used + at, limit)) break;
        }
    free(room);
    return true;
}
