/* The map's points as one camera sees them. In NumPy each of these is a dozen calls on small arrays. */

#include "kernel.h"
#include "reprojection.h"

#define SLOT(index) (((const int64_t *)ARRAY(index))[n])

/* `Camera.pixels`, for the radial-tangential models. */
double pixels_kernel(const Call *call) {
    const double *rays = ARRAY(0), *matrix = ARRAY(1), *k = ARRAY(2);
    double *pixels = ARRAY(3);
    for (ptrdiff_t n = 0; n < SIZE('N'); n++) {
        const double x = rays[2 * n], y = rays[2 * n + 1], r2 = x * x + y * y;
        const double radial = (1 + r2 * (k[0] + r2 * (k[1] + r2 * k[4]))) / (1 + r2 * (k[5] + r2 * (k[6] + r2 * k[7])));
        const double gain = radial + 2 * (k[2] * y + k[3] * x);
        pixels[2 * n] = (x * gain + k[3] * r2) * matrix[0] + matrix[2];
        pixels[2 * n + 1] = (y * gain + k[2] * r2) * matrix[4] + matrix[5];
    }
    return 0;
}

/* `OnlineCalibration.shifts` for one observation, with the numbers of `OnlineCalibration.numbers`. */
INLINE void shift(const double seen[3], const double *numbers, double out[3]) {
    const double x = seen[0], y = seen[1], *about = numbers + 2, early = (numbers[5] - y) / numbers[6];
    const double stretch = numbers[0] + numbers[1] * fmin(x * x + y * y, 1), across = fmin(x * x, 1);
    const double gain = stretch + early * (about[1] * x - about[0] * y);
    out[0] = x * gain + early * (about[1] - about[2] * y), out[1] = y * gain + early * (about[2] * x - about[0]);
    out[2] = numbers[7] ? seen[2] * (stretch + 2 * numbers[1] * across) + numbers[8] + numbers[9] * across : 0;
}

double shifts_kernel(const Call *call) {
    const ptrdiff_t count = SIZE('N');
    const double *observed = ARRAY(0);
    for (ptrdiff_t n = 0; n < count; n++) {
        double out[3];
        shift((double[]){observed[n], observed[count + n], observed[2 * count + n]}, ARRAY(1), out);
        for (int r = 0; r < 3; r++) ((double *)ARRAY(2))[r * count + n] = out[r];
    }
    return 0;
}

/* `Projector._rays`. */
double predict_kernel(const Call *call) {
    const double *pose = ARRAY(0), *focal = ARRAY(5);
    for (ptrdiff_t n = 0; n < SIZE('N'); n++) {
        const double *axes = (const double *)ARRAY(2) + 6 * SLOT(3);
        double seen[3], out[3], turned[3][2];
        const double inverse_z = project(pose, (const double *)ARRAY(1) + 4 * SLOT(3), NUMBER(7), seen);
        shift(seen, ARRAY(4), out);
        for (int i = 0; i < 6; i++)
            turned[i / 2][i % 2] = dot3(pose + i / 2 * 4, (double[]){axes[i % 2], axes[2 + i % 2], axes[4 + i % 2]});
        for (int i = 0; i < 4; i++)
            ((double *)ARRAY(9))[4 * n + i] =
                (turned[i / 2][i % 2] - seen[i / 2] * turned[2][i % 2]) * inverse_z * focal[i / 2];
        for (int i = 0; i < 2; i++) ((double *)ARRAY(8))[2 * n + i] = seen[i] - out[i];
        ((uint8_t *)ARRAY(10))[n] = inverse_z == 0 || fmax(fabs(seen[0]), fabs(seen[1])) > NUMBER(6);
    }
    return 0;
}

/* `Projector.note_warps`. */
double note_warps_kernel(const Call *call) {
    const double *pose = ARRAY(0), *focal = ARRAY(4);
    for (ptrdiff_t n = 0; n < SIZE('N'); n++) {
        const double *point = (const double *)ARRAY(1) + 4 * SLOT(2), *warp = (const double *)ARRAY(3) + 4 * n;
        const double depth = dot3(pose + 8, point) + pose[11] * point[3],
                     steps[2] = {depth / focal[0], depth / focal[1]};
        for (int i = 0; i < 6; i++)
            ((double *)ARRAY(5))[6 * SLOT(2) + i] =
                pose[i / 2] * warp[i % 2] * steps[0] + pose[4 + i / 2] * warp[2 + i % 2] * steps[1];
    }
    return 0;
}

