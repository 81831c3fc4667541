"""The factor between poses and points: where each keyframe saw each point, and at what depth.

Observations form a dense table of poses by points, with zero square-root information where there is none. For a short
window that is faster in NumPy than any list of pairs.
"""

from dataclasses import dataclass

import numpy as np

from vo_ros import kernel
from vo_ros.arrays import Array
from vo_ros.geometry.reprojection import pose_jacobian, project, ray_jacobian, residuals
from vo_ros.odometry.window.normal_equations import NormalEquations

CAUCHY_WIDTH = 2.0  # in sigmas


@dataclass(frozen=True, eq=False)
class Bundle:
    """What stays fixed while K poses and N points move. `geometry.reprojection` explains the observations."""

    #: (4, 4, N). A point's state (u, v, r) is the homogeneous world point `basis @ (u, v, r, 1)`: a ray and an inverse
    #: depth in the frame where it was born, so that far points are as well behaved as near ones.
    bases: Array
    #: (3, K, N) and (4, K, N).
    observed: Array
    sqrt_info: Array
    #: (3, N) and (3, 3, N): the mean and inverse covariance of what is known of each state from elsewhere.
    prior_states: Array
    prior_information: Array
    #: Holds an inverse depth that nothing measures, in 1 / sigma squared.
    depth_damping: float

    @classmethod
    def empty(cls, poses: int) -> "Bundle":
        """Return a bundle without points, for a number of poses that other factors hold."""
        shapes = (4, 4, 0), (3, poses, 0), (4, poses, 0), (3, 0), (3, 3, 0)
        bases, observed, sqrt_info, prior_states, prior_information = map(np.zeros, shapes)
        return cls(bases, observed, sqrt_info, prior_states, prior_information, 0.0)


class Linearization:
    """A bundle's residuals at given poses (K, 4, 4) and states (3, N), and their derivatives on demand."""

    def __init__(self, bundle: Bundle, poses: Array, states: Array) -> None:
        self.bundle, self.poses, self.states = bundle, poses, states
        world = np.einsum("ijn,jn->in", bundle.bases[:, :3], states) + bundle.bases[:, 3]
        self.predicted, self.inverse_z = project((poses @ world).swapaxes(0, 1))
        self.residuals = residuals(self.predicted, bundle.observed, bundle.sqrt_info)
        self.errors = np.einsum("rkn,rkn->kn", self.residuals, self.residuals)
        self.errors[(self.inverse_z == 0) & (bundle.sqrt_info[0] > 0)] = np.inf
        offsets = states - bundle.prior_states
        self.prior_gradient = np.einsum("ijn,jn->in", bundle.prior_information, offsets)
        losses = np.log1p(np.minimum(self.errors, 1e6) / CAUCHY_WIDTH**2)
        self.cost = float(CAUCHY_WIDTH**2 * losses.sum() + np.vdot(offsets, self.prior_gradient))

    def moved(self, poses: Array, states: Array, steps: Array) -> "Linearization":
        """Return the bundle at other poses and states. It has no unknowns of its own to take `steps`."""
        return Linearization(self.bundle, poses, states)

    def jacobians(self, weights: Array) -> tuple[Array, Array]:
        """Return the derivatives by each pose (6, 3, K, N) and by each state (3, 3, K, N), times weights (K, N)."""
        return self._jacobians(self.bundle.sqrt_info * weights)

    def ray_jacobians(self) -> tuple[Array, Array]:
        """Return the derivatives of x/z and y/z themselves by each pose (6, 2, K, N) and each state (3, 2, K, N)."""
        by_pose, by_state = self._jacobians(np.multiply.outer([1.0, 0, 1, 0], self.inverse_z > 0))
        return by_pose[:, :2], by_state[:, :2]

    def _jacobians(self, sqrt_info: Array) -> tuple[Array, Array]:
        moves = (self.poses[:, :3].swapaxes(0, 1).reshape(-1, 4) @ self.bundle.bases[:, :3].reshape(4, -1)).reshape(
            3, len(self.poses), 3, -1
        )
        by_state = np.einsum("crkn,ckjn->jrkn", ray_jacobian(self.predicted, sqrt_info * self.inverse_z), moves)
        by_state[2, 2] += sqrt_info[3] * self.inverse_z
        return pose_jacobian(self.predicted, sqrt_info), by_state

    def robust_weights(self) -> Array:
        """Return the factor (K, N) by which the Cauchy loss scales each residual."""
        return CAUCHY_WIDTH / np.sqrt(CAUCHY_WIDTH**2 + self.errors)

    def normal_equations(self, fixed: int, slopes: "Array | None" = None) -> NormalEquations:
        """Return the system for all but the first `fixed` poses, and further unknowns with `slopes` (P, 3, K, N)."""
        bundle, weights = self.bundle, self.robust_weights()
        size = 6 * (len(self.poses) - fixed) + (0 if slopes is None else len(slopes))
        system = NormalEquations(size, bundle.prior_information.copy(), self.prior_gradient.copy())
        system.states[2, 2] += bundle.depth_damping
        if not self.states.size:
            return system
        if kernel.compiled and slopes is None:
            given = self.poses, bundle.bases, self.predicted, self.inverse_z, self.residuals, bundle.sqrt_info
            blocks = system.states, system.state_gradient, system.shared, system.shared_gradient, system.cross
            kernel.compiled.accumulate(*map(np.ascontiguousarray, (*given, weights)), fixed, *blocks)
        else:
            self._accumulate(system, weights, fixed, slopes)
        return system

    def _accumulate(self, system: NormalEquations, weights: Array, fixed: int, slopes: "Array | None") -> None:
        by_pose, by_state = self.jacobians(weights)
        by_pose, weighted = by_pose[:, :, fixed:], self.residuals * weights
        system.states += np.einsum("irkn,jrkn->ijn", by_state, by_state)
        system.state_gradient += np.einsum("irkn,rkn->in", by_state, weighted)

        count = by_pose.shape[2]
        free, diagonal = 6 * count, np.arange(6 * count).reshape(count, 6)
        cross = system.cross[:free].reshape(count, 6, *self.states.shape)
        np.einsum("irkn,jrkn->kijn", by_pose, by_state[:, :, fixed:], out=cross)
        rows = by_pose.transpose(2, 0, 1, 3).reshape(count, 6, self.states.size)
        system.shared[diagonal[:, :, None], diagonal[:, None]] = rows @ rows.copy().swapaxes(1, 2)
        system.shared_gradient[:free] = np.einsum("irkn,rkn->ki", by_pose, weighted[:, fixed:]).ravel()
        if slopes is not None:
            by_extra = slopes * weights
            flat = by_extra.reshape(len(by_extra), -1)
            np.einsum("prkn,jrkn->pjn", by_extra, by_state, out=system.cross[free:])
            columns = by_extra[:, :, fixed:].transpose(2, 0, 1, 3).reshape(count, len(flat), self.states.size)
            mixed = (rows @ columns.swapaxes(1, 2)).reshape(free, len(flat))
            system.shared[:free, free:], system.shared[free:, :free] = mixed, mixed.T
            system.shared[free:, free:] = flat @ flat.T
            system.shared_gradient[free:] = flat @ weighted.ravel()
