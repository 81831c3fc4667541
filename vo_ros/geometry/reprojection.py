"""The one residual of pose fitting and bundle adjustment: a point against its image and its inverse depth.

Components come first, so that every operation runs over long contiguous rows. An observation is (3, ...): x/z, y/z and
1/z. Its square-root information, `sqrt_info`, is (4, ...): a, b, c, d in the residual
`(a ex + b ey, c ey, d e_depth)`, which has unit noise.
A zero d means that no depth was measured.
"""

import numpy as np

from vo_ros import kernel
from vo_ros.arrays import Array

NEAREST = 1e-3
_SEEN = np.array([0, 1, 3])


def sqrt_info_from(covariances: Array, depth_weights: "Array | float" = 0.0) -> Array:
    """Return `sqrt_info` (4, N) of covariances (N, 2, 2) of x/z and y/z, and of 1 / sigma (N,) of inverse depths."""
    sqrt_info = np.empty((4, len(covariances)))
    if kernel.compiled:
        kernel.compiled.sqrt_info(covariances, sqrt_info)
    else:
        xx, xy, yy = covariances[:, 0, 0], covariances[:, 0, 1], covariances[:, 1, 1]
        slope = xy / yy
        sqrt_info[0] = np.maximum(xx - slope * xy, 1e-18) ** -0.5
        sqrt_info[1] = -slope * sqrt_info[0]
        sqrt_info[2] = yy**-0.5
    sqrt_info[3] = depth_weights
    return sqrt_info


def project(points: Array) -> tuple[Array, Array]:
    """Return x/z, y/z and w/z (3, ...) of homogeneous points (4, ...), and 1/z, which is 0 behind the camera."""
    inverse_z = (points[2] > NEAREST) / np.maximum(points[2], NEAREST)
    return points.take(_SEEN, 0) * inverse_z, inverse_z


def residuals(predicted: Array, observed: Array, sqrt_info: Array) -> Array:
    """Return the whitened differences (3, ...)."""
    errors = predicted - observed
    errors[0] *= sqrt_info[0]
    errors[0] += sqrt_info[1] * errors[1]
    errors[1:] *= sqrt_info[2:]
    return errors


def pose_jacobian(predicted: Array, sqrt_info: Array) -> Array:
    """Return the residuals' derivatives (6, 3, ...) by a twist `e` in `se3_exp(e) @ camera_from_world`."""
    x, y, inverse_depth = predicted
    slopes = ray_jacobian(predicted, sqrt_info)
    jacobian = np.empty((6, *predicted.shape))
    np.multiply(slopes, inverse_depth, out=jacobian[:3])
    np.subtract(y * slopes[2], slopes[1], out=jacobian[3])
    np.subtract(slopes[0], x * slopes[2], out=jacobian[4])
    np.subtract(x * slopes[1], y * slopes[0], out=jacobian[5])
    return jacobian


def ray_jacobian(predicted: Array, sqrt_info: Array) -> Array:
    """Return the residuals' derivatives (3, 3, ...) by the point's x, y and z in the camera, times z."""
    slopes = np.zeros((3, *predicted.shape))
    slopes[0, 0] = sqrt_info[0]
    slopes[1, :2] = sqrt_info[1:3]
    slopes[2] = residuals(-predicted, np.zeros(()), sqrt_info)
    return slopes
