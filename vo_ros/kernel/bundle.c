/* The normal equations of bundle adjustment. Unlike NumPy, this skips the table's empty cells. */

#include "kernel.h"
#include "reprojection.h"

void accumulate(Linearization point, ptrdiff_t fixed, Blocks blocks) {
    const ptrdiff_t count = point.count, cells = point.pose_count * count, size = 6 * (point.pose_count - fixed);
    for (ptrdiff_t k = 0; k < point.pose_count; k++) {
        const double *pose = point.poses + 16 * k;
        for (ptrdiff_t n = 0, cell = k * count; n < count; n++, cell++) {
            if (point.sqrt_info[cell] == 0 || point.weights[cell] == 0) continue;
            double predicted[3], sqrt_info[4], misses[3], slopes[3][3], by_pose[6][3], by_state[3][3];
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
            if (k < fixed) continue;

            pose_jacobian(predicted, slopes, by_pose);
            for (ptrdiff_t i = 0, first = 6 * (k - fixed), row = first; i < 6; i++, row++) {
                blocks.shared_gradient[row] += dot3(by_pose[i], misses);
                for (int j = 0; j < 6; j++) blocks.shared[row * size + first + j] += dot3(by_pose[i], by_pose[j]);
                for (int j = 0; j < 3; j++) blocks.cross[(3 * row + j) * count + n] += dot3(by_pose[i], by_state[j]);
            }
        }
    }
}
