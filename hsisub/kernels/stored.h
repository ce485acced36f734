/* Reading the numbers of a file, as they lie there, into a `(band, pixel)` panel of floats. */
#include <stdint.h>

#include "matrix.h"

typedef enum { FLOAT32, INT16, UINT16 } Type;

/* A `(line, column, band)` block in any memory order. The steps are counted in values. */
typedef struct {
    const char *data;
    long n_lines, n_columns, n_bands, line_step, column_step, band_step;
    Type type;
} Stored;

INLINE long value_bytes(Type type) { return type == FLOAT32 ? sizeof(float) : sizeof(int16_t); }

/* Up to `PANEL` pixels of one line, from the column `left`. Past the last line there are none. */
INLINE Stored panel_at(Stored block, long line, long left) {
    if (line >= block.n_lines) return (Stored){0};
    block.data += (line * block.line_step + left * block.column_step) * value_bytes(block.type);
    block.n_lines = 1;
    block.n_columns = least(PANEL, block.n_columns - left);
    return block;
}

INLINE Ahead ahead_in(Stored panel) {
    Matrix shape = {NULL, panel.n_columns, panel.n_bands, panel.column_step, panel.band_step};
    return ahead_of(panel.data, shape, value_bytes(panel.type));
}

/* Convert `count` values that lie `step` apart. */
INLINE void widen(float *restrict to, const void *restrict from, Type type, long step, long count) {
    if (type == FLOAT32)
        for (long k = 0; k < count; k++) to[k] = ((const float *)from)[k * step];
    if (type == INT16)
        for (long k = 0; k < count; k++) to[k] = ((const int16_t *)from)[k * step];
    if (type == UINT16)
        for (long k = 0; k < count; k++) to[k] = ((const uint16_t *)from)[k * step];
}

/* Fill `bands` with a panel's numbers. Those that lie pixel by pixel go through `pixels`. */
static void read_panel(Matrix bands, Matrix pixels, Stored panel) {
    long bytes = value_bytes(panel.type);
    if (panel.band_step == 1) {
        for (long pixel = 0; pixel < panel.n_columns; pixel++) {
            const char *from = panel.data + pixel * panel.column_step * bytes;
            widen(at(pixels, pixel, 0), from, panel.type, 1, panel.n_bands);
        }
        copy_transposed(bands, pixels);
        return;
    }
    bool is_whole_run = panel.column_step == 1 && panel.n_columns == PANEL;
    for (long band = 0; band < panel.n_bands; band++) {
        const char *from = panel.data + band * panel.band_step * bytes;
        /* The same, but with constants the compiler makes it a few vector instructions. */
        if (is_whole_run) widen(at(bands, band, 0), from, panel.type, 1, PANEL);
        else widen(at(bands, band, 0), from, panel.type, panel.column_step, panel.n_columns);
    }
}
