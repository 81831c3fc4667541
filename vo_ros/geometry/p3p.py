"""A camera's pose from three points, by Grunert's quartic."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.linear import finite, homogeneous, unit
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import hat


def p3p(points: Array, normalized: Array) -> Array:
    """Return all `camera_from_world` (M, 4, 4) for samples of points (B, 3, 3) seen at (B, 3, 2): up to four each."""
    rays = unit(homogeneous(normalized))
    with np.errstate(all="ignore"):
        sample, ranges = _ranges(points, rays)
        seen, points = rays[sample] * ranges[..., None], points[sample]
        rotation = _triangle_axes(seen) @ _triangle_axes(points).swapaxes(1, 2)
        return finite(make_pose(rotation, seen[:, 0] - (rotation @ points[:, 0, :, None])[..., 0]))


def _ranges(points: Array, rays: Array) -> tuple[Array, Array]:
    """Return each solution's sample (M,) and its distances (M, 3) along the rays."""
    one, other = [1, 0, 0], [2, 2, 1]
    side12, side02, side01 = ((points[:, one] - points[:, other]) ** 2).sum(-1).T[..., None]
    cos12, cos02, cos01 = (rays[:, one] * rays[:, other]).sum(-1).T[..., None]
    # With ranges (r, u r, v r), the three laws of cosines give u = above(v) / below(v), and a quartic in v.
    # Polynomials are rows of coefficients, the constant first.
    base = np.array([1.0, 0, 1]) - cos02 * [0, 2, 0]
    above = (side12 - side01) / side02 * base + [1, 0, -1]
    below = cos01 * [2, 0, 0] - cos12 * [0, 2, 0]
    rest = np.array([1.0, 0, 0]) - side01 / side02 * base
    quartic = _times(above, above - 2 * cos01 * below) + _times(_times(below, below)[:, :3], rest)
    companion = np.tile(np.eye(4, k=-1), (len(points), 1, 1))
    companion[..., 3] = np.nan_to_num(-quartic[:, :4] / quartic[:, 4:], posinf=0.0, neginf=0.0)
    roots = np.linalg.eigvals(companion)
    v = roots.real
    powers = v[..., None] ** np.arange(3)
    base_at, above_at, below_at = (np.stack([base, above, below], axis=1) @ powers.swapaxes(1, 2)).swapaxes(0, 1)
    ranges = np.sqrt(side02 / base_at)[..., None] * np.stack([np.ones_like(v), above_at / below_at, v], axis=-1)
    # Noise splits a double root into a complex pair, whose real part is still a good answer.
    real = (roots.imag >= 0) & (roots.imag < 1e-3) & (ranges > 0).all(-1)
    return np.nonzero(real)[0], ranges[real]


def _times(left: Array, right: Array) -> Array:
    result = np.zeros((len(left), 5))
    for power in range(3):
        result[:, power : power + 3] += left[:, power, None] * right
    return result


def _triangle_axes(corners: Array) -> Array:
    x = unit(corners[:, 1] - corners[:, 0])
    cross = hat(x)
    z = (cross @ (corners[:, 2] - corners[:, 0])[..., None])[..., 0]
    z = z / np.linalg.norm(z, axis=1, keepdims=True)  # NaN for points on a line
    return np.stack([x, -(cross @ z[..., None])[..., 0], z], axis=-1)
