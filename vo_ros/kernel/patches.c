/* Patch alignment, four samples at a time, in the vector types of GCC and Clang. */

#include <math.h>

#include "kernel.h"

typedef float Floats __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t Ints __attribute__((vector_size(16)));

/* NaN becomes 0. */
static inline Floats clamp(Floats values, float most) {
    const Floats limit = {most, most, most, most};
    const Ints over = values > limit, within = (values > 0) & ~over;
    return (Floats)(((Ints)values & within) | ((Ints)limit & over));
}

static inline float dot(const float *a, const float *b, ptrdiff_t count) {
    Floats even = {0}, odd = {0};
    ptrdiff_t i = 0;
    for (; i + 8 <= count; i += 8) {
        even += *(const Floats *)(a + i) * *(const Floats *)(b + i);
        odd += *(const Floats *)(a + i + 4) * *(const Floats *)(b + i + 4);
    }
    even += odd;
    float sum = (even[0] + even[1]) + (even[2] + even[3]);
    for (; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* Bilinear samples, at least four, with the image's edge repeated. */
static void sample(EncodedImage image, const float *affine, const float *grid, ptrdiff_t count, float *values) {
    const ptrdiff_t width = image.width;
    for (ptrdiff_t next = 0; next < count; next += 4) {
        const ptrdiff_t i = next + 4 <= count ? next : count - 4;
        const Floats u = *(const Floats *)(grid + i), v = *(const Floats *)(grid + count + i);
        const Floats x = clamp(affine[0] * u + affine[1] * v + affine[2], (float)(image.width - 1));
        const Floats y = clamp(affine[3] * u + affine[4] * v + affine[5], (float)(image.height - 1));
        Ints columns = __builtin_convertvector(x, Ints), rows = __builtin_convertvector(y, Ints);
        columns += columns == image.width - 1; /* true is -1 */
        rows += rows == image.height - 1;
        const float *at[4];
        for (int lane = 0; lane < 4; lane++) at[lane] = image.pixels + rows[lane] * width + columns[lane];
        const Floats across = x - __builtin_convertvector(columns, Floats);
        const Floats down = y - __builtin_convertvector(rows, Floats);
#define GATHER(offset) (Floats){at[0][offset], at[1][offset], at[2][offset], at[3][offset]}
        const Floats above = GATHER(0) + across * (GATHER(1) - GATHER(0));
        const Floats below = GATHER(width) + across * (GATHER(width + 1) - GATHER(width));
        *(Floats *)(values + i) = above + down * (below - above);
    }
}

void slide_patch(EncodedImage image, const float *solver, const float *grid, int samples, int rounds, float longest_step,
                 float *affine, float *score, float *reach) {
    float values[MOST_SAMPLES] = {0}, found[7] = {0};
    for (int round = 0; round < rounds; round++) {
        sample(image, affine, grid, samples, values);
        for (int row = 0; row < 7; row++) found[row] = dot(solver + row * samples, values, samples);
        float length = sqrtf(found[2] * found[2] + found[5] * found[5]), gain = found[6] > 1e-2f ? found[6] : 1e-2f;
        float share = 1 / (gain > length / longest_step ? gain : length / longest_step);
        for (float *row = affine; row < affine + 6; row += 3) {
            float first = share * row[0], second = share * row[1];
            for (int column = 0; column < 3; column++)
                row[column] -= first * found[column] + second * found[3 + column];
        }
        *reach = length / gain;
    }
    float mean = dot(values, grid + 2 * samples, samples) / (float)samples;
    for (int i = 0; i < samples; i++) values[i] -= mean;
    float correlation = found[6] / sqrtf(dot(values, values, samples) + 1e-3f);
    *score = correlation > 1 ? 1 : correlation;
}
