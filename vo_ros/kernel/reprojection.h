/* `geometry.reprojection`, for one point. */

/* `ray_jacobian`. */
static inline void ray_jacobian(const double predicted[3], const double sqrt_info[4], double slopes[3][3]) {
    slopes[0][0] = sqrt_info[0], slopes[0][1] = 0, slopes[0][2] = 0;
    slopes[1][0] = sqrt_info[1], slopes[1][1] = sqrt_info[2], slopes[1][2] = 0;
    slopes[2][0] = -sqrt_info[0] * predicted[0] - sqrt_info[1] * predicted[1];
    slopes[2][1] = -sqrt_info[2] * predicted[1];
    slopes[2][2] = -sqrt_info[3] * predicted[2];
}

/* `pose_jacobian`, from the slopes above. */
static inline void pose_jacobian(const double predicted[3], double slopes[3][3], double jacobian[6][3]) {
    for (int r = 0; r < 3; r++) {
        for (int axis = 0; axis < 3; axis++) jacobian[axis][r] = slopes[axis][r] * predicted[2];
        jacobian[3][r] = predicted[1] * slopes[2][r] - slopes[1][r];
        jacobian[4][r] = slopes[0][r] - predicted[0] * slopes[2][r];
        jacobian[5][r] = predicted[0] * slopes[1][r] - predicted[1] * slopes[0][r];
    }
}

static inline double dot3(const double a[3], const double b[3]) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

/* `project`, of a pose (4, 4) times a homogeneous point. It returns 1 / z. */
static inline double project(const double *pose, const double point[4], double nearest, double predicted[3]) {
    double moved[3];
    for (int r = 0; r < 3; r++) moved[r] = dot3(pose + 4 * r, point) + pose[4 * r + 3] * point[3];
    const double inverse_z = moved[2] > nearest ? 1 / moved[2] : 0;
    predicted[0] = moved[0] * inverse_z, predicted[1] = moved[1] * inverse_z, predicted[2] = point[3] * inverse_z;
    return inverse_z;
}
