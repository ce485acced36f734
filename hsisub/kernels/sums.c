/* The float32 path of `Accumulator.sums`. */
#include "matrix.h"

bool all_above(Matrix values, float floor);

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
bool sum_products(Matrix pixels, const bool *without, const float *floor, Matrix any_mean,
                  const long *pivots, Matrix any_slopes, double *sums) {
    long n_bands = pixels.columns, row_bytes = n_bands * sizeof(float);
    OWNED Matrix mean = padded(any_mean), slopes = padded(any_slopes);
    OWNED Matrix buffer = zeros(PANEL, n_bands), known = zeros(PANEL, slopes.rows);
    OWNED Matrix total = zeros(n_bands, n_bands), band_sums = zeros(1, n_bands);
    if (!(mean.data && slopes.data && buffer.data && known.data && total.data && band_sums.data))
        return false;

    for (long top = 0; top < pixels.rows; top += PANEL) {
        if (floor && !all_above(rows(pixels, top, PANEL), *floor)) return false;
        Matrix panel = rows(buffer, 0, pixels.rows - top);
        centre(panel, rows(pixels, top, PANEL), mean);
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
        add_products(total, panel, ahead_of(pixels, top));
    }

    for (long row = 0; row < n_bands; row++) {
        for (long column = 0; column < n_bands; column++)
            sums[row * n_bands + column] = *at(total, row, column);
        sums[n_bands * n_bands + row] = *at(band_sums, 0, row);
    }
    return true;
}
