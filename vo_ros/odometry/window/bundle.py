"""The window's one optimiser: Levenberg-Marquardt over a few poses, their points, and any further factors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import se3_exp
from vo_ros.odometry.window.pose_factor import PoseFactor
from vo_ros.odometry.window.reprojection_factor import Bundle, Linearization

_FLAT = 0.01  # of the cost
_MOST_ROUNDS = 12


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


def adjust(
    bundle: Bundle,
    poses: Array,
    states: Array,
    fixed: int,
    settled: float,
    hurry: Callable[[], bool] | None = None,
    factors: Sequence[PoseFactor] = (),
) -> Adjusted:
    """Move the states and all but the first `fixed` poses to lower the robust cost.

    It ends when a round gains less than the share `settled` of the cost, or when `hurry` says so.
    """
    point, damping, system = Linearization(bundle, poses, states), 1e-5, None
    extra = sum(factor.cost(poses) for factor in factors)
    for _ in range(_MOST_ROUNDS):
        if system is None:
            system = point.normal_equations(fixed)
            for factor in factors:
                factor.add_to(system, point.poses, fixed)
        steps, state_steps, root = system.solve(damping)
        moved = np.concatenate([poses[:fixed], se3_exp(steps.reshape(-1, 6)) @ point.poses[fixed:]])
        trial = Linearization(bundle, moved, point.states + state_steps)
        trial_extra = sum(factor.cost(moved) for factor in factors)
        gain = point.cost + extra - trial.cost - trial_extra
        if gain > 0:
            point, extra, damping, system = trial, trial_extra, damping / 10, None
        else:
            damping = max(damping * 30, 1e-3)
        if -_FLAT * point.cost <= gain <= settled * point.cost or (hurry is not None and hurry()):
            break
    return Adjusted(point.poses, point.states, np.einsum("ijn,ikn->jkn", root, root), point.errors, point.cost)


def weigh_evidence(point: Linearization, slopes: Array) -> tuple[Array, Array]:
    """Return the cost's gradient (P,) and curvature (P, P) in further unknowns, with the poses and states following.

    `slopes` (P, 3, K, N) are the residuals' derivatives by those unknowns.
    """
    schur, gradient = point.normal_equations(1, slopes).reduce(1e-8)[:2]
    free = len(schur) - len(slopes)
    through_poses = np.linalg.solve(schur[:free, :free], schur[:free, free:]).T
    return gradient[free:] - through_poses @ gradient[:free], schur[free:, free:] - through_poses @ schur[:free, free:]
