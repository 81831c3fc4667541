"""The base's twist under a moving head, and its covariance after time that nobody saw. Needs no ROS."""

import numpy as np
import pytest

from vo_ros.geometry.pose import invert, se3_exp, se3_log
from vo_ros.messages.names import BASE_FROM_OPTICAL
from vo_ros.nodes.odometry.outputs.base_motion import BaseMotion
from vo_ros.odometry.frame import Estimate

TWIST = np.array([2.0, 0, 0, 0, 0, 0.1])


def drive(motion, seconds, mount=lambda seconds: BASE_FROM_OPTICAL, stepped=False):
    before, now = (se3_exp(TWIST * each) @ mount(each) for each in (seconds - 0.1, seconds))
    estimate = Estimate(
        round(seconds * 1e9), "tracking", world_from_camera=now, twist=se3_log(invert(before) @ now) / 0.1
    )
    return motion.update(estimate, estimate.stamp_ns, "base", mount(seconds), stepped)


def sigmas(covariance):
    return np.sqrt(covariance.diagonal())


def test_a_heads_own_motion_is_taken_out_of_pose_and_twist():
    def head(seconds):
        return se3_exp(np.array([0.3, 0, 0.5, 0, 0.4 * seconds, np.sin(3 * seconds)])) @ BASE_FROM_OPTICAL

    motion = BaseMotion(planar=False)
    states = [drive(motion, index / 10, head) for index in range(10)]
    np.testing.assert_allclose(states[-1].pose, se3_exp(TWIST * 0.9), atol=1e-9)
    np.testing.assert_allclose([state.twist for state in states[1:]], [TWIST] * 9, atol=1e-9)


@pytest.mark.parametrize("holds", [[False], [True], [True, False]])
@pytest.mark.parametrize("gap_s", [0.1, 5, 100])
def test_a_held_pose_owns_up_to_the_unseen_time(holds, gap_s):
    motion = BaseMotion(planar=False)
    last = [drive(motion, seconds) for seconds in (0, 0.1)][-1]
    for new_core in holds:
        motion.hold(new_core)
    held, later = drive(motion, 0.1 + gap_s), drive(motion, 5.1 + gap_s)
    np.testing.assert_allclose(held.pose, last.pose, atol=1e-9)
    assert 2 * gap_s <= sigmas(held.pose_covariance)[0] <= 6 * gap_s
    assert min(0.1 * gap_s, 3) <= sigmas(held.pose_covariance)[5] <= np.pi + 1e-9
    # Ten metres on, the doubt about the heading has become one about the side.
    assert sigmas(later.pose_covariance)[1] > 9 * sigmas(held.pose_covariance)[5]
    motion.place(np.eye(4), np.zeros((6, 6)))
    assert sigmas(drive(motion, 6 + gap_s).pose_covariance).max() < 1e-5


def test_the_twist_is_in_doubt_across_a_step_of_the_clock():
    motion = BaseMotion(planar=False)
    speed_sigmas = [sigmas(drive(motion, index / 10, stepped=index == 1).twist_covariance)[0] for index in range(3)]
    assert speed_sigmas == pytest.approx([0, 2, 0], abs=1e-4)
