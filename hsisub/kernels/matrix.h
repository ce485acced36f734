/* Float32 matrices, and the one product that the kernels are made of.
 *
 * A kernel takes a panel of pixels through all of its steps while the panel is in the cache, where
 * NumPy makes a pass over memory for each step and BLAS copies its operands once more.
 */
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "vector.h"

enum {
    TILE_COLUMNS = TILE_VECTORS * LANES,
    /* Values in a line of the cache. */
    CACHE_LINE = 16,
    /* Pixels in a panel: few enough that one tile's operands fit the level 1 cache. */
    PANEL = 96,
    PANEL_VECTORS = PANEL / LANES,
    /* Cache lines of the next panel that are prefetched with each tile. That covers the panel,
     * and spreads the requests so that none waits.
     */
    FETCHED_LINES = 24,
};

/* The steps `down` and `across` are counted in values. */
typedef struct {
    float *data;
    long rows, columns, down, across;
} Matrix;

/* Frees a matrix from `zeros` at the end of its scope. */
#define OWNED __attribute__((cleanup(release)))

INLINE long least(long a, long b) { return a < b ? a : b; }

INLINE long most(long a, long b) { return a > b ? a : b; }

INLINE long round_up(long size, long unit) { return (size + unit - 1) / unit * unit; }

INLINE float *at(Matrix m, long row, long column) {
    return m.data + row * m.down + column * m.across;
}

INLINE Matrix transposed(Matrix m) { return (Matrix){m.data, m.columns, m.rows, m.across, m.down}; }

/* The same values in the order of memory, in as few rows as will hold them. */
INLINE Matrix by_runs(Matrix m) {
    m = m.across == 1 ? m : transposed(m);
    if (m.down != m.columns * m.across) return m;
    return (Matrix){m.data, 1, m.rows * m.columns, 0, m.across};
}

/* Up to `count` rows from `first`. */
INLINE Matrix rows(Matrix m, long first, long count) {
    return (Matrix){at(m, first, 0), least(count, m.rows - first), m.columns, m.down, m.across};
}

INLINE Matrix columns(Matrix m, long first, long count) {
    return transposed(rows(transposed(m), first, count));
}

/* A matrix that is padded both ways, so that no tile needs a ragged edge.
 * Its data are NULL if memory is short. A spare row keeps the size above zero.
 */
INLINE Matrix zeros(long n_rows, long n_columns) {
    /* Rows of an odd number of lines spread a column over the whole cache. */
    long down = (round_up(n_columns, CACHE_LINE) / CACHE_LINE | 1) * CACHE_LINE;
    size_t size = round_up(n_rows + 1, CACHE_LINE) * down * sizeof(float);
    float *data = aligned_alloc(CACHE_LINE * sizeof(float), size);
    return (Matrix){data ? memset(data, 0, size) : NULL, n_rows, n_columns, down, 1};
}

INLINE void release(Matrix *m) { free(m->data); }

/* Copy a matrix of any memory order into one whose rows are unbroken. */
static inline void copy(Matrix to, Matrix from) {
    if (from.across == 1) {
        for (long row = 0; row < from.rows; row++)
            memcpy(at(to, row, 0), at(from, row, 0), from.columns * sizeof(float));
        return;
    }
    long n_rows = from.down == 1 ? from.rows / 4 * 4 : 0, n_columns = from.columns / LANES * LANES;
    for (long column = 0; column < n_columns; column += LANES)
        for (long row = 0; row < n_rows; row += 4) {
            Vector four[4];
            UNROLLED for (int k = 0; k < 4; k++)
                four[k] = load_quads(at(from, row, column + k), 4 * from.across);
            transpose_quads(four);
            UNROLLED for (int k = 0; k < 4; k++) store(at(to, row + k, column), four[k]);
        }
    for (long row = 0; row < from.rows; row++)
        for (long column = row < n_rows ? n_columns : 0; column < from.columns; column++)
            *at(to, row, column) = *at(from, row, column);
}

/* Copy the transpose of one padded matrix into another. With the padding, no edge is ragged. */
INLINE void copy_transposed(Matrix to, Matrix from) {
    from.rows = round_up(from.rows, LANES);
    from.columns = round_up(from.columns, 4);
    copy(to, transposed(from));
}

