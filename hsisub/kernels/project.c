/* A `Projection` of float32 pixels.
 *
 * Here a panel has a row for each band, or axis, and a column for each pixel. A vector then holds
 * one band of several pixels, so no lane is spent on padding and no sum runs across a vector.
 */
#include "matrix.h"

/* Fill a `(band, pixel)` panel with `gain x (pixel - mean)`. */
static void centre_bands(Matrix panel, Matrix pixels, const float *mean, const float *gains) {
    Matrix bands = transposed(pixels);
    if (bands.across != 1 || bands.columns != PANEL) {
        copy(panel, bands);
        bands = panel;
    }
    for (long band = 0; band < panel.rows; band++)
        UNROLLED for (long v = 0; v < PANEL_VECTORS; v++)
            vectors(panel, band)[v] = (load(at(bands, band, v * LANES)) - mean[band]) * gains[band];
}

/* Set `c = a @ b`, where `a` is zero beyond `below` and `above` diagonals, skipping those zeros. */
static void banded_product(Matrix c, Matrix a, Matrix b, long below, long above, Ahead *ahead) {
    for (long top = 0; top < a.rows; top += TILE_ROWS) {
        long first = most(top - below, 0), depth = top + TILE_ROWS + above - first;
        product(rows(c, top, TILE_ROWS), SET, columns(rows(a, top, TILE_ROWS), first, depth),
                rows(b, first, depth), ahead);
    }
}

/* Give the energy and the peak of each of a panel's first `count` pixels. */
static void measure(Matrix panel, long count, float *energies, float *peaks) {
    Vector all_energies[PANEL_VECTORS], all_peaks[PANEL_VECTORS];
    measure_columns(panel, all_energies, all_peaks);
    memcpy(energies, all_energies, count * sizeof(float));
    memcpy(peaks, all_peaks, count * sizeof(float));
}

static void square(Matrix panel) {
    for (long row = 0; row < panel.rows; row++)
        for (long v = 0; v < PANEL_VECTORS; v++) vectors(panel, row)[v] *= vectors(panel, row)[v];
}

/* The `pixels` and `scores` have a row for each pixel, and the `sums` a column. The other matrices
 * multiply a panel from the left; a `whitener` without rows is skipped. False if memory is short.
 */
bool project(Matrix pixels, const float *mean, const float *gains, Matrix given_whitener,
             long below, long above, Matrix given_axes, Matrix given_loadings, Matrix given_weights,
             Matrix scores, Matrix sums, float *energies, float *peaks) {
    OWNED Matrix whitener = padded(given_whitener), axes = padded(given_axes);
    OWNED Matrix loadings = padded(given_loadings), weights = padded(given_weights);
    OWNED Matrix centred = zeros(pixels.columns, PANEL), white = zeros(whitener.rows, PANEL);
    OWNED Matrix along = zeros(axes.rows, PANEL), weighed = zeros(weights.rows, PANEL);
    if (!(whitener.data && axes.data && loadings.data && weights.data && centred.data &&
          white.data && along.data && weighed.data))
        return false;

    Matrix panel = whitener.rows ? white : centred;
    for (long top = 0; top < pixels.rows; top += PANEL) {
        long count = least(PANEL, pixels.rows - top);
        Matrix next = rows(pixels, top + count, PANEL);
        Ahead ahead = ahead_of(next.data, next, sizeof(float));
        centre_bands(centred, rows(pixels, top, count), mean, gains);
        banded_product(white, whitener, centred, below, above, &ahead);
        product(along, SET, axes, panel, &ahead);
        Matrix kept = columns(rows(along, 0, scores.columns), 0, count);
        copy(rows(scores, top, count), transposed(kept));
        if (loadings.columns)
            product(panel, SUBTRACT, loadings, rows(along, 0, loadings.columns), &ahead);
        if (energies) measure(panel, count, energies + top, peaks + top);
        if (weights.rows) {
            square(along);
            product(weighed, SET, weights, along, NULL);
            copy(columns(sums, top, count), columns(weighed, 0, count));
        }
    }
    return true;
}
