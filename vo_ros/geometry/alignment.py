"""The rigid motion, similarity or rotation between matched points, after Arun and Umeyama."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.linear import homogeneous, squared_projection_errors, unit
from vo_ros.geometry.pose import make_pose, transform
from vo_ros.geometry.ransac import ransac
from vo_ros.geometry.rotation import nearest_rotation


def align(
    source: Array, target: Array, with_scale: bool = False, weights: "Array | None" = None
) -> tuple[Array, Array]:
    """Fit finite points (..., N, 3) by least squares, with weights (..., N) on the squared distances.

    Returns the rigid `target_from_source` (..., 4, 4) and the scale (...), which acts first:
    `target = transform(target_from_source, scale * source)`. The scale is 1 unless asked for and observable.
    """
    share = np.ones(source.shape[:-1]) if weights is None else np.asarray(weights, float)
    share = (share / share.sum(-1, keepdims=True))[..., None]
    source_centre, target_centre = (share * source).sum(-2), (share * target).sum(-2)
    source, target = source - source_centre[..., None, :], target - target_centre[..., None, :]
    covariance = (share * target).swapaxes(-1, -2) @ source
    rotation = nearest_rotation(covariance)
    scale = np.ones(rotation.shape[:-2])
    if with_scale:
        spread = (share * source * source).sum((-2, -1))
        scale = np.where(spread > 1e-20, (rotation * covariance).sum((-2, -1)) / np.maximum(spread, 1e-20), 1.0)
    translation = target_centre - scale[..., None] * (rotation @ source_centre[..., None])[..., 0]
    return make_pose(rotation, translation), scale[()]


def estimate_alignment(
    source: Array, target: Array, threshold: "float | Array", rng: np.random.Generator, with_scale: bool = False
) -> tuple[Array, float, Array] | None:
    """Return `align`'s pose and scale, and the inliers (N,), for points (N, 3) among which some are mismatched.

    The threshold is a distance in the target's frame, one for all or (N,). Points with a wider one weigh less.
    """
    weights = np.broadcast_to(1 / np.square(threshold), len(source))
    usable = np.flatnonzero(np.isfinite(source + target).all(1) & (weights > 0))
    inliers = np.zeros(len(source), bool)
    source, target, weights = source[usable], target[usable], weights[usable]

    def fit(chosen: Array) -> Array:
        similarity, scale = align(source[chosen], target[chosen], with_scale, weights[chosen])
        similarity[..., :3, :3] *= scale[..., None, None]
        return similarity

    def squared_errors(similarities: Array) -> Array:
        offsets = transform(similarities, source) - target
        return np.einsum("mni,mni->mn", offsets, offsets) * weights

    found = ransac(len(source), 3, fit, squared_errors, lambda _, chosen: fit(chosen), rng)
    if found is None:
        return None
    inliers[usable] = kept = found[1]
    target_from_source, scale = align(source[kept], target[kept], with_scale, weights[kept])
    return target_from_source, float(scale), inliers


def estimate_rotation(
    first: Array, second: Array, threshold: float, rng: np.random.Generator
) -> tuple[Array, Array] | None:
    """Return the rotation `second_from_first` (3, 3) of a camera that only turned, and the inliers (N,).

    Points (N, 2) and the threshold, a distance in the second image, are normalised.
    """
    first_rays, second_rays = np.nan_to_num(unit(homogeneous(first))), np.nan_to_num(unit(homogeneous(second)))

    def fit(chosen: Array) -> Array:
        return nearest_rotation(second_rays[chosen].swapaxes(-1, -2) @ first_rays[chosen])

    def squared_errors(rotations: Array) -> Array:
        return squared_projection_errors(rotations, first_rays, second) / threshold**2

    # 200 draws find a rotation that 15% of the points follow. With fewer, the camera did not only turn.
    return ransac(len(first), 2, fit, squared_errors, lambda _, chosen: fit(chosen), rng, max_draws=200)