INLINE Matrix padded(Matrix from) {
    Matrix to = zeros(from.rows, from.columns);
    if (to.data) copy(to, from);
    return to;
}

INLINE Vector *vectors(Matrix padded, long row) { return (Vector *)at(padded, row, 0); }

INLINE long n_vectors(Matrix padded) { return round_up(padded.columns, LANES) / LANES; }

/* Give the sum of squares and the largest square of each column of a padded panel. */
static inline void measure_columns(Matrix panel, Vector *energies, Vector *peaks) {
    Vector sums[PANEL_VECTORS] = {0}, largest[PANEL_VECTORS] = {0};
    for (long row = 0; row < panel.rows; row++)
        UNROLLED for (long v = 0; v < PANEL_VECTORS; v++) {
            Vector squares = vectors(panel, row)[v] * vectors(panel, row)[v];
            sums[v] += squares;
            largest[v] = larger(largest[v], squares);
        }
    memcpy(energies, sums, sizeof(sums));
    memcpy(peaks, largest, sizeof(largest));
}

/* What is still to be fetched of the next panel, as runs of bytes. Waiting for it would cost a
 * fifth of the time.
 */
typedef struct {
    const char *run;
    long n_runs, length, step, done;
} Ahead;

/* For a next panel that begins at `data`, and has the sizes and steps of `shape`. */
INLINE Ahead ahead_of(const void *data, Matrix shape, long value_bytes) {
    Matrix runs = by_runs(shape);
    return (Ahead){data, runs.rows, runs.columns * value_bytes, runs.down * value_bytes, 0};
}

INLINE void fetch_some(Ahead *ahead) {
    for (int line = 0; line < FETCHED_LINES && ahead->n_runs; line++) {
        /* Ask for each line's last byte, since a run's first is in a line already fetched. */
        ahead->done += CACHE_LINE * sizeof(float);
        _mm_prefetch(ahead->run + ahead->done - 1, _MM_HINT_T0);
        if (ahead->done < ahead->length) continue;
        ahead->run += ahead->step;
        ahead->n_runs--;
        ahead->done = 0;
    }
}

typedef enum { SET, ADD, SUBTRACT } Update;

/* The loops have fixed ends, or Clang would unroll them before it knows the `width`. */
INLINE void tile(Matrix c, Update update, Matrix a, Matrix b, const int width) {
    Vector sums[TILE_ROWS][TILE_VECTORS] = {0};
    for (long k = 0; k < b.rows; k++)
        UNROLLED for (int row = 0; row < TILE_ROWS; row++)
            UNROLLED for (int v = 0; v < TILE_VECTORS; v++)
                if (v < width) sums[row][v] += *at(a, row, k) * vectors(b, k)[v];
    UNROLLED for (int row = 0; row < TILE_ROWS; row++)
        UNROLLED for (int v = 0; v < TILE_VECTORS; v++) {
            if (v >= width) continue;
            Vector *to = vectors(c, row) + v, sum = sums[row][v];
            if (update == SET) *to = sum;
            if (update == ADD) *to += sum;
            if (update == SUBTRACT) *to -= sum;
        }
}

/* Update `c` with `a @ b`, in whole tiles. All three are padded matrices, or parts of such. */
INLINE void product(Matrix c, Update update, Matrix a, Matrix b, Ahead *ahead) {
    for (long left = 0; left < b.columns; left += TILE_COLUMNS) {
        Matrix strip = columns(b, left, TILE_COLUMNS);
        for (long top = 0; top < a.rows; top += TILE_ROWS) {
            Matrix to = columns(rows(c, top, TILE_ROWS), left, TILE_COLUMNS);
            Matrix some = rows(a, top, TILE_ROWS);
            if (ahead) fetch_some(ahead);
            /* The sums stay in registers only if the width is a constant. */
            switch (n_vectors(strip)) {
                case 1: tile(to, update, some, strip, 1); break;
                case 2: tile(to, update, some, strip, 2); break;
                default: tile(to, update, some, strip, TILE_VECTORS);
            }
        }
    }
}
