/* Passes over whole images, as plain loops that the compiler vectorises, and the choice among corners. */

#include <stdlib.h>

#include "kernel.h"

/* `View.of`'s smoothing. */
WIDE double smooth_kernel(const Call *call) {
    const ptrdiff_t height = SIZE('H'), width = SIZE('W');
    const uint8_t *image = ARRAY(0);
    uint16_t column[width + 2];
    for (ptrdiff_t y = 0; y < height; y++) {
        const uint8_t *above = image + mirrored(y - 1, height) * width,
                      *below = image + mirrored(y + 1, height) * width;
        uint16_t *out = (uint16_t *)ARRAY(1) + y * width;
        for (ptrdiff_t x = 0; x < width; x++) column[x + 1] = 3 * (above[x] + below[x]) + 4 * image[y * width + x];
        column[0] = column[2], column[width + 1] = column[width - 1];
        for (ptrdiff_t x = 0; x < width; x++) out[x] = 3 * (column[x] + column[x + 2]) + 4 * column[x + 1];
    }
    return 0;
}

/* `noise._blocks`, given the rows and columns of a block. */
WIDE double noise_blocks_kernel(const Call *call) {
    const ptrdiff_t bands = SIZE('R'), blocks = SIZE('C'), rows = (ptrdiff_t)NUMBER(1), height = SIZE('H');
    const ptrdiff_t width = SIZE('W'), side = (ptrdiff_t)NUMBER(2);
    if (bands < 2 || rows < 3 || rows > 16 || rows > height || side < 1 || side * blocks > width) return NAN;
    int16_t bend[width + 2];
    uint16_t sizes[width], greys[width];
    for (ptrdiff_t band = 0; band < bands; band++) {
        const uint8_t *row = (const uint8_t *)ARRAY(0) + band * (height - rows) / (bands - 1) * width;
        memset(sizes, 0, sizeof sizes), memset(greys, 0, sizeof greys);
        for (ptrdiff_t y = 0; y < rows; y++, row += width) {
            for (ptrdiff_t x = 0; x < width; x++) greys[x] += row[x];
            if (y == 0 || y == rows - 1) continue;
            for (ptrdiff_t x = 0; x < width; x++) bend[x + 1] = row[x - width] - 2 * row[x] + row[x + width];
            bend[0] = bend[2], bend[width + 1] = bend[width - 1];
            for (ptrdiff_t x = 0; x < width; x++) sizes[x] += abs(bend[x] - 2 * bend[x + 1] + bend[x + 2]);
        }
        for (ptrdiff_t block = 0; block < blocks; block++) {
            int size = 0, grey = 0;
            for (ptrdiff_t x = block * side; x < (block + 1) * side; x++) size += sizes[x], grey += greys[x];
            ((double *)ARRAY(3))[band * blocks + block] = (double)size / (side * (rows - 2));
            ((double *)ARRAY(4))[band * blocks + block] = (double)grey / (side * rows);
        }
    }
    return 0;
}

/* The three products of a row's Sobel derivatives, each summed over three columns. */
INLINE void products(const uint8_t *image, ptrdiff_t y, ptrdiff_t height, ptrdiff_t width, float *restrict sums) {
    const uint8_t *above = image + mirrored(y - 1, height) * width, *below = image + mirrored(y + 1, height) * width;
    if (width < 4) __builtin_unreachable();
    int16_t blur[width + 2], rise[width + 2];
    float across[width + 2], down[width + 2];
    for (ptrdiff_t x = 0; x < width; x++)
        blur[x + 1] = above[x] + 2 * image[y * width + x] + below[x], rise[x + 1] = below[x] - above[x];
    blur[0] = blur[2], blur[width + 1] = blur[width - 1], rise[0] = rise[2], rise[width + 1] = rise[width - 1];
    for (ptrdiff_t x = 0; x < width; x++)
        across[x + 1] = blur[x + 2] - blur[x], down[x + 1] = rise[x] + 2 * rise[x + 1] + rise[x + 2];
    across[0] = across[2], across[width + 1] = across[width - 1], down[0] = down[2], down[width + 1] = down[width - 1];
    for (ptrdiff_t x = 0; x < width; x++) {
        const float *a = across + x, *d = down + x;
        sums[x] = a[0] * a[0] + a[1] * a[1] + a[2] * a[2];
        sums[width + x] = a[0] * d[0] + a[1] * d[1] + a[2] * d[2];
        sums[2 * width + x] = d[0] * d[0] + d[1] * d[1] + d[2] * d[2];
    }
}

