/* The IMU's preintegration, which NumPy can only do one rotation at a time. */

#include "kernel.h"
#include "reprojection.h"

/* Multiplies a matrix (3, 3) on the right by the rotation about a vector, by Rodrigues's formula. */
INLINE void turn_right(double matrix[3][3], const double turn[3]) {
    const double angle = fmax(sqrt(dot3(turn, turn)), 1e-100), half = sin(angle / 2) / angle;
    const double sine = sin(angle) / angle, cosine = cos(angle);
    for (int r = 0; r < 3; r++) {
        const double old[3] = {matrix[r][0], matrix[r][1], matrix[r][2]}, along = 2 * half * half * dot3(old, turn);
        for (int i = 0; i < 3; i++) {
            const int j = (i + 1) % 3, k = (i + 2) % 3;
            matrix[r][i] = cosine * old[i] + sine * (old[j] * turn[k] - old[k] * turn[j]) + along * turn[i];
        }
    }
}

/* `preintegration._accumulate`. */
double preintegrate_kernel(const Call *call) {
    const double *seconds = ARRAY(0), *biases = ARRAY(2);
    double (*rotation)[3] = ARRAY(3), (*gains)[3] = ARRAY(4), (*by_biases)[3][6] = ARRAY(5), left = 0;
    memcpy(rotation, (double[9]){1, 0, 0, 0, 1, 0, 0, 0, 1}, sizeof(double[9]));
    memset(gains, 0, sizeof(double[6])), memset(by_biases, 0, sizeof(double[54]));
    for (ptrdiff_t m = 0; m < SIZE('M'); m++) left += seconds[m];
    for (ptrdiff_t m = 0; m < SIZE('M'); left -= seconds[m++]) {
        const double *reading = (const double *)ARRAY(1) + 6 * m;
        const double step = seconds[m], weights[2] = {step, step * (left - step / 2)};
        double turn[3], felt[3], force[3], swept[3][3];
        for (int i = 0; i < 3; i++)
            turn[i] = (reading[i] - biases[i]) * step / 2, felt[i] = reading[3 + i] - biases[3 + i];
        turn_right(rotation, turn);
        for (int r = 0; r < 3; r++) {
            force[r] = dot3(rotation[r], felt);
            for (int c = 0; c < 3; c++) swept[r][c] = rotation[r][c] * step / 2 - by_biases[0][r][c];
        }
        for (int r = 0; r < 3; r++) {
            const int j = (r + 1) % 3, k = (r + 2) % 3;
            for (int c = 0; c < 3; c++) by_biases[0][r][c] -= rotation[r][c] * step;
            for (int gain = 0; gain < 2; gain++) {
                gains[gain][r] += weights[gain] * force[r];
                for (int c = 0; c < 3; c++) {
                    by_biases[1 + gain][r][c] += weights[gain] * (force[j] * swept[k][c] - force[k] * swept[j][c]);
                    by_biases[1 + gain][r][3 + c] -= weights[gain] * rotation[r][c];
                }
            }
        }
        turn_right(rotation, turn);
    }
    return 0;
}
