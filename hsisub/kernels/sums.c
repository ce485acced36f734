/* The float32 path of `Accumulator.sums`, for the pixels that pass the prescreen.
 *
 * A panel goes through all steps while it is in the cache. It is decoded, tested and reduced by the
 * pivots with a row for each band, and then transposed for the sum of its products.
 */
#include "prescreen.h"

INLINE bool has_any(const Mask *has_passed) {
    Mask joined = {0};
    for (long v = 0; v < PANEL_VECTORS; v++) joined |= has_passed[v];
    return has_any_bit((Vector)joined);
}

/* Add the passed pixels of a `(band, pixel)` panel to the padded `sums`, from the column `left`. */
static void add_columns(Matrix sums, long left, Matrix panel, const Mask *has_passed) {
    for (long band = 0; band < panel.rows; band++)
        for (long v = 0; v < n_vectors(panel); v++)
            vectors(sums, band)[left / LANES + v] +=
                (Vector)(has_passed[v] & (Mask)vectors(panel, band)[v]);
}

/* Fill each gap between the kept rows of a panel with its last row, and return the kept rows. */
static Matrix only_rows(Matrix panel, const bool *is_kept) {
    long last = panel.rows - 1;
    for (long row = last; row >= 0; row--) {
        if (is_kept[row]) continue;
        memmove(at(panel, row, 0), at(panel, last, 0), panel.columns * sizeof(float));
        last--;
    }
    return rows(panel, 0, last + 1);
}

/* Add the lower triangle of `panel.T @ panel`, what shares a tile with it, and the rows' sum. */
static void add_products(Matrix total, Matrix band_sums, Matrix panel, Ahead *ahead) {
    for (long v = 0; v < n_vectors(panel); v++) {
        Vector sum = {0};
        for (long row = 0; row < panel.rows; row++) sum += vectors(panel, row)[v];
        vectors(band_sums, 0)[v] += sum;
    }
    for (long left = 0; left < panel.columns; left += TILE_COLUMNS)
        for (long top = left; top < panel.columns; top += LANES) {
            long width = least(top + LANES - left, TILE_COLUMNS);
            product(columns(rows(total, top, LANES), left, width), ADD,
                    transposed(columns(panel, top, LANES)), columns(panel, left, width), ahead);
        }
}

/* Sum the pixels that are flagged in `is_summed`, but first unflag those that fail a test. Fill
 * the `(band + 1, band)` doubles of `sums`, and the `(band, column)` matrix `by_column` if it has
 * rows. The `slopes` are `(band, pivot)`. `test_fill` is skipped if `padding_middles` has no row,
 * and `test_score` if the `screen` has no loadings. False if memory is short.
 */
bool sum_products(Stored block, const Band *bands, const long *pivots, Matrix given_slopes,
                  Matrix padding_middles, Screen screen, bool *is_summed, double *sums,
                  Matrix by_column) {
    long n_bands = given_slopes.rows;
    OWNED Matrix slopes = padded(given_slopes), pivot_bands = zeros(slopes.columns, PANEL);
    OWNED Matrix axes = padded(screen.axes), loadings = padded(screen.loadings);
    OWNED Matrix white = zeros(loadings.rows, PANEL), scores = zeros(axes.rows, PANEL);
    OWNED Matrix numbers = zeros(block.n_bands, PANEL), by_pixel = zeros(PANEL, block.n_bands);
    OWNED Matrix centred = zeros(n_bands, PANEL), residuals = zeros(PANEL, n_bands);
    OWNED Matrix total = zeros(n_bands, n_bands), band_sums = zeros(1, n_bands);
    OWNED Matrix column_sums = zeros(by_column.rows, by_column.columns);
    if (!(slopes.data && pivot_bands.data && axes.data && loadings.data && white.data &&
          scores.data && numbers.data && by_pixel.data && centred.data && residuals.data &&
          total.data && band_sums.data && column_sums.data))
        return false;
    screen.axes = axes;
    screen.loadings = loadings;
    Panel panel = {numbers, bands, n_bands};

    for (long line = 0; line < block.n_lines; line++)
        for (long left = 0; left < block.n_columns; left += PANEL) {
            bool ends_line = left + PANEL >= block.n_columns;
            Ahead ahead = ahead_in(panel_at(block, line + ends_line, ends_line ? 0 : left + PANEL));
            long count = least(PANEL, block.n_columns - left);
            bool *is_wanted = is_summed + line * block.n_columns + left;
            Mask has_passed[PANEL_VECTORS] = {0};
            for (long k = 0; k < count; k++) has_passed[k / LANES][k % LANES] = -(int)is_wanted[k];
            if (!has_any(has_passed)) continue;

            read_panel(numbers, by_pixel, panel_at(block, line, left));
            test_bounds(panel, centred, white, has_passed);
            if (padding_middles.rows) test_fill(panel, padding_middles, has_passed);
            if (white.rows && has_any(has_passed))
                test_score(panel, screen, columns(white, 0, count), columns(scores, 0, count),
                           has_passed, &ahead);
            for (long k = 0; k < count; k++) is_wanted[k] = has_passed[k / LANES][k % LANES];
            if (!has_any(has_passed)) continue;

            Matrix reduced = columns(centred, 0, count);
            if (column_sums.rows) add_columns(column_sums, left, reduced, has_passed);
            for (long k = 0; k < pivot_bands.rows; k++)
                copy(rows(pivot_bands, k, 1), rows(reduced, pivots[k], 1));
            product(reduced, SUBTRACT, slopes, columns(pivot_bands, 0, count), NULL);
            copy_transposed(residuals, reduced);
            Matrix summed = only_rows(rows(residuals, 0, count), is_wanted);
            add_products(total, band_sums, summed, &ahead);
        }

    for (long row = 0; row < n_bands; row++) {
        for (long column = 0; column < n_bands; column++)
            sums[row * n_bands + column] = *at(total, row, column);
        sums[n_bands * n_bands + row] = *at(band_sums, 0, row);
    }
    copy(by_column, column_sums);
    return true;
}