INLINE float larger(float a, float b) { return a > b ? a : b; }

/* `corners._peaks`. It returns their number. */
WIDE double corner_peaks_kernel(const Call *call) {
    const ptrdiff_t height = SIZE('H'), width = SIZE('W'), reach = (ptrdiff_t)NUMBER(1) / 2;
    float *response = ARRAY(3), sums[3][3 * width], columns[3 * width];
    const float faintest = (float)NUMBER(2), scale = 1.0f / (3060 * 3060);
    if (reach < 0 || reach > width) return NAN;
    for (ptrdiff_t y = 0; y < height; y++) {
        if (y == 0) products(ARRAY(0), 0, height, width, sums[0]);
        if (y + 1 < height) products(ARRAY(0), y + 1, height, width, sums[(y + 1) % 3]);
        const float *p = sums[mirrored(y - 1, height) % 3], *q = sums[y % 3], *r = sums[mirrored(y + 1, height) % 3];
        for (ptrdiff_t x = 0; x < 3 * width; x++) columns[x] = (p[x] + q[x] + r[x]) * scale;
        for (ptrdiff_t x = 0; x < width; x++) {
            const float a = columns[x] / 2, b = columns[width + x], c = columns[2 * width + x] / 2;
            response[y * width + x] = a + c - sqrtf((a - c) * (a - c) + b * b);
        }
    }
    ptrdiff_t count = 0;
    for (ptrdiff_t y = 0; y < height; y++) {
        float *restrict tallest = columns + reach, *restrict widest = sums[0];
        for (ptrdiff_t x = -reach; x < width + reach; x++) tallest[x] = faintest;
        for (ptrdiff_t row = y > reach ? y - reach : 0; row <= y + reach && row < height; row++)
            for (ptrdiff_t x = 0; x < width; x++) tallest[x] = larger(tallest[x], response[row * width + x]);
        memcpy(widest, tallest, width * sizeof(float));
        for (ptrdiff_t step = 1; step <= reach; step++)
            for (ptrdiff_t x = 0; x < width; x++)
                widest[x] = larger(widest[x], larger(tallest[x - step], tallest[x + step]));
        for (ptrdiff_t x = 0; x < width; x++)
            if (response[y * width + x] >= widest[x] && count < SIZE('N'))
                ((int64_t *)ARRAY(4))[count++] = y * width + x;
    }
    return count;
}

/* `corners._ranks`, for pixels that are not negative. */
double ranks_kernel(const Call *call) {
    const double *pixels = ARRAY(0), cell = NUMBER(1);
    double last[2] = {0, 0};
    for (ptrdiff_t i = 0; i < 2 * SIZE('N'); i++) {
        if (!(pixels[i] / cell >= 0 && pixels[i] / cell < 1 << 14)) return NAN;
        last[i % 2] = fmax(last[i % 2], pixels[i] / cell);
    }
    const ptrdiff_t columns = (ptrdiff_t)last[0] + 1;
    int32_t *counts = calloc(columns * ((ptrdiff_t)last[1] + 1), sizeof(int32_t));
    if (!counts) return NAN;
    for (ptrdiff_t n = 0; n < SIZE('N'); n++)
        ((int64_t *)ARRAY(2))[n] =
            counts[(ptrdiff_t)(pixels[2 * n + 1] / cell) * columns + (ptrdiff_t)(pixels[2 * n] / cell)]++;
    free(counts);
    return 0;
}
