"""Bundle adjustment of a few poses and their points: Levenberg-Marquardt with the Schur complement.

Observations form a dense table of poses by points, with zero square-root information where there is none. For a short
window that is faster in NumPy than any list of pairs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from vo_ros import kernel
from vo_ros.arrays import Array
from vo_ros.geometry.pose import se3_exp
from vo_ros.geometry.reprojection import pose_jacobian, project, ray_jacobian, residuals

_CAUCHY_WIDTH = 2.0  # in sigmas
_FLAT = 0.01  # of the cost
_MOST_ROUNDS = 12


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


@dataclass(frozen=True, eq=False)
class Adjusted:
    """The result of `adjust`."""

    #: (K, 4, 4) `camera_from_world` and (3, N).
    poses: Array
    states: Array
    #: (3, 3, N) of each state, if the poses were exact.
    covariances: Array
    #: (K, N) squared, in sigmas. Infinite for a point behind a camera that saw it.
    errors: Array
    cost: float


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
        losses = np.log1p(np.minimum(self.errors, 1e6) / _CAUCHY_WIDTH**2)
        self.cost = float(_CAUCHY_WIDTH**2 * losses.sum() + np.vdot(offsets, self.prior_gradient))

    def jacobians(self, weights: Array) -> tuple[Array, Array]:
        """Return the derivatives by each pose (6, 3, K, N) and by each state (3, 3, K, N), times weights (K, N)."""
        sqrt_info = self.bundle.sqrt_info * weights
        moves = (self.poses[:, :3].swapaxes(0, 1).reshape(-1, 4) @ self.bundle.bases[:, :3].reshape(4, -1)).reshape(
            3, len(self.poses), 3, -1
        )
        by_state = np.einsum("crkn,ckjn->jrkn", ray_jacobian(self.predicted, sqrt_info * self.inverse_z), moves)
        by_state[2, 2] += sqrt_info[3] * self.inverse_z
        return pose_jacobian(self.predicted, sqrt_info), by_state

    def robust_weights(self) -> Array:
        """Return the factor (K, N) by which the Cauchy loss scales each residual."""
        return _CAUCHY_WIDTH / np.sqrt(_CAUCHY_WIDTH**2 + self.errors)


def adjust(
    bundle: Bundle, poses: Array, states: Array, fixed: int, settled: float, hurry: Callable[[], bool] | None = None
) -> Adjusted:
    """Move the states and all but the first `fixed` poses to lower the robust cost.

    It ends when a round gains less than the share `settled` of the cost, or when `hurry` says so.
    """
    point, damping, system = Linearization(bundle, poses, states), 1e-5, None
    for _ in range(_MOST_ROUNDS):
        system = system or _NormalEquations(point, fixed)
        steps, state_steps, root = system.solve(damping)
        moved = np.concatenate([poses[:fixed], se3_exp(steps.reshape(-1, 6)) @ point.poses[fixed:]])
        trial = Linearization(bundle, moved, point.states + state_steps)
        gain = point.cost - trial.cost
        if gain > 0:
            point, damping, system = trial, damping / 10, None
        else:
            damping = max(damping * 30, 1e-3)
        if -_FLAT * point.cost <= gain <= settled * point.cost or (hurry is not None and hurry()):
            break
    return Adjusted(point.poses, point.states, np.einsum("ijn,ikn->jkn", root, root), point.errors, point.cost)


def weigh_evidence(point: Linearization, slopes: Array) -> tuple[Array, Array]:
    """Return the cost's gradient (P,) and curvature (P, P) in further unknowns, with the poses and states following.

    `slopes` (P, 3, K, N) are the residuals' derivatives by those unknowns.
    """
    schur, gradient = _NormalEquations(point, 1, slopes).reduce(1e-8)[:2]
    free = len(schur) - len(slopes)
    through_poses = np.linalg.solve(schur[:free, :free], schur[:free, free:]).T
    return gradient[free:] - through_poses @ gradient[:free], schur[free:, free:] - through_poses @ schur[:free, free:]


class _NormalEquations:
    """The blocks of J'J and J'r. The shared unknowns are the free poses' twists and then those of `slopes`."""

    def __init__(self, point: Linearization, fixed: int, slopes: "Array | None" = None) -> None:
        bundle, weights = point.bundle, point.robust_weights()
        size = 6 * (len(point.poses) - fixed) + (0 if slopes is None else len(slopes))
        self._states, self._state_gradient = bundle.prior_information.copy(), point.prior_gradient.copy()
        self._states[2, 2] += bundle.depth_damping
        self._shared, self._shared_gradient = np.zeros((size, size)), np.zeros(size)
        self._cross = np.zeros((size, *point.states.shape))
        if kernel.compiled and slopes is None:
            given = point.poses, bundle.bases, point.predicted, point.inverse_z, point.residuals, bundle.sqrt_info
            blocks = self._states, self._state_gradient, self._shared, self._shared_gradient, self._cross
            kernel.compiled.accumulate(*map(np.ascontiguousarray, (*given, weights)), fixed, *blocks)
        else:
            self._accumulate(point, weights, fixed, slopes)

    def _accumulate(self, point: Linearization, weights: Array, fixed: int, slopes: "Array | None") -> None:
        by_pose, by_state = point.jacobians(weights)
        by_pose, weighted = by_pose[:, :, fixed:], point.residuals * weights
        self._states += np.einsum("irkn,jrkn->ijn", by_state, by_state)
        self._state_gradient += np.einsum("irkn,rkn->in", by_state, weighted)

        count = by_pose.shape[2]
        free, diagonal = 6 * count, np.arange(6 * count).reshape(count, 6)
        cross = self._cross[:free].reshape(count, 6, *point.states.shape)
        np.einsum("irkn,jrkn->kijn", by_pose, by_state[:, :, fixed:], out=cross)
        rows = by_pose.transpose(2, 0, 1, 3).reshape(count, 6, point.states.size)
        self._shared[diagonal[:, :, None], diagonal[:, None]] = rows @ rows.copy().swapaxes(1, 2)
        self._shared_gradient[:free] = np.einsum("irkn,rkn->ki", by_pose, weighted[:, fixed:]).ravel()
        if slopes is not None:
            by_extra = slopes * weights
            flat = by_extra.reshape(len(by_extra), -1)
            np.einsum("prkn,jrkn->pjn", by_extra, by_state, out=self._cross[free:])
            columns = by_extra[:, :, fixed:].transpose(2, 0, 1, 3).reshape(count, len(flat), point.states.size)
            mixed = (rows @ columns.swapaxes(1, 2)).reshape(free, len(flat))
            self._shared[:free, free:], self._shared[free:, :free] = mixed, mixed.T
            self._shared[free:, free:] = flat @ flat.T
            self._shared_gradient[free:] = flat @ weighted.ravel()

    def reduce(self, damping: float) -> tuple[Array, Array, Array, Array, Array]:
        """Eliminate the states. Returns the Schur complement, its gradient, and what `solve` needs to go back."""
        root = _inverse_root(self._states * (1 + damping * np.eye(3)[:, :, None]) + 1e-6 * np.eye(3)[:, :, None])
        gradient = np.einsum("ijn,jn->in", root, self._state_gradient)
        reduced = np.einsum("ijn,pjn->pin", root, self._cross).reshape(len(self._cross), gradient.size)
        schur = self._shared + np.diag(damping * self._shared.diagonal() + 1e-6) - reduced @ reduced.T
        return schur, self._shared_gradient - reduced @ gradient.ravel(), root, reduced, gradient

    def solve(self, damping: float) -> tuple[Array, Array, Array]:
        """Return the shared steps, the states' steps (3, N), and their blocks' inverse roots."""
        schur, shared_gradient, root, reduced, gradient = self.reduce(damping)
        steps = np.zeros(len(schur))
        if len(schur):
            _, solved, failed = lapack.dposv(schur, -shared_gradient)
            steps = steps if failed else solved
        gradient += (steps @ reduced).reshape(gradient.shape)
        return steps, -np.einsum("ijn,in->jn", root, gradient), root


def _inverse_root(matrices: Array) -> Array:
    """Return the inverse of the lower Cholesky factor of symmetric matrices (3, 3, N)."""
    root = np.zeros_like(matrices)
    root[0, 0] = matrices[0, 0] ** -0.5
    l10, l20 = matrices[1:, 0] * root[0, 0]
    root[1, 1] = np.maximum(matrices[1, 1] - l10 * l10, 1e-12) ** -0.5
    l21 = (matrices[2, 1] - l20 * l10) * root[1, 1]
    root[2, 2] = np.maximum(matrices[2, 2] - l20 * l20 - l21 * l21, 1e-12) ** -0.5
    root[1, 0] = -l10 * root[0, 0] * root[1, 1]
    root[2, 1] = -l21 * root[1, 1] * root[2, 2]
    root[2, 0] = -(l20 * root[0, 0] + l21 * root[1, 0]) * root[2, 2]
    return root
