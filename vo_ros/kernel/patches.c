/* Patches of a `View.smooth`: sampled, cut and aligned, eight samples at a time. */

#include "kernel.h"

#define SIDE 9
#define SAMPLES (SIDE * SIDE)
#define BORDERED ((SIDE + 2) * (SIDE + 2))

typedef int32_t Pair __attribute__((aligned(2), may_alias)); /* two neighbouring pixels, on a little-endian machine */

INLINE float dot(const float *a, const float *b) {
    Floats even = {0}, odd = {0};
    for (int i = 0; i + 16 <= SAMPLES; i += 16)
        even += LANES(a + i) * LANES(b + i), odd += LANES(a + i + 8) * LANES(b + i + 8);
    even += odd;
    return TOTAL(even) + a[SAMPLES - 1] * b[SAMPLES - 1];
}

/* `_sample`: bilinear, with the image's edge repeated. A NaN reads the first pixel. */
INLINE void sample(const Call *call, const float *affine, const float *grid, const int count, float *values) {
    const int width = (int)SIZE('W'), sides[2] = {width, (int)SIZE('H')};
    const uint16_t *image = ARRAY(0);
    for (int next = 0; next < count; next += 8) {
        const int i = next + 8 <= count ? next : count - 8;
        Ints cells[2];
        Floats shares[2];
        for (int axis = 0; axis < 2; axis++) {
            const float *row = affine + 3 * axis;
            const Floats limit = (Floats){0} + (float)(sides[axis] - 1);
            const Floats at = row[0] * LANES(grid + i) + row[1] * LANES(grid + count + i) + row[2];
            const Ints over = at > limit;
            const Floats within = (Floats)(((Ints)at & (at > 0) & ~over) | ((Ints)limit & over));
            cells[axis] = __builtin_convertvector(within, Ints);
            cells[axis] += cells[axis] == sides[axis] - 1; /* true is -1 */
            shares[axis] = within - __builtin_convertvector(cells[axis], Floats);
        }
        const Ints places = cells[1] * width + cells[0];
        Floats lines[2];
        for (int down = 0; down < 2; down++) {
#define AT(lane) *(const Pair *)(image + down * width + places[lane])
            const Ints pairs = {AT(0), AT(1), AT(2), AT(3), AT(4), AT(5), AT(6), AT(7)}, left = pairs & 0xFFFF;
            lines[down] = __builtin_convertvector(left, Floats) +
                          shares[0] * __builtin_convertvector((pairs >> 16) - left, Floats);
        }
        LANES(values + i) = (lines[0] + shares[1] * (lines[1] - lines[0])) * 0.01f;
    }
}

/* Takes the mean off a patch, and returns its length. `ones` is the grid's last row. */
INLINE float centre(float *values, const float *ones) {
    const float mean = dot(values, ones) / SAMPLES;
    for (int i = 0; i + 8 <= SAMPLES; i += 8) LANES(values + i) -= mean;
    values[SAMPLES - 1] -= mean;
    return sqrtf(dot(values, values) + 1e-3f);
}

/* `appearance`. */
WIDE double appearance_kernel(const Call *call) {
    const float *grid = ARRAY(1);
    for (ptrdiff_t n = 0; n < SIZE('N'); n++) {
        const double *pixel = (const double *)ARRAY(2) + 2 * n;
        float *look = (float *)ARRAY(3) + SAMPLES * n;
        sample(call, (float[]){1, 0, (float)pixel[0], 0, 1, (float)pixel[1]}, grid, SAMPLES, look);
        const float share = 1 / centre(look, grid + 2 * SAMPLES);
        for (int i = 0; i < SAMPLES; i++) look[i] *= share;
    }
    return 0;
}

/* `Patches._solve`, for corners. */
WIDE double cut_kernel(const Call *call) {
    const float *grid = ARRAY(1);
    const double *stiffness = ARRAY(5);
    for (ptrdiff_t n = 0; n < SIZE('N'); n++) {
        const ptrdiff_t slot = ((const int64_t *)ARRAY(3))[n];
        const double *pixel = (const double *)ARRAY(4) + 2 * n;
        float cut[BORDERED], rows[7][SAMPLES], *solver = (float *)ARRAY(7) + 7 * SAMPLES * slot;
        sample(call, (float[]){1, 0, (float)pixel[0], 0, 1, (float)pixel[1]}, ARRAY(2), BORDERED, cut);
        for (int y = 0; y < SIDE; y++)
            for (int x = 0; x < SIDE; x++) {
                const float *at = cut + (y + 1) * (SIDE + 2) + x + 1;
                const int i = y * SIDE + x;
                rows[2][i] = at[1] - at[-1], rows[5][i] = at[SIDE + 2] - at[-SIDE - 2], rows[6][i] = at[0];
            }
        for (int row = 0; row < 5; row += row == 1 ? 2 : 1)
            for (int i = 0; i < SAMPLES; i++) rows[row][i] = rows[row / 3 * 3 + 2][i] * grid[row % 3 * SAMPLES + i];
        double gram[7][8] = {{0}};
        for (int i = 0; i < 7; i++) {
            centre(rows[i], grid + 2 * SAMPLES);
            for (int j = 0; j <= i; j++) gram[i][j] = gram[j][i] = dot(rows[i], rows[j]);
        }
        const double contrast = sqrt(gram[6][6] + 1e-3), grip = (gram[2][2] + gram[5][5]) / 2 + 1e-3;
        const double gain = NUMBER(6) * contrast;
        for (int i = 0; i < 7; i++) gram[i][i] += grip * stiffness[i];
        for (int k = 0; k < 7; k++) { /* Gauss-Jordan, in place */
            const double pivot = 1 / gram[k][k];
            gram[k][k] = 1;
            for (int j = 0; j < 8; j++) gram[k][j] *= pivot;
            for (int i = 0; i < 7; i++) {
                if (i == k) continue;
                const double share = gram[i][k];
                gram[i][k] = 0;
                for (int j = 0; j < 8; j++) gram[i][j] -= share * gram[k][j];
            }
        }
        for (int row = 0; row < 7; row++) {
            float weights[7];
            for (int j = 0; j < 7; j++) weights[j] = (float)(row < 6 ? gram[row][j] * gain : (j == 6) / contrast);
            for (int next = 0; next < SAMPLES; next += 8) {
                const int i = next + 8 <= SAMPLES ? next : SAMPLES - 8;
                Floats sum = {0};
                for (int j = 0; j < 7; j++) sum += weights[j] * LANES(rows[j] + i);
                LANES(solver + row * SAMPLES + i) = sum;
            }
        }
        for (int i = 0; i < 4; i++)
            ((float *)ARRAY(8))[4 * slot + i] = (float)(gram[2 + i / 2 * 3][2 + i % 2 * 3] * gain * gain);
    }
    return 0;
}

