/* A camera's pose by robust Gauss-Newton. */

#include "kernel.h"
#include "reprojection.h"

/* N points (4, N) with their observations (3, N) and square-root information (4, N). */
typedef struct {
    const double *points, *observed, *sqrt_info;
    ptrdiff_t count;
} Matches;

typedef struct {
    double nearest, squared_width, settled, damping, rounds, near;
} FitRules;

/* Returns point n's squared error, which is infinite behind the camera. */
static double compare(Matches matches, ptrdiff_t n, const double *pose, double nearest, double predicted[3],
                      double sqrt_info[4], double misses[3]) {
    double point[4] = {0};
    for (int i = 0; i < 4; i++) {
        sqrt_info[i] = matches.sqrt_info[i * matches.count + n];
        for (int j = 0; j < 4; j++) point[i] += pose[4 * i + j] * matches.points[j * matches.count + n];
    }
    if (!(point[2] > nearest)) return INFINITY;
    double inverse_z = 1 / point[2];
    predicted[0] = point[0] * inverse_z, predicted[1] = point[1] * inverse_z, predicted[2] = point[3] * inverse_z;
    for (int r = 0; r < 3; r++) misses[r] = predicted[r] - matches.observed[r * matches.count + n];
    misses[0] = sqrt_info[0] * misses[0] + sqrt_info[1] * misses[1];
    misses[1] *= sqrt_info[2];
    misses[2] *= sqrt_info[3];
    return dot3(misses, misses);
}

/* Returns the value that sorting would put at `rank`. It reorders the values, which must hold no NaN. */
static double ranked(double *values, ptrdiff_t count, ptrdiff_t rank) {
    for (ptrdiff_t low = 0, high = count - 1; low < high;) {
        double pivot = values[rank];
        ptrdiff_t i = low, j = high;
        while (i <= j) {
            while (values[i] < pivot) i++;
            while (values[j] > pivot) j--;
            if (i <= j) {
                double held = values[i];
                values[i++] = values[j];
                values[j--] = held;
            }
        }
        if (j < rank) low = i;
        if (rank < i) high = j;
    }
    return values[rank];
}

/* Cholesky's method. Returns 0 unless the damped matrix (6, 6) is positive definite. */
static int solve(const double *matrix, double damping, const double right[6], double result[6]) {
    double root[6][6];
    for (int i = 0; i < 6; i++) {
        for (int j = 0; j <= i; j++) {
            double rest = matrix[6 * i + j] + (i == j ? damping : 0);
            for (int k = 0; k < j; k++) rest -= root[i][k] * root[j][k];
            if (i == j && !(rest > 0)) return 0;
            root[i][j] = i == j ? sqrt(rest) : rest / root[j][j];
        }
        result[i] = right[i];
        for (int k = 0; k < i; k++) result[i] -= root[i][k] * result[k];
        result[i] /= root[i][i];
    }
    for (int i = 5; i >= 0; i--) {
        for (int k = i + 1; k < 6; k++) result[i] -= root[k][i] * result[k];
        result[i] /= root[i][i];
    }
    return 1;
}

/* Turns a pose (4, 4) by a step's last three entries, by Rodrigues's formula, and shifts it by the first three. */
static void move(double *pose, const double step[6]) {
    const double *turn = step + 3, angle = fmax(sqrt(dot3(turn, turn)), 1e-100), half = sin(angle / 2) / angle;
    const double sine = sin(angle) / angle, versine = 2 * half * half, cosine = cos(angle);
    for (int column = 0; column < 4; column++) {
        const double old[3] = {pose[column], pose[4 + column], pose[8 + column]}, along = versine * dot3(turn, old);
        for (int i = 0; i < 3; i++) {
            double cross = turn[(i + 1) % 3] * old[(i + 2) % 3] - turn[(i + 2) % 3] * old[(i + 1) % 3];
            pose[4 * i + column] = cosine * old[i] + sine * cross + along * turn[i] + step[i] * pose[12 + column];
        }
    }
}

static void descend(Matches matches, FitRules rules, double *pose, double *squared, double *information,
                    double *scratch) {
    double predicted[3], sqrt_info[4], misses[3], slopes[3][3], jacobian[6][3];
    for (int done = 0, settled = 0;; done++) {
        for (ptrdiff_t n = 0; n < matches.count; n++) {
            squared[n] = compare(matches, n, pose, rules.nearest, predicted, sqrt_info, misses);
            scratch[n] = isnan(squared[n]) ? INFINITY : squared[n];
        }
        if (settled || !matches.count) return;
        double quartile = rules.near || done >= rules.rounds ? 0 : ranked(scratch, matches.count, matches.count / 4);
        double width = quartile < INFINITY ? fmax(rules.squared_width, quartile) : rules.squared_width;

        double curvature[6][6] = {{0}}, gradient[6] = {0}, step[6];
        for (ptrdiff_t n = 0; n < matches.count; n++) {
            if (compare(matches, n, pose, rules.nearest, predicted, sqrt_info, misses) == INFINITY) continue;
            double weight = width / (width + squared[n]);
            ray_jacobian(predicted, sqrt_info, slopes);
            pose_jacobian(predicted, slopes, jacobian);
            for (int i = 0; i < 6; i++) {
                gradient[i] -= weight * dot3(jacobian[i], misses);
                for (int j = 0; j < 6; j++) curvature[i][j] += weight * dot3(jacobian[i], jacobian[j]);
            }
        }
        memcpy(information, curvature, sizeof curvature);
        if (done >= rules.rounds || !solve(information, rules.damping, gradient, step)) return;
        move(pose, step);
        settled = dot3(gradient, step) + dot3(gradient + 3, step + 3) < rules.settled;
    }
}

/* `refine._descend`. It improves the pose in place. */
double fit_pose_kernel(const Call *call) {
    const FitRules rules = {NUMBER(3), NUMBER(4), NUMBER(5), NUMBER(6), NUMBER(7), NUMBER(8)};
    descend((Matches){ARRAY(0), ARRAY(1), ARRAY(2), SIZE('N')}, rules, ARRAY(9), ARRAY(10), ARRAY(11), ARRAY(12));
    return 0;
}
