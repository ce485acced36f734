/* The tests of `Prescreen`, on a `(band, pixel)` panel. Each unflags the pixels that fail it. */
#include "stored.h"

/* One of the bands that are summed: `BAND` in calls.py, which explains the members. */
typedef struct {
    long index;
    float gain, divisor, offset, lower_bound, upper_bound, centre, screen_mean, screen_gain;
} Band;

/* The numbers of a panel, and the `n_bands` of them that count. */
typedef struct {
    Matrix numbers;
    const Band *bands;
    long n_bands;
} Panel;

/* `Screen` in calls.py. Its matrices multiply a panel from the left; the last is one row. */
typedef struct {
    Matrix axes, loadings, stuck_values;
    float rms_weight, min_threshold, threshold;
} Screen;

/* Decode one vector of a band as NumPy does, to the last bit: the tests compare for equality. */
INLINE Vector value_at(Panel panel, Band band, long v) {
    Vector value = vectors(panel.numbers, band.index)[v] * band.gain;
    __asm__("" : "+v"(value)); /* keeps the product and the sum from being fused */
    if (band.divisor != 1) value /= band.divisor;
    return value + band.offset;
}

/* Test the bounds, and on the way fill the `centred` panel and any `white` one. */
static void test_bounds(Panel panel, Matrix centred, Matrix white, Mask *has_passed) {
    Mask is_inside[PANEL_VECTORS];
    memcpy(is_inside, has_passed, sizeof(is_inside));
    for (long row = 0; row < panel.n_bands; row++) {
        Band band = panel.bands[row];
        UNROLLED for (long v = 0; v < PANEL_VECTORS; v++) {
            Vector value = value_at(panel, band, v);
            is_inside[v] &= (value > band.lower_bound) & (value < band.upper_bound);
            vectors(centred, row)[v] = value - band.centre;
            if (white.rows) vectors(white, row)[v] = (value - band.screen_mean) * band.screen_gain;
        }
    }
    memcpy(has_passed, is_inside, sizeof(is_inside));
}

/* A pixel may be flat if its first, middle and last bands are equal, and a padding if its middle
 * band is among the `padding_middles`, which are one row.
 */
static void test_fill(Panel panel, Matrix padding_middles, Mask *has_passed) {
    for (long v = 0; v < PANEL_VECTORS; v++) {
        Vector first = value_at(panel, panel.bands[0], v);
        Vector middle = value_at(panel, panel.bands[panel.n_bands / 2], v);
        Vector last = value_at(panel, panel.bands[panel.n_bands - 1], v);
        has_passed[v] &= ~((first == middle) & (middle == last));
        for (long k = 0; k < padding_middles.columns; k++)
            has_passed[v] &= middle != *at(padding_middles, 0, k);
    }
}

/* Flag the pixels of one vector that hold three equal adjacent bands, or a stuck value. */
static Mask may_be_stuck(Panel panel, long v, Matrix stuck_values) {
    Vector previous = value_at(panel, panel.bands[0], v), lowest = previous, highest = previous;
    Mask is_candidate = {0}, was_repeat = {0};
    for (long row = 1; row < panel.n_bands; row++) {
        Vector value = value_at(panel, panel.bands[row], v);
        Mask is_repeat = value == previous;
        is_candidate |= is_repeat & was_repeat;
        lowest = smaller(lowest, value);
        highest = larger(highest, value);
        previous = value;
        was_repeat = is_repeat;
    }
    for (long k = 0; k < stuck_values.columns; k++) {
        float stuck = *at(stuck_values, 0, k);
        if (!has_any_bit((Vector)((lowest <= stuck) & (stuck <= highest)))) continue;
        for (long row = 0; row < panel.n_bands; row++)
            is_candidate |= value_at(panel, panel.bands[row], v) == stuck;
    }
    return is_candidate;
}

/* Turn `white` into z by the steps of project.c, and test the outlier score; NaN fails. */
static void test_score(Panel panel, Screen screen, Matrix white, Matrix scores, Mask *has_passed,
                       Ahead *ahead) {
    Vector energies[PANEL_VECTORS], peaks[PANEL_VECTORS];
    product(scores, SET, screen.axes, white, ahead);
    product(white, SUBTRACT, screen.loadings, scores, ahead);
    measure_columns(white, energies, peaks);
    float energy_weight = screen.rms_weight * screen.rms_weight / panel.n_bands;
    for (long v = 0; v < PANEL_VECTORS; v++) {
        Vector outlier = WIDE(sqrt_ps)(larger(peaks[v], energy_weight * energies[v]));
        has_passed[v] &= outlier <= screen.threshold;
        Mask is_high = has_passed[v] & (outlier > screen.min_threshold);
        if (has_any_bit((Vector)is_high))
            has_passed[v] &= ~(is_high & may_be_stuck(panel, v, screen.stuck_values));
    }
}
