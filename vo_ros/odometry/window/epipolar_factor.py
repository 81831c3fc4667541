"""The factor between pairs of keyframes: how far each point lies from the epipolar line of its other image.

It follows SOFT2 (Cvisic, Markovic and Petrovic, "SOFT2: Stereo visual odometry for road vehicles based on a
point-to-epipolar-line metric"). No point's position is an unknown. Lines from the left camera give the turn and the
direction of travel, and lines from the right camera, which is a known step to the side, give its length.
"""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert
from vo_ros.odometry.window.normal_equations import NormalEquations
from vo_ros.odometry.window.reprojection_factor import CAUCHY_WIDTH, Bundle

#: Keyframes are paired with those up to this many before and after them.
_REACH = 3
#: A camera that has not moved has no epipolar lines. They fade out below this share of the pair's baseline.
_SHORTEST_STEP = 0.05


class EpipolarFactor:
    """M rays, each from the left or right camera of one keyframe, against the left image of another."""

    def __init__(self, bundle: Bundle, right_centre: Array) -> None:
        """`right_centre` (3,) is the right camera's place in the left one's frame."""
        seen, has_depth = bundle.sqrt_info[0] > 0, bundle.sqrt_info[3] > 0
        apart = np.abs(np.subtract.outer(*2 * [np.arange(len(seen))]))
        self._sources, self._targets = np.nonzero((apart > 0) & (apart <= _REACH))
        shared = np.stack([seen, has_depth], axis=1)[self._sources] & seen[self._targets, None]
        self._pairs, from_right, points = np.nonzero(shared)
        ends = np.stack([self._sources, self._targets])[:, self._pairs]
        source, target = bundle.observed[:, ends, points].swapaxes(0, 1)
        source_info, target_info = bundle.sqrt_info[:, ends, points].swapaxes(0, 1)
        (x, y, inverse_depths), self._seen = source, target.T.copy()
        self._seen[:, 2] = 1
        centres = from_right[:, None] * right_centre
        directions = np.stack([x, y, np.ones_like(x)], axis=1) - inverse_depths[:, None] * centres
        #: (M, 6) Pluecker coordinates: each ray's direction, and its moment.
        self._rays = np.hstack([directions, np.cross(centres, directions)])
        disparities = centres[:, :2] / np.where(from_right, source_info[3], 1)[:, None]
        self._covariances = disparities[:, :, None] * disparities[:, None]
        self._covariances += _covariances(source_info) + _covariances(target_info)
        self._floors = np.linalg.eigvalsh(self._covariances)[:, 0] * _SHORTEST_STEP**2 * (right_centre @ right_centre)

    def residuals(self, poses: Array) -> Array:
        """Return the distances (M,) from the lines in sigmas, at poses (K, 4, 4)."""
        return self._evaluate(poses)[0]

    def linearize(self, poses: Array) -> tuple[Array, Array]:
        """Return the residuals (M,), and their derivatives (M, 6K) by the twists `e` of `se3_exp(e) @ poses`."""
        residuals, by_line, directions, lines, motions = self._evaluate(poses)
        by_shift, by_turn = np.cross(directions, by_line), np.cross(lines, by_line)
        by_target = np.stack([by_shift, by_turn], axis=1)
        by_source = -np.stack([by_shift, by_turn - np.cross(motions[:, :3, 3], by_shift)], axis=1) @ motions[:, :3, :3]
        jacobian, rows = np.zeros((len(residuals), len(poses), 2, 3)), np.arange(len(residuals))
        jacobian[rows, self._sources[self._pairs]], jacobian[rows, self._targets[self._pairs]] = by_source, by_target
        return residuals, jacobian.reshape(len(residuals), 6 * len(poses))

    def cost(self, poses: Array) -> float:
        """See `Factor`."""
        return float(CAUCHY_WIDTH**2 * np.log1p((self.residuals(poses) / CAUCHY_WIDTH) ** 2).sum())

    def add_to(self, system: NormalEquations, poses: Array, fixed: int) -> None:
        """See `Factor`."""
        residuals, jacobian = self.linearize(poses)
        jacobian, size = jacobian[:, 6 * fixed :], 6 * (len(poses) - fixed)
        weighted = jacobian.T / (1 + (residuals / CAUCHY_WIDTH) ** 2)
        system.shared[:size, :size] += weighted @ jacobian
        system.shared_gradient[:size] += weighted @ residuals

    def _evaluate(self, poses: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Return the residuals, their derivatives by the lines, and the rays, lines and motions in the targets."""
        motions = (poses[self._targets] @ invert(poses)[self._sources])[self._pairs]
        directions, moments = np.einsum("mij,mkj->kmi", motions[:, :3, :3], self._rays.reshape(-1, 2, 3))
        # A ray's moment about a camera is its line in that camera's image.
        lines = moments + np.cross(motions[:, :3, 3], directions)
        spreads = np.zeros_like(lines)
        spreads[:, :2] = np.einsum("mij,mj->mi", self._covariances, lines[:, :2])
        sigmas = np.sqrt((spreads * lines).sum(1) + self._floors)
        residuals = (self._seen * lines).sum(1) / sigmas
        by_line = (self._seen - (residuals / sigmas)[:, None] * spreads) / sigmas[:, None]
        return residuals, by_line, directions, lines, motions


def _covariances(sqrt_info: Array) -> Array:
    """Return the covariances (M, 2, 2) of x/z and y/z that `sqrt_info` (4, M) stands for."""
    a, b, c, _ = sqrt_info
    roots = np.stack([1 / a, -b / (a * c), np.zeros_like(a), 1 / c], axis=1).reshape(-1, 2, 2)
    return roots @ roots.swapaxes(1, 2)