enum { ROUNDS, MORE_ROUNDS, SETTLED, LONGEST_STEP, UNSETTLED, HOPELESS, MARGIN, MOST_BEND, NOISE, FLOOR };

/* `Patches._align`, with its constants in the order above. */
WIDE double align_kernel(const Call *call) {
    const float *grid = ARRAY(1);
    const int64_t *slots = ARRAY(4);
    const double *rules = ARRAY(7);
    for (ptrdiff_t n = 0; n < SIZE('N'); n++) {
        const float *solver = (const float *)ARRAY(2) + 7 * SAMPLES * slots[n],
                    *spread = (const float *)ARRAY(3) + 4 * slots[n];
        const double *pixel = (const double *)ARRAY(5) + 2 * n, *warp = (const double *)ARRAY(6) + 4 * n;
        double *moved = (double *)ARRAY(8) + 2 * n, *bent = (double *)ARRAY(9) + 4 * n,
               *covariance = (double *)ARRAY(10) + 4 * n;
        float affine[6], values[SAMPLES], found[7], score = 0, reach = 0;
        for (int i = 0; n + 1 < SIZE('N') && i < 7 * SAMPLES; i += 16)
            __builtin_prefetch((const float *)ARRAY(2) + 7 * SAMPLES * slots[n + 1] + i);
        for (int i = 0; i < 6; i++) affine[i] = (float)(i % 3 == 2 ? pixel[i / 3] : warp[i / 3 * 2 + i % 3]);
        for (int round = 1; round <= rules[ROUNDS] + rules[MORE_ROUNDS]; round++) {
            sample(call, affine, grid, SAMPLES, values);
            for (int row = 0; row < 7; row++) found[row] = dot(solver + row * SAMPLES, values);
            const float length = sqrtf(found[2] * found[2] + found[5] * found[5]),
                        gain = found[6] > 1e-2f ? found[6] : 1e-2f;
            const float longest = length / (float)rules[LONGEST_STEP], share = 1 / (gain > longest ? gain : longest);
            for (float *row = affine; row < affine + 6; row += 3) {
                const float first = share * row[0], second = share * row[1];
                for (int column = 0; column < 3; column++)
                    row[column] -= first * found[column] + second * found[3 + column];
            }
            if (round != rules[ROUNDS] && round != rules[ROUNDS] + rules[MORE_ROUNDS]) continue;
            reach = length / gain, score = found[6] / centre(values, grid + 2 * SAMPLES);
            score = score > 1 ? 1 : score;
            if (!(reach > rules[SETTLED] && score > rules[HOPELESS])) break;
        }
        double bend = 0;
        for (int i = 0; i < 4; i++) bend += fabs(affine[i + i / 2] - warp[i]);
        const int sound = reach < rules[UNSETTLED] && bend < rules[MOST_BEND] && affine[2] >= rules[MARGIN] &&
                          affine[5] >= rules[MARGIN] && affine[2] < SIZE('W') - rules[MARGIN] &&
                          affine[5] < SIZE('H') - rules[MARGIN];
        for (int i = 0; i < 4; i++) bent[i] = sound ? affine[i + i / 2] : warp[i];
        for (int i = 0; i < 2; i++) moved[i] = sound ? affine[3 * i + 2] : pixel[i];
        for (int i = 0; i < 4; i++) {
            const double *a = bent + i / 2 * 2, *b = bent + i % 2 * 2;
            const double sum =
                a[0] * (spread[0] * b[0] + spread[1] * b[1]) + a[1] * (spread[2] * b[0] + spread[3] * b[1]);
            covariance[i] = sum * (1 - score * score) * rules[NOISE] + (i % 3 ? 0 : rules[FLOOR]);
        }
        ((double *)ARRAY(11))[n] = sound ? score : -1;
    }
    return 0;
}
