"""Describe given pixels, and match the descriptions."""

import cv2
import numpy as np

from vo_ros.arrays import Array

_ORB_PATCH_PX = 31
_SIFT_SIZE_PX = 3.0


def describe_orb(image: Array, pixels: Array, degrees: "Array | float" = 0.0) -> Array:
    """Return ORB descriptors (N, 32) of uint8, at one scale, for pixels (N, 2) whose patches are turned by angles."""
    if not len(pixels):
        return np.zeros((0, 32), np.uint8)
    orb = cv2.ORB_create(nlevels=1, edgeThreshold=0, patchSize=_ORB_PATCH_PX)
    return orb.compute(image, _keypoints(image, pixels, _ORB_PATCH_PX, degrees))[1]


def describe_sift(image: Array, pixels: Array) -> Array:
    """Return upright SIFT descriptors (N, 128) of float32, at one scale, for pixels (N, 2)."""
    if not len(pixels):
        return np.zeros((0, 128), np.float32)
    return cv2.SIFT_create().compute(image, _keypoints(image, pixels, _SIFT_SIZE_PX, 0.0))[1]


def match(ours: Array, theirs: Array, ratio: float, allowed: "Array | None" = None) -> tuple[Array, Array, Array]:
    """Pair descriptors one to one by brute force, among the pairs that `allowed` (N, M) lets through.

    A pair's distance must be under `ratio` times the runner-up's. Returns the two indices (P,) and the distances (P,).
    """
    if not len(ours) or len(theirs) < 2:
        return np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)
    kind, norm = (cv2.CV_32S, cv2.NORM_HAMMING) if ours.dtype == np.uint8 else (cv2.CV_32F, cv2.NORM_L2)
    mask = None if allowed is None else np.ascontiguousarray(allowed).view(np.uint8)
    distances, nearest = cv2.batchDistance(ours, theirs, kind, normType=norm, K=2, mask=mask)
    clear = np.flatnonzero((nearest[:, 0] >= 0) & (distances[:, 0] < ratio * distances[:, 1]))
    clear = clear[np.argsort(distances[clear, 0], kind="stable")]
    chosen = clear[np.unique(nearest[clear, 0], return_index=True)[1]]
    return chosen, nearest[chosen, 0].astype(np.intp), distances[chosen, 0]


def _keypoints(image: Array, pixels: Array, size: float, degrees: "Array | float") -> list[cv2.KeyPoint]:
    table = np.zeros((len(pixels), 4))
    table[:, :2] = np.clip(pixels, 0, (image.shape[1] - 1, image.shape[0] - 1))
    table[:, 2], table[:, 3] = size, degrees
    return [cv2.KeyPoint(*row) for row in table.tolist()]
