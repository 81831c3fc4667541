/* Arrays are C-contiguous, with the shapes and meanings of the NumPy twin that each function names. */

#include <stddef.h>
#include <stdint.h>

#define MOST_SAMPLES 128
#define LONGEST_SIDE (1 << 24) /* up to which a float holds every whole number */

typedef struct {
    const float *pixels;
    int width, height; /* 2 to LONGEST_SIDE */
} EncodedImage;

/* `features.patches._slide`, for one patch: a solver (7, samples), a grid (3, samples) and a warp (2, 3). */
void slide_patch(EncodedImage image, const float *solver, const float *grid, int samples, int rounds, float longest_step,
                 float *affine, float *score, float *reach);

/* N points (4, N) with their observations (3, N) and square-root information (4, N). */
typedef struct {
    const double *points, *observed, *sqrt_info;
    ptrdiff_t count;
} Matches;

typedef struct {
    double nearest, squared_width, settled, damping;
    int rounds, near;
} FitRules;

/* `geometry.refine._descend`. It improves `pose` (4, 4), and needs `scratch` (N,). */
void fit_pose(Matches matches, FitRules rules, double *pose, double *squared, double *information, double *scratch);

/* A `odometry.bundle.Linearization` of K poses and N points, with its robust weights (K, N). */
typedef struct {
    const double *poses, *bases, *predicted, *inverse_z, *residuals, *sqrt_info, *weights;
    ptrdiff_t pose_count, count;
} Linearization;

typedef struct {
    double *states, *state_gradient, *shared, *shared_gradient, *cross;
} Blocks;

/* `odometry.bundle._NormalEquations._accumulate`, with no slopes. It adds to the blocks. */
void accumulate(Linearization point, ptrdiff_t fixed, Blocks blocks);
