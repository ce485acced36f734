/* The float32 path of `Accumulator.sums`. */
#include <stdint.h>

#include "matrix.h"

bool all_above(Matrix values, float floor);

/* What the `data` of the pixels point to. Decoding integers first would cost a tenth more. */
typedef enum { FLOAT32, INT16, UINT16 } Type;

/* Convert the panel of integers at `top` into `room`, in their own order, and find the least. */
static Matrix widened(Matrix pixels, Type type, long top, float *room, int *least_value) {
    const int16_t *first = (int16_t *)pixels.data + top * pixels.down;
    long count = least(PANEL, pixels.rows - top);
    Matrix runs = by_runs(rows(pixels, 0, count));
    int bits = type == INT16 ? -1 : UINT16_MAX, lowest = UINT16_MAX;
    for (long run = 0; run < runs.rows; run++)
        for (long k = 0; k < runs.columns; k++) {
            int value = first[run * runs.down + k * runs.across] & bits;
            room[run * runs.columns + k] = value;
            lowest = value < lowest ? value : lowest;
        }
    *least_value = lowest;
    return pixels.across == 1 ? (Matrix){room, count, pixels.columns, pixels.columns, 1}
                              : (Matrix){room, count, pixels.columns, 1, count};
}

/* Return the panel at `top` as floats, or without data if a value is not above `floor`. */
static Matrix panel_at(Matrix pixels, Type type, long top, float *room, const float *floor) {
    int lowest = 0;
    bool is_float = type == FLOAT32;
    Matrix some = is_float ? rows(pixels, top, PANEL) : widened(pixels, type, top, room, &lowest);
    if (floor && !(is_float ? all_above(some, *floor) : lowest > *floor)) some.data = NULL;
    return some;
}

/* Fill a panel with pixels less their mean, and its padding with zeros. */
INLINE void centre(Matrix panel, Matrix pixels, Matrix mean) {
    /* Whole vectors of a pixel are read where they lie; whatever else is copied first. */
    long count = n_vectors(panel), in_place = pixels.across == 1 ? pixels.columns / LANES : 0;
    for (long row = 0; row < panel.rows; row++) vectors(panel, row)[count - 1] = (Vector){0};
    if (in_place < count)
        copy(columns(panel, in_place * LANES, panel.columns),
             columns(pixels, in_place * LANES, panel.columns));
    for (long row = 0; row < panel.rows; row++) {
        Vector *to = vectors(panel, row), *means = vectors(mean, 0);
        for (long v = 0; v < in_place; v++) to[v] = load(at(pixels, row, 0) + v * LANES) - means[v];
        for (long v = in_place; v < count; v++) to[v] -= means[v];
    }
}

/* Add the lower triangle of `panel.T @ panel`, and what shares a tile with it. */
static void add_products(Matrix total, Matrix panel, Ahead ahead) {
    for (long left = 0; left < panel.columns; left += TILE_COLUMNS)
        for (long top = left; top < panel.columns; top += LANES) {
            long width = least(top + LANES - left, TILE_COLUMNS);
            product(columns(rows(total, top, LANES), left, width), ADD,
                    transposed(columns(panel, top, LANES)), columns(panel, left, width), &ahead);
        }
}

/* Fill the `(band + 1, band)` doubles of `sums`. Return false if memory is short or, given a
 * `floor`, at the first panel that is not `all_above` it.
 */
bool sum_products(Matrix pixels, Type type, const bool *without, const float *floor,
                  Matrix any_mean, const long *pivots, Matrix any_slopes, double *sums) {
    long n_bands = pixels.columns, row_bytes = n_bands * sizeof(float);
    long value_bytes = type == FLOAT32 ? sizeof(float) : sizeof(int16_t);
    OWNED Matrix mean = padded(any_mean), slopes = padded(any_slopes);
    OWNED Matrix room = zeros(PANEL, n_bands), buffer = zeros(PANEL, n_bands);
    OWNED Matrix known = zeros(PANEL, slopes.rows);
    OWNED Matrix total = zeros(n_bands, n_bands), band_sums = zeros(1, n_bands);
    if (!(mean.data && slopes.data && room.data && buffer.data && known.data && total.data &&
          band_sums.data))
        return false;

    for (long top = 0; top < pixels.rows; top += PANEL) {
        Matrix some = panel_at(pixels, type, top, room.data, floor);
        if (!some.data) return false;
        Matrix panel = rows(buffer, 0, pixels.rows - top);
        centre(panel, some, mean);
        for (long row = 0; row < panel.rows; row++) {
            if (without && without[top + row]) memset(at(panel, row, 0), 0, row_bytes);
            for (long k = 0; k < slopes.rows; k++) *at(known, row, k) = *at(panel, row, pivots[k]);
        }
        product(panel, SUBTRACT, rows(known, 0, panel.rows), slopes, NULL);
        for (long v = 0; v < n_vectors(panel); v++) {
            Vector sum = {0};
            for (long row = 0; row < panel.rows; row++) sum += vectors(panel, row)[v];
            vectors(band_sums, 0)[v] += sum;
        }
        add_products(total, panel, ahead_of(pixels, top, value_bytes));
    }

    for (long row = 0; row < n_bands; row++) {
        for (long column = 0; column < n_bands; column++)
            sums[row * n_bands + column] = *at(total, row, column);
        sums[n_bands * n_bands + row] = *at(band_sums, 0, row);
    }
    return true;
}
