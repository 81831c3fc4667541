/* Lucas-Kanade on one level of a pyramid. Unlike OpenCV's, it takes derivatives only where a window lies. */

#include "kernel.h"

#define WIDEST 16
#define STRIDE (WIDEST + 8)

/* Eight pixels as floats, on a little-endian machine. Compilers make poor code of the plain conversion. */
typedef int32_t Four __attribute__((aligned(1), may_alias));
#define SPREAD(low, high) ((Ints){low, low, low, low, high, high, high, high} >> (Ints){0, 8, 16, 24, 0, 8, 16, 24})
#define EIGHT(at) __builtin_convertvector(SPREAD(*(const Four *)(at), *(const Four *)(at + 4)) & 255, Floats)

/* Bilinear samples of a square of `side` pixels whose corner is at x and y, with the image's edge repeated. */
INLINE void square(const uint8_t *image, int width, int height, float x, float y, const int side, float *values) {
    const int left = (int)(x + 64) - 64, top = (int)(y + 64) - 64, columns = (side + 7) / 8 * 8;
    const float across = x - left, down = y - top;
    const int inside = left >= 0 && left + columns < width;
    for (int row = 0; row <= side; row++) {
        const uint8_t *line = image + clamped(top + row, height) * width;
        uint8_t padded[STRIDE + 1];
        if (!inside)
            for (int i = 0; i <= columns; i++) padded[i] = line[clamped(left + i, width)];
        const uint8_t *at = inside ? line + left : padded;
        for (int i = 0; i < columns; i += 8, at += 8) {
            const Floats here = EIGHT(at), level = here + across * (EIGHT(at + 1) - here);
            float *out = values + row * STRIDE + i;
            LANES(out) = level;
            if (row) LANES(out - STRIDE) += down * (level - LANES(out - STRIDE));
        }
    }
}

INLINE int near_image(float x, float y, int width, int height, int side) {
    return x > -side && y > -side && x < width && y < height;
}

INLINE void follow_all(const Call *call, const int side) {
    const int width = (int)SIZE('W'), height = (int)SIZE('H');
    const double *rules = ARRAY(3), scale = rules[0], half = (side - 1) / 2.0;
    const float gain = (float)rules[2], offset = (float)rules[3];
    for (ptrdiff_t n = 0; n < SIZE('N'); n++) {
        const double *start = (const double *)ARRAY(2) + 2 * n;
        double *guess = (double *)ARRAY(4) + 2 * n;
        uint8_t *found = (uint8_t *)ARRAY(5) + n;
        float x = (float)(start[0] / scale - half), y = (float)(start[1] / scale - half);
        float old[(WIDEST + 3) * STRIDE], new[(WIDEST + 1) * STRIDE], slopes[3][WIDEST * WIDEST];
        if (!(*found = near_image(x, y, width, height, side))) continue;
        square(ARRAY(0), width, height, x - 1, y - 1, side + 2, old);
        Floats xx = {0}, xy = {0}, yy = {0};
        for (int i = 0; i < side * side; i += 8) {
            const float *at = old + (i / side + 1) * STRIDE + i % side + 1;
            const Floats rising = LANES(at + STRIDE + 1) - LANES(at - STRIDE - 1);
            const Floats falling = LANES(at - STRIDE + 1) - LANES(at + STRIDE - 1);
            const Floats across = (3 * (rising + falling) + 10 * (LANES(at + 1) - LANES(at - 1))) * (gain / 32);
            const Floats down = (3 * (rising - falling) + 10 * (LANES(at + STRIDE) - LANES(at - STRIDE))) * (gain / 32);
            LANES(slopes[0] + i) = across, LANES(slopes[1] + i) = down,
                              LANES(slopes[2] + i) = gain * LANES(at) + offset;
            xx += across * across, xy += across * down, yy += down * down;
        }
        const float a = TOTAL(xx), b = TOTAL(xy), c = TOTAL(yy), determinant = a * c - b * b;
        const float weakest = (a + c - sqrtf((a - c) * (a - c) + 4 * b * b)) / (2 * side * side);
        if (!(*found = weakest > rules[6] && determinant > 0)) continue;
        x = (float)(guess[0] / scale - half), y = (float)(guess[1] / scale - half);
        float last_x = 0, last_y = 0;
        for (int round = 0; round < rules[4] && (*found = near_image(x, y, width, height, side)); round++) {
            square(ARRAY(1), width, height, x, y, side, new);
            Floats pull_x = {0}, pull_y = {0};
            for (int i = 0; i < side * side; i += 8) {
                const Floats miss = LANES(new + i / side * STRIDE + i % side) - LANES(slopes[2] + i);
                pull_x += miss * LANES(slopes[0] + i), pull_y += miss * LANES(slopes[1] + i);
            }
            const float u = TOTAL(pull_x), v = TOTAL(pull_y);
            const float step_x = (b * v - c * u) / determinant, step_y = (b * u - a * v) / determinant;
            const int swings = round && fabsf(step_x + last_x) < 0.01f && fabsf(step_y + last_y) < 0.01f;
            x += swings ? step_x / 2 : step_x, y += swings ? step_y / 2 : step_y, last_x = step_x, last_y = step_y;
            guess[0] = (x + half) * scale, guess[1] = (y + half) * scale;
            if (swings || step_x * step_x + step_y * step_y <= rules[5] * rules[5]) break;
        }
    }
}

/* `flow.lucas_kanade`. The rules are the level's scale, the window's side, a gain and an offset for the older image,
 * the most rounds, the step that ends them, and the least eigenvalue. */
WIDE double follow_kernel(const Call *call) {
    const double side = ((const double *)ARRAY(3))[1];
    if (side != 8 && side != WIDEST) return NAN;
    side == 8 ? follow_all(call, 8) : follow_all(call, WIDEST);
    return 0;
}
