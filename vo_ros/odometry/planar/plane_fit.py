"""What is known of the plane at a reference frame, and a later frame's motion refined together with the normal."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.homography import decompose_homography
from vo_ros.geometry.pose import adjoint, invert, make_pose, se3_exp
from vo_ros.geometry.reprojection import pose_jacobian, project, residuals
from vo_ros.geometry.rotation import nearest_rotation

#: How far from facing the camera a plane is expected to be, before any motion shows it.
_FIRST_TILT_RAD = 0.6
#: The ground may bend by this much over a flight as long as its distance.
_BEND_RAD = 0.01
#: Tracks share errors, from the lens and the shutter, so together they say this many times less than their sum.
_REDUNDANCY = 4.0
#: Normals nearer than this are the same solution, and one known to within this has no rival.
_SAME_RAD = 0.1
#: Translation over distance from which a homography's own normals are worth trying.
_CLEAR_PARALLAX = 0.02
#: A rival solution is dropped when it explains the frames worse by this many squared sigmas.
_REFUTED = 50.0
_OUTLIER_SIGMAS = 5.0
_CELLS = 4
#: Calibrated against true motion.
_CALIBRATION = 0.025
_CAUCHY_WIDTH = 2.0  # in sigmas
_ROUNDS = 8
_SETTLED = 0.05  # a step's squared length, in standard deviations
_DAMPING = 1e-6 * np.eye(8)


@dataclass(frozen=True, eq=False)
class Plane:
    """One account of a reference frame and the plane before it. A tilt (2,) moves the normal along the other axes."""

    camera_from_world: Array
    #: Columns (3, 3): two directions in the plane, and the normal, which points away from the camera.
    axes: Array
    distance: float
    #: (2, 2) of a tilt.
    covariance: Array
    #: (7, 2) how the pose's twist and the distance's logarithm go with a tilt, since the same images gave them all.
    coupling: Array
    #: How badly this account explains the reference frames so far, as a sum of squared sigmas.
    cost: float = 0.0

    @classmethod
    def facing(cls, camera_from_world: Array, distance: float) -> "Plane":
        """Return a plane of which only the distance is known."""
        return cls(camera_from_world, np.eye(3), distance, _FIRST_TILT_RAD**2 * np.eye(2), np.zeros((7, 2)))

    @property
    def vague(self) -> bool:
        """Whether the normal may be so far off that refining it could find the wrong solution."""
        return bool(np.trace(self.covariance) > _SAME_RAD**2)

    def tilted(self, tilt: Array) -> Array:
        """Return the axes (3, 3) after a tilt."""
        return self.axes @ cv2.Rodrigues(np.array([-tilt[1], tilt[0], 0.0]))[0]

    def tilt_to(self, normal: Array) -> Array:
        """Return the tilt (2,) that leads to a unit normal."""
        x, y, z = normal @ self.axes
        sine = np.hypot(x, y) + 1e-12
        return np.array([x, y]) * np.arctan2(sine, z) / sine

    def scaled(self, centre: Array, factor: float) -> "Plane":
        """Return the plane after the world has grown about a point (3,)."""
        pose, coupling = self.camera_from_world.copy(), self.coupling.copy()
        pose[:3, 3] = factor * pose[:3, 3] + (factor - 1) * pose[:3, :3] @ centre
        coupling[:3] *= factor
        return replace(self, camera_from_world=pose, distance=factor * self.distance, coupling=coupling)


@dataclass(frozen=True, eq=False)
class PlaneFit:
    """A frame against the reference."""

    prior: Plane
    #: `camera_from_reference`, with the plane's distance as the unit of length.
    motion: Array
    tilt: Array
    #: The reference's axes after that tilt.
    axes: Array
    #: (8, 8) of a twist on the motion, and the tilt.
    covariance: Array
    #: (2, N) in sigmas.
    misses: Array
    cost: float

    @property
    def inliers(self) -> Array:
        """Which rays (N,) lie on the plane."""
        return (self.misses * self.misses).sum(0) < _OUTLIER_SIGMAS**2

    def step_since(self, homography: Array) -> Array:
        """Return `camera_from_earlier`, in the world's lengths, for a frame with a homography from this reference."""
        step = self.motion @ invert(motion_from(homography, self.axes[:, 2]))
        step[:3, 3] *= self.prior.distance
        return step

    def pose_covariance(self, distance: float, pixels: Array) -> Array:
        """Return the solver's covariance (6, 6) for a `Measurement`, scaled by the noise that the inliers (M, 2) show.

        Residuals are summed over cells of the image first, so that errors which neighbours share count in full.
        """
        cells = ((pixels - pixels.min(0)) * _CELLS / (np.ptp(pixels, axis=0) + 1)).astype(np.intp) @ (1, _CELLS)
        counts, lengths = np.bincount(cells), np.repeat([distance, 1.0], 3)
        shared = sum(np.bincount(cells, misses) ** 2 for misses in self.misses[:, self.inliers]) / np.maximum(counts, 1)
        noise = shared.sum() / max(2 * np.count_nonzero(counts) - 8, 1)
        return self.covariance[:6, :6] * np.outer(lengths, lengths) * noise * _CALIBRATION

    def homography(self) -> Array:
        """Return the matrix (3, 3) that takes the reference's rays to the frame's."""
        return self.motion[:3, :3] + np.outer(self.motion[:3, 3], self.axes[:, 2])

    def plane(self) -> Plane:
        """Return the plane as the frame sees it, to serve as the next reference."""
        prior, rotation = self.prior, self.motion[:3, :3]
        shift, axes = prior.coupling @ self.tilt, rotation @ self.axes
        distance, travel = prior.distance * np.exp(shift[6]), self.motion[:3, 3] @ axes
        moved, height = make_pose(rotation, distance * self.motion[:3, 3]), max(1 + travel[2], 1e-3)
        by_tilt, by_rest = np.zeros((2, 8)), np.zeros((7, 8))
        by_tilt[:, 3:6], by_tilt[:, 6:] = (axes[:, 1], -axes[:, 0]), np.eye(2)
        by_rest[:6, :6], by_rest[:6, 6:] = np.diag([distance] * 3 + [1] * 3), adjoint(moved) @ prior.coupling[:6]
        by_rest[6, :3], by_rest[6, 6:] = axes[:, 2] / height, prior.coupling[6] + travel[:2] / height
        spread = self.covariance @ by_tilt.T
        covariance = by_tilt @ spread + _BEND_RAD**2 * np.hypot(*travel[:2]) * np.eye(2)
        pose = moved @ se3_exp(shift[:6]) @ prior.camera_from_world
        return Plane(pose, axes, distance * height, covariance, by_rest @ spread @ np.linalg.inv(covariance), self.cost)