/* `sqrt_info_from` for one covariance (2, 2), into a column of (4, N). */
INLINE void whiten(const double covariance[4], double *column, ptrdiff_t count) {
    const double slope = covariance[1] / covariance[3];
    column[0] = 1 / sqrt(fmax(covariance[0] - slope * covariance[1], 1e-18));
    column[count] = -slope * column[0], column[2 * count] = 1 / sqrt(covariance[3]), column[3 * count] = 0;
}

double sqrt_info_kernel(const Call *call) {
    for (ptrdiff_t n = 0; n < SIZE('N'); n++)
        whiten((const double *)ARRAY(0) + 4 * n, (double *)ARRAY(1) + n, SIZE('N'));
    return 0;
}

/* The first three rows of a pose times a basis (4, 4). */
INLINE void in_camera(const double *pose, const double *basis, double moves[3][4]) {
    for (int r = 0; r < 3; r++)
        for (int c = 0; c < 4; c++)
            moves[r][c] =
                dot3(pose + 4 * r, (double[]){basis[c], basis[4 + c], basis[8 + c]}) + pose[4 * r + 3] * basis[12 + c];
}

/* `Projector.weigh`. */
double weigh_kernel(const Call *call) {
    const ptrdiff_t count = SIZE('N');
    for (ptrdiff_t n = 0; n < count; n++) {
        const double *point = (const double *)ARRAY(1) + 4 * SLOT(4), *doubt = (const double *)ARRAY(3) + 9 * SLOT(4);
        double seen[3], moves[3][4], slopes[2][3], total[4];
        const double inverse_z = project(ARRAY(0), point, NUMBER(6), seen);
        in_camera(ARRAY(0), (const double *)ARRAY(2) + 16 * SLOT(4), moves);
        for (int i = 0; i < 6; i++)
            slopes[i / 3][i % 3] = (moves[i / 3][i % 3] - seen[i / 3] * moves[2][i % 3]) * inverse_z;
        for (int i = 0; i < 4; i++) {
            const double *b = slopes[i % 2];
            total[i] = ((const double *)ARRAY(5))[4 * n + i];
            total[i] += dot3(slopes[i / 2], (double[]){dot3(doubt, b), dot3(doubt + 3, b), dot3(doubt + 6, b)});
            ((double *)ARRAY(7))[i * count + n] = point[i];
        }
        whiten(total, (double *)ARRAY(8) + n, count);
    }
    return 0;
}

/* `LocalMap.triangulate`, given the spread of an unknown inverse depth and the largest one. */
double triangulate_kernel(const Call *call) {
    const ptrdiff_t count = SIZE('N');
    for (ptrdiff_t n = 0; n < count; n++) {
        const double *basis = (const double *)ARRAY(1) + 16 * SLOT(2),
                     weight = ((const double *)ARRAY(4))[2 * count + n];
        double *state = (double *)ARRAY(7) + 3 * SLOT(2), moves[3][4], pull = 0,
               hold = 1 / (weight * NUMBER(5) * weight * NUMBER(5));
        in_camera(ARRAY(0), basis, moves);
        for (int r = 0; r < 2; r++) {
            const double ray = ((const double *)ARRAY(3))[r * count + n], slope = moves[r][2] - ray * moves[2][2];
            pull += slope * (ray * (dot3(moves[2], state) + moves[2][3]) - dot3(moves[r], state) - moves[r][3]);
            hold += slope * slope;
        }
        state[2] = fmin(fmax(state[2] + pull / hold, 0), NUMBER(6));
        for (int r = 0; r < 4; r++)
            ((double *)ARRAY(8))[4 * SLOT(2) + r] = dot3(basis + 4 * r, state) + basis[4 * r + 3];
    }
    return 0;
}
