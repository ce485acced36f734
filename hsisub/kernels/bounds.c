/* The quick test of `Fill.usable`, in one pass over memory where NumPy takes two. */
#include <math.h>

#include "matrix.h"

/* Say whether every value is finite and above `floor`. */
bool all_above(Matrix values, float floor) {
    Matrix runs = by_runs(values);
    int is_inside = 1;
    for (long row = 0; row < runs.rows && is_inside; row++)
        for (long column = 0; column < runs.columns; column++) {
            float value = *at(runs, row, column);
            is_inside &= (floor < value) & (value < INFINITY);
        }
    return is_inside;
}
