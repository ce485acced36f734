/* A `Projection` of float32 pixels. */
#include "matrix.h"

/* Multiply by a matrix that is zero beyond `above` and `below` diagonals, skipping those zeros. */
static void banded_product(Matrix c, Matrix a, Matrix b, long above, long below, Ahead *ahead) {
    for (long left = 0; left < b.columns; left += LANES) {
        long first = most(left - above, 0), depth = left + LANES + below - first;
        product(columns(c, left, LANES), SET, columns(a, first, depth),
                columns(rows(b, first, depth), left, LANES), ahead);
    }
}

/* Give each row's sum of squares, and its largest square. */
static void measure(Matrix panel, float *energies, float *peaks) {
    for (long row = 0; row < panel.rows; row++) {
        Vector sums = {0}, largest = {0};
        for (long v = 0; v < n_vectors(panel); v++) {
            Vector squares = vectors(panel, row)[v] * vectors(panel, row)[v];
            sums += squares;
            largest = larger(largest, squares);
        }
        energies[row] = sum_of(sums);
        peaks[row] = largest_of(largest);
    }
}

static void square(Matrix panel) {
    for (long row = 0; row < panel.rows; row++)
        for (long v = 0; v < n_vectors(panel); v++)
            vectors(panel, row)[v] *= vectors(panel, row)[v];
}

/* A `whitener` of one row holds a gain for each band. Return false if memory is short. */
bool project(Matrix pixels, Matrix any_mean, Matrix any_whitener, long above, long below,
             Matrix any_axes, Matrix any_back, Matrix any_weights, Matrix scores, Matrix sums,
             float *energies, float *peaks) {
    OWNED Matrix mean = padded(any_mean), whitener = padded(any_whitener);
    OWNED Matrix axes = padded(any_axes), back = padded(any_back), weights = padded(any_weights);
    OWNED Matrix centred = zeros(PANEL, axes.rows), white = zeros(PANEL, axes.rows);
    OWNED Matrix all_scores = zeros(PANEL, axes.columns), weighed = zeros(PANEL, weights.columns);
    if (!(mean.data && whitener.data && axes.data && back.data && weights.data && centred.data &&
          white.data && all_scores.data && weighed.data))
        return false;

    for (long top = 0; top < pixels.rows; top += PANEL) {
        Ahead ahead = ahead_of(pixels, top, sizeof(float));
        Matrix panel = rows(centred, 0, pixels.rows - top), along = rows(all_scores, 0, panel.rows);
        centre(panel, rows(pixels, top, PANEL), mean);
        if (whitener.rows > 1) {
            banded_product(white, panel, whitener, above, below, &ahead);
            panel.data = white.data;
        } else {
            for (long row = 0; row < panel.rows; row++)
                for (long v = 0; v < n_vectors(panel); v++)
                    vectors(panel, row)[v] *= vectors(whitener, 0)[v];
        }
        product(along, SET, panel, axes, &ahead);
        copy(rows(scores, top, PANEL), columns(along, 0, scores.columns));
        if (back.rows) product(panel, SUBTRACT, along, back, &ahead);
        if (energies) measure(panel, energies + top, peaks + top);
        if (sums.columns) {
            square(along);
            product(weighed, SET, along, weights, NULL);
            copy(rows(sums, top, PANEL), rows(weighed, 0, panel.rows));
        }
    }
    return true;
}
