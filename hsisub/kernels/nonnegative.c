/* The block principal pivoting of `nonnegative`, for a vector of pixels at a time.
 *
 * Each lane of a vector is one pixel. All lanes take the same steps: an unknown that a pixel does
 * not use gets the equation `weight = 0` there. So no pixel's result depends on its neighbours.
 */
#include <stdbool.h>
#include <stdlib.h>

#include "vector.h"

typedef double Numbers __attribute__((vector_size(sizeof(Vector))));
/* What comparing `Numbers` gives: a lane has all its bits set, which is -1, or none. */
typedef long Flags __attribute__((vector_size(sizeof(Vector))));
enum { GROUP = sizeof(Numbers) / sizeof(double) };

/* The first `n_signed` of the `size` unknowns must not be negative. One more, if there is one, is
 * the Lagrange multiplier of `sum(weights) = 1`.
 */
typedef struct {
    const double *system;
    long size, n_signed;
} Problem;

/* One unknown of a group of pixels. The gradients are `weights @ system - targets`. */
typedef struct {
    Numbers target, weight, gradient;
    Flags is_used, is_allowed;
} Unknown;

INLINE Numbers where(Flags flags, Numbers if_set, Numbers if_not) {
    return (Numbers)((flags & (Flags)if_set) | (~flags & (Flags)if_not));
}

INLINE Numbers all_of(double value) { return (Numbers){0} + value; }

INLINE Numbers absolute(Numbers x) { return where(x < 0, -x, x); }

INLINE bool any(Flags flags) { return has_any_bit((Vector)flags); }

/* Return the entries of an array at each lane's own place. Flags that are NULL are all true. */
INLINE Numbers numbers_at(const double *array, const long *places, long offset) {
    Numbers numbers = {0};
    UNROLLED for (int lane = 0; lane < GROUP; lane++) numbers[lane] = array[places[lane] + offset];
    return numbers;
}

INLINE Flags flags_at(const bool *array, const long *places, long offset) {
    Flags flags = {0};
    if (!array) return ~flags;
    UNROLLED for (int lane = 0; lane < GROUP; lane++) flags[lane] = array[places[lane] + offset];
    return -flags;
}

/* Solve `n` symmetric equations by Gaussian elimination, of their upper triangle alone. Each row
 * ends in its target, which becomes its solution. No pivoting is needed: the system is positive
 * definite but for a multiplier, which comes last.
 */
static void eliminate(long n, Numbers rows[n][n + 1]) {
    for (long k = 0; k < n; k++) {
        Numbers inverse = 1 / rows[k][k];
        for (long i = k + 1; i < n; i++) {
            Numbers factor = rows[k][i] * inverse;
            for (long j = i; j <= n; j++) rows[i][j] -= factor * rows[k][j];
            rows[k][i] = factor;
        }
        rows[k][n] *= inverse;
    }
    for (long k = n - 1; k > 0; k--)
        for (long i = 0; i < k; i++) rows[i][n] -= rows[i][k] * rows[k][n];
}

/* Find the used weights, with the others at zero, and all the gradients. */
static void solve(Problem p, Unknown *unknowns, Numbers *room) {
    long n = 0, chosen[p.size]; /* the unknowns that any of the pixels uses */
    for (long i = 0; i < p.size; i++) {
        chosen[n] = i;
        n += any(unknowns[i].is_used);
        unknowns[i].weight = all_of(0);
    }
    Numbers(*rows)[n + 1] = (void *)room;
    for (long i = 0; i < n; i++) {
        const double *entries = p.system + chosen[i] * p.size;
        Flags is_used = unknowns[chosen[i]].is_used;
        rows[i][i] = where(is_used, all_of(entries[chosen[i]]), all_of(1));
        for (long j = i + 1; j < n; j++) {
            Flags are_used = is_used & unknowns[chosen[j]].is_used;
            rows[i][j] = where(are_used, all_of(entries[chosen[j]]), all_of(0));
        }
        rows[i][n] = where(is_used, unknowns[chosen[i]].target, all_of(0));
    }
    if (n) eliminate(n, rows);
    for (long i = 0; i < n; i++) unknowns[chosen[i]].weight = rows[i][n];
    for (long i = 0; i < p.size; i++) {
        Numbers gradient = -unknowns[i].target;
        for (long j = 0; j < n; j++) gradient += p.system[i * p.size + chosen[j]] * rows[j][n];
        unknowns[i].gradient = gradient;
    }
}

