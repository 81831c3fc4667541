/* Bundle adjustment's residuals and normal equations. Unlike NumPy, this skips the table's empty cells. */

#include "kernel.h"
#include "reprojection.h"

#define MOST_SLOPES 10

/* `Linearization._compare`. It returns the sum of the Cauchy losses, in units of the squared width. */
double linearize_kernel(const Call *call) {
    const ptrdiff_t count = SIZE('N'), cells = SIZE('K') * count;
    const double *bases = ARRAY(1), *states = ARRAY(2), *observed = ARRAY(3), *sqrt_info = ARRAY(4);
    double *predicted = ARRAY(7), *inverse_z = ARRAY(8), *residuals = ARRAY(9), *errors = ARRAY(10), losses = 0;
    for (ptrdiff_t n = 0; n < count; n++) {
        double point[4], seen[3], misses[3], product = 1;
        for (int i = 0; i < 4; i++) {
            point[i] = bases[(4 * i + 3) * count + n];
            for (int j = 0; j < 3; j++) point[i] += bases[(4 * i + j) * count + n] * states[j * count + n];
        }
        for (ptrdiff_t k = 0, cell = n; k < SIZE('K'); k++, cell += count) {
            inverse_z[cell] = project((const double *)ARRAY(0) + 16 * k, point, NUMBER(5), seen);
            for (int r = 0; r < 3; r++)
                misses[r] = (predicted[r * cells + cell] = seen[r]) - observed[r * cells + cell];
            misses[0] = sqrt_info[cell] * misses[0] + sqrt_info[cells + cell] * misses[1];
            misses[1] *= sqrt_info[2 * cells + cell], misses[2] *= sqrt_info[3 * cells + cell];
            for (int r = 0; r < 3; r++) residuals[r * cells + cell] = misses[r];
            errors[cell] = inverse_z[cell] == 0 && sqrt_info[cell] > 0 ? INFINITY : dot3(misses, misses);
            product *= 1 + (errors[cell] < 1e6 ? errors[cell] : 1e6) / NUMBER(6);
        }
        losses += log(product); /* of at most twenty factors of 1e6 */
    }
    return losses;
}

typedef struct {
    const double *poses, *bases, *predicted, *inverse_z, *residuals, *sqrt_info, *weights, *slopes;
} Linearization;

typedef struct {
    double *states, *state_gradient, *shared, *shared_gradient, *cross;
} Blocks;