def solve_plane(
    priors: list[Plane], homography: Array, inliers: Array, rays: Array, observed: Array, sqrt_info: Array
) -> list[PlaneFit]:
    """Return the best solution near a homography, and then one with another normal if the frames still allow it.

    A homography has two solutions. The false one's normal follows the direction of travel, so it falls out with its
    own past once that direction changes. `inliers` (N,) are the homography's. For the rest see `linearize`.
    """
    fits = []
    for prior in priors:
        starts = [(motion_from(homography, prior.axes[:, 2]), prior.axes[:, 2])]
        solutions = decompose_homography(homography, rays[:2, inliers].T) if prior.vague else []
        if solutions and np.linalg.norm(solutions[0][0][:3, 3]) > _CLEAR_PARALLAX:
            starts = solutions
        fits += [_refine(prior, motion, prior.tilt_to(normal), rays, observed, sqrt_info) for motion, normal in starts]
    best, *others = sorted(fits, key=lambda fit: fit.cost)
    rivals = [fit for fit in others if fit.axes[:, 2] @ best.axes[:, 2] < np.cos(_SAME_RAD)]
    return [best] + [fit for fit in rivals[:1] if fit.cost < best.cost + _REFUTED]


def motion_from(homography: Array, normal: Array) -> Array:
    """Return the motion, as in `PlaneFit`, of a homography whose plane is known."""
    within = homography - np.outer(homography @ normal, normal)
    rotation = nearest_rotation(within)
    return make_pose(rotation, (homography * 2 / (rotation * within).sum() - rotation) @ normal)


def linearize(motion: Array, axes: Array, rays: Array, observed: Array, sqrt_info: Array) -> tuple[Array, Array]:
    """Return the residuals (2, N) of reference rays (3, N), and their derivatives (8, 2, N) by a twist and a tilt.

    Observations and `sqrt_info` are those of `geometry.reprojection`. A ray that misses the plane is far off.
    """
    along = axes.T @ rays
    predicted, inverse_z = project(motion @ np.vstack([rays, along[2]]))
    jacobian, seen = np.empty((8, 2, rays.shape[1])), (inverse_z > 0) & (along[2] > 0)
    jacobian[:6] = pose_jacobian(predicted, sqrt_info)[:, :2]
    by_inverse_z = np.einsum("t,trn->rn", motion[:3, 3], jacobian[:3]) / np.where(seen, along[2], np.inf)
    jacobian[6:] = along[:2, None] * by_inverse_z
    return np.where(seen, residuals(predicted, observed, sqrt_info)[:2], 1e3), jacobian


def _refine(prior: Plane, motion: Array, tilt: Array, rays: Array, observed: Array, sqrt_info: Array) -> PlaneFit:
    """Refine a motion and a tilt by robust Gauss-Newton. See `linearize`."""
    stiffness, move, settled = np.linalg.inv(prior.covariance), np.eye(4), False
    for done in range(_ROUNDS + 1):
        misses, jacobian = linearize(motion, axes := prior.tilted(tilt), rays, observed, sqrt_info)
        squared = (misses * misses).sum(0)
        if settled or done == _ROUNDS:
            break
        # The loss is as wide as the better points' errors, so that a poor start does not make outliers of them all.
        width = max(_CAUCHY_WIDTH**2, float(np.partition(squared, len(squared) // 4)[len(squared) // 4]))
        weighted = (jacobian * (width / (width + squared) / _REDUNDANCY)).reshape(8, -1)
        information, gradient = weighted @ jacobian.reshape(8, -1).T + _DAMPING, weighted @ misses.ravel()
        information[6:, 6:] += stiffness
        gradient[6:] += stiffness @ tilt
        covariance = np.linalg.inv(information)
        step = -covariance @ gradient
        move[:3, :3], move[:3, 3] = cv2.Rodrigues(step[3:6])[0], step[:3]
        motion, tilt, settled = move @ motion, tilt + step[6:], -gradient @ step < _SETTLED
    misfit = _CAUCHY_WIDTH**2 * np.log1p(squared / _CAUCHY_WIDTH**2).sum() / _REDUNDANCY
    cost = prior.cost + misfit + tilt @ stiffness @ tilt
    return PlaneFit(prior, motion, tilt, axes, covariance, misses, cost)