/* Swap the weights that are negative, or unused but would lower the error: all of a pixel's, or
 * only its first. Say whether there was any.
 */
static bool exchange(Problem p, Unknown *unknowns, Numbers slack, bool only_first) {
    Flags has_swapped = {0};
    for (Unknown *u = unknowns; u < unknowns + p.n_signed; u++) {
        Flags is_wrong = u->is_allowed & (where(u->is_used, u->weight, u->gradient) < -slack);
        if (only_first) is_wrong &= ~has_swapped;
        u->is_used ^= is_wrong;
        has_swapped |= is_wrong;
    }
    return any(has_swapped);
}

/* Flag the pixels that miss `min(weight, gradient) = 0`, or the sum's equation, by over `slack`. */
static Flags unsolved(Problem p, const Unknown *unknowns, Numbers slack) {
    Flags is_unsolved = {0};
    for (long i = 0; i < p.size; i++) {
        Unknown u = unknowns[i];
        Numbers violation = u.gradient;
        if (i < p.n_signed) violation = where(u.weight < u.gradient, u.weight, u.gradient);
        is_unsolved |= u.is_allowed & (absolute(violation) > slack);
    }
    return is_unsolved;
}

/* Fill the `(pixel, n_signed)` weights, and flag the pixels where they are not the optimum. The
 * other arrays are `(pixel, size)`; NULL flags are all true. False if memory is short.
 */
bool settle(const double *system, long size, long n_signed, double tolerance,
            double accepted_violation, long block_exchanges, long max_exchanges, long n_pixels,
            const double *targets, const bool *used, const bool *allowed, double *weights,
            bool *is_unsolved) {
    Problem p = {system, size, n_signed};
    Numbers *room = aligned_alloc(sizeof(Numbers), size * (size + 1) * sizeof(Numbers));
    if (!room) return false;
    Unknown unknowns[size];
    for (long first = 0; first < n_pixels; first += GROUP) {
        long count = n_pixels - first < GROUP ? n_pixels - first : GROUP;
        long starts[GROUP]; /* of each lane's row; spare lanes repeat the first */
        for (int lane = 0; lane < GROUP; lane++)
            starts[lane] = (first + (lane < count ? lane : 0)) * size;
        Numbers scale = {0};
        for (long i = 0; i < size; i++) {
            unknowns[i].target = numbers_at(targets, starts, i);
            unknowns[i].is_allowed = flags_at(allowed, starts, i);
            unknowns[i].is_used = flags_at(used, starts, i) & unknowns[i].is_allowed;
            scale += absolute(unknowns[i].target);
        }

        solve(p, unknowns, room);
        for (long done = 0; done < max_exchanges; done++) {
            if (!exchange(p, unknowns, tolerance * scale, done >= block_exchanges)) break;
            solve(p, unknowns, room);
        }

        Flags has_failed = unsolved(p, unknowns, accepted_violation * scale);
        for (long i = 0; i < n_signed; i++) {
            Numbers weight = where(unknowns[i].weight <= 0, all_of(0), unknowns[i].weight);
            for (long lane = 0; lane < count; lane++)
                weights[(first + lane) * n_signed + i] = weight[lane];
        }
        for (long lane = 0; lane < count; lane++) is_unsolved[first + lane] = has_failed[lane];
    }
    free(room);
    return true;
}