/* `Linearization._accumulate`. It adds to the blocks, whose size shows how many poses are fixed. */
double accumulate_kernel(const Call *call) {
    const Linearization point = {ARRAY(0), ARRAY(1), ARRAY(2), ARRAY(3), ARRAY(4), ARRAY(5), ARRAY(6), ARRAY(7)};
    const Blocks blocks = {ARRAY(8), ARRAY(9), ARRAY(10), ARRAY(11), ARRAY(12)};
    const ptrdiff_t count = SIZE('N'), cells = SIZE('K') * count, size = SIZE('U'), free = size - SIZE('P');
    const ptrdiff_t fixed = SIZE('K') - free / 6;
    if (free < 0 || free % 6 || fixed < 0 || SIZE('P') > MOST_SLOPES) return NAN;
    for (ptrdiff_t k = 0; k < SIZE('K'); k++) {
        const double *pose = point.poses + 16 * k;
        for (ptrdiff_t n = 0, cell = k * count; n < count; n++, cell++) {
            if (point.sqrt_info[cell] == 0 || point.weights[cell] == 0) continue;
            double predicted[3], sqrt_info[4], misses[3], slopes[3][3], by_shared[6 + MOST_SLOPES][3], by_state[3][3];
            for (int r = 0; r < 4; r++) sqrt_info[r] = point.sqrt_info[r * cells + cell] * point.weights[cell];
            for (int r = 0; r < 3; r++) {
                predicted[r] = point.predicted[r * cells + cell];
                misses[r] = point.residuals[r * cells + cell] * point.weights[cell];
            }
            ray_jacobian(predicted, sqrt_info, slopes);
            for (int j = 0; j < 3; j++) {
                double move[3] = {0};
                for (int c = 0; c < 3; c++)
                    for (int i = 0; i < 4; i++) move[c] += pose[4 * c + i] * point.bases[(4 * i + j) * count + n];
                for (int r = 0; r < 3; r++) {
                    double slope = slopes[0][r] * move[0] + slopes[1][r] * move[1] + slopes[2][r] * move[2];
                    by_state[j][r] = point.inverse_z[cell] * slope;
                }
            }
            by_state[2][2] += sqrt_info[3] * point.inverse_z[cell];
            for (int i = 0; i < 3; i++) {
                blocks.state_gradient[i * count + n] += dot3(by_state[i], misses);
                for (int j = 0; j < 3; j++) blocks.states[(3 * i + j) * count + n] += dot3(by_state[i], by_state[j]);
            }

            /* The shared unknowns that this cell touches: its pose's unless that is fixed, and those of the slopes. */
            ptrdiff_t rows[6 + MOST_SLOPES], used = k < fixed ? 0 : 6;
            if (used) pose_jacobian(predicted, slopes, by_shared);
            for (ptrdiff_t i = 0; i < used; i++) rows[i] = 6 * (k - fixed) + i;
            for (ptrdiff_t p = 0; p < SIZE('P'); p++, used++) {
                rows[used] = free + p;
                for (int r = 0; r < 3; r++)
                    by_shared[used][r] = point.slopes[(3 * p + r) * cells + cell] * point.weights[cell];
            }
            for (ptrdiff_t i = 0; i < used; i++) {
                blocks.shared_gradient[rows[i]] += dot3(by_shared[i], misses);
                for (int j = 0; j <= i; j++)
                    blocks.shared[rows[i] * size + rows[j]] += dot3(by_shared[i], by_shared[j]);
                for (int j = 0; j < 3; j++)
                    blocks.cross[(3 * rows[i] + j) * count + n] += dot3(by_shared[i], by_state[j]);
            }
        }
    }
    for (ptrdiff_t i = 0; i < size; i++)
        for (ptrdiff_t j = 0; j < i; j++) blocks.shared[j * size + i] = blocks.shared[i * size + j];
    return 0;
}

/* Multiplies vectors (3, N) by lower triangular matrices (3, 3, N). */
INLINE void times_root(const double *restrict root, const double *restrict in, double *restrict out, ptrdiff_t count) {
    for (ptrdiff_t n = 0; n < count; n++) out[n] = root[n] * in[n];
    for (ptrdiff_t n = 0; n < count; n++)
        out[count + n] = root[3 * count + n] * in[n] + root[4 * count + n] * in[count + n];
    for (ptrdiff_t n = 0; n < count; n++)
        out[2 * count + n] =
            root[6 * count + n] * in[n] + root[7 * count + n] * in[count + n] + root[8 * count + n] * in[2 * count + n];
}

/* `NormalEquations._whiten`. */
WIDE double eliminate_kernel(const Call *call) {
    const ptrdiff_t count = SIZE('N');
    for (ptrdiff_t n = 0; n < count; n++) {
        double m[9], root[9] = {0};
        for (int i = 0; i < 9; i++) m[i] = ((const double *)ARRAY(0))[i * count + n];
        for (int i = 0; i < 9; i += 4) m[i] = m[i] * (1 + NUMBER(3)) + 1e-6;
        root[0] = 1 / sqrt(m[0]);
        const double l10 = m[3] * root[0], l20 = m[6] * root[0];
        root[4] = 1 / sqrt(fmax(m[4] - l10 * l10, 1e-12));
        const double l21 = (m[7] - l20 * l10) * root[4];
        root[8] = 1 / sqrt(fmax(m[8] - l20 * l20 - l21 * l21, 1e-12));
        root[3] = -l10 * root[0] * root[4], root[7] = -l21 * root[4] * root[8];
        root[6] = -(l20 * root[0] + l21 * root[3]) * root[8];
        for (int i = 0; i < 9; i++) ((double *)ARRAY(4))[i * count + n] = root[i];
    }
    times_root(ARRAY(4), ARRAY(1), ARRAY(5), count);
    for (ptrdiff_t u = 0; u < SIZE('U'); u++)
        times_root(ARRAY(4), (const double *)ARRAY(2) + 3 * u * count, (double *)ARRAY(6) + 3 * u * count, count);
    return 0;
}
