"""The window's one optimiser: Levenberg-Marquardt over a few poses, their points, and any further factors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import se3_exp
from vo_ros.odometry.window.normal_equations import NormalEquations
from vo_ros.odometry.window.reprojection_factor import Bundle, Linearization

_FLAT = 0.01  # of the cost
_MOST_ROUNDS = 12


class Factor(Protocol):
    """A cost on the poses (K, 4, 4) alone."""

    def cost(self, poses: Array) -> float:
        """Return the cost at some poses."""

    def add_to(self, system: NormalEquations, poses: Array, fixed: int) -> None:
        """Add its terms at some poses, of which the first `fixed` do not move."""


class Linearized(Protocol):
    """The factor that ties the points to the poses, at one value of its unknowns."""

    poses: Array
    states: Array
    cost: float

    @property
    def errors(self) -> Array:
        """As in `Adjusted`."""

    def normal_equations(self, fixed: int) -> NormalEquations:
        """Return the system for all but the first `fixed` poses, and after them for any unknowns of its own."""

    def moved(self, poses: Array, states: Array, steps: Array) -> "Linearized":
        """Return it at other poses and states, after its own unknowns have taken some steps."""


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
    #: How far the factor's own unknowns have moved.
    own_steps: Array


def adjust(
    bundle: Bundle,
    poses: Array,
    states: Array,
    fixed: int,
    settled: float,
    hurry: Callable[[], bool] | None = None,
    factors: Sequence[Factor] = (),
) -> Adjusted:
    """Move the states and all but the first `fixed` poses to lower the robust cost.

    It ends when a round gains less than the share `settled` of the cost, or when `hurry` says so.
    """
    return descend(Linearization(bundle, poses, states), fixed, settled, hurry, factors)


def descend(
    point: Linearized, fixed: int, settled: float, hurry: Callable[[], bool] | None, factors: Sequence[Factor]
) -> Adjusted:
    """Like `adjust`, for any factor between the poses and the points."""
    poses, free, damping, system = point.poses, 6 * (len(point.poses) - fixed), 1e-5, None
    taken = []
    extra = sum(factor.cost(poses) for factor in factors)
    for _ in range(_MOST_ROUNDS):
        if system is None:
            system = point.normal_equations(fixed)
            for factor in factors:
                factor.add_to(system, point.poses, fixed)
        steps, state_steps, root = system.solve(damping)
        moved = np.concatenate([poses[:fixed], se3_exp(steps[:free].reshape(-1, 6)) @ point.poses[fixed:]])
        trial = point.moved(moved, point.states + state_steps, steps[free:])
        trial_extra = sum(factor.cost(moved) for factor in factors)
        gain = point.cost + extra - trial.cost - trial_extra
        taken.append((gain > 0) * steps[free:])
        if gain > 0:
            point, extra, damping, system = trial, trial_extra, damping / 10, None
        else:
            damping = max(damping * 30, 1e-3)
        size = point.cost or abs(extra)  # without points, the further factors are all there is
        if -_FLAT * size <= gain <= settled * size or (hurry is not None and hurry()):
            break
    covariances = np.einsum("ijn,ikn->jkn", root, root)
    return Adjusted(point.poses, point.states, covariances, point.errors, point.cost, np.sum(taken, axis=0))


def weigh_evidence(point: Linearization, slopes: Array) -> tuple[Array, Array]:
    """Return the cost's gradient (P,) and curvature (P, P) in further unknowns, with the poses and states following.

    `slopes` (P, 3, K, N) are the residuals' derivatives by those unknowns.
    """
    schur, gradient = point.normal_equations(1, slopes).reduce(1e-8)[:2]
    free = len(schur) - len(slopes)
    through_poses = np.linalg.solve(schur[:free, :free], schur[:free, free:]).T
    return gradient[free:] - through_poses @ gradient[:free], schur[free:, free:] - through_poses @ schur[:free, free:]
