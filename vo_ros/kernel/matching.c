/* The two passes over many pixels at a keyframe: the stereo search, and the sums of the surface factor. */

#include "kernel.h"

#define WINDOW 7

/* Copies rows of a window around a pixel, less a level and with the image's edge repeated. */
INLINE void cut_out(const Call *call, const uint8_t *image, ptrdiff_t left, ptrdiff_t top, ptrdiff_t columns,
                    float level, float *out) {
    const ptrdiff_t width = SIZE('W'), height = SIZE('H');
    const ptrdiff_t first = left < 0 ? -left : 0, last = left + columns > width ? width - left : columns;
    for (ptrdiff_t y = top; y < top + WINDOW; y++, out += columns) {
        const uint8_t *row = image + clamped(y, height) * width;
        for (ptrdiff_t i = 0; i < first; i++) out[i] = row[0] - level;
        for (ptrdiff_t i = first; i < last; i++) out[i] = row[left + i] - level;
        for (ptrdiff_t i = last; i < columns; i++) out[i] = row[width - 1] - level;
    }
}

/* `stereo._scan`. */
WIDE double scan_kernel(const Call *call) {
    const ptrdiff_t count = SIZE('D'), columns = count + WINDOW - 1;
    if (count < 2 || count > 4096) return NAN;
    for (ptrdiff_t n = 0; n < SIZE('N'); n++) {
        const ptrdiff_t x = ((const int64_t *)ARRAY(2))[n] - WINDOW / 2,
                        y = ((const int64_t *)ARRAY(3))[n] - WINDOW / 2;
        float window[WINDOW * WINDOW], strip[WINDOW * columns], sums[columns], squares[columns], dots[count];
        float level = 0, energy = 1, *scores = (float *)ARRAY(4) + n * count;
        cut_out(call, ARRAY(0), x, y, WINDOW, 0, window);
        for (int i = 0; i < WINDOW * WINDOW; i++) level += window[i] / (WINDOW * WINDOW);
        for (int i = 0; i < WINDOW * WINDOW; i++) window[i] -= level, energy += window[i] * window[i];
        cut_out(call, ARRAY(1), x - (count - 2), y, columns, level, strip);
        memset(sums, 0, sizeof sums), memset(squares, 0, sizeof squares), memset(dots, 0, sizeof dots);
        for (int row = 0; row < WINDOW; row++) {
            const float *line = strip + row * columns, *weights = window + row * WINDOW;
            for (ptrdiff_t i = 0; i < columns; i++) sums[i] += line[i], squares[i] += line[i] * line[i];
            for (ptrdiff_t i = 0; i < count; i++)
                for (int j = 0; j < WINDOW; j++) dots[i] += weights[j] * line[i + j];
        }
        for (ptrdiff_t i = 0; i < count; i++) {
            float total = 0, square = 0;
            for (int j = 0; j < WINDOW; j++) total += sums[i + j], square += squares[i + j];
            square -= total * total / (WINDOW * WINDOW);
            scores[i] = dots[i] / sqrtf(((square > 0 ? square : 0) + 1) * energy);
        }
    }
    return 0;
}

/* `surface_factor._sums`. It returns how many residuals agree. */
WIDE double robust_sums_kernel(const Call *call) {
    const ptrdiff_t count = SIZE('N');
    const float *misses = ARRAY(0), *jacobian = ARRAY(1), width = (float)NUMBER(2);
    Floats sums[6] = {{0}};
    ptrdiff_t agreeing = 0;
    for (ptrdiff_t n = 0; n < count; n++) {
        if (isnan(misses[n])) continue;
        const float *at = jacobian + 6 * n, weight = 1 / (1 + misses[n] * misses[n] / (width * width));
        const Floats row = {at[0], at[1], at[2], at[3], at[4], at[5], misses[n], 0};
        for (int i = 0; i < 6; i++) sums[i] += weight * at[i] * row;
        agreeing += weight > 0.3f;
    }
    for (int i = 0; i < 42; i++) ((double *)ARRAY(3))[i] = sums[i / 7][i % 7];
    return agreeing;
}
