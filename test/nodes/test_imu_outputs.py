"""`odom` against gravity, and the state between frames. Needs no ROS."""

import numpy as np
import pytest

from vo_ros.geometry.pose import adjoint, invert, make_pose, se3_exp
from vo_ros.geometry.rotation import euler_from_matrix, matrix_from_euler, so3_exp, so3_log
from vo_ros.messages.names import BASE_FROM_OPTICAL
from vo_ros.nodes.odometry.outputs.base_motion import BaseMotion, BaseState
from vo_ros.nodes.odometry.outputs.propagation import Propagation
from vo_ros.odometry.frame import Estimate
from vo_ros.odometry.inertial.state import InertialState

DOWN = np.array([0, 0, -9.81])
CAMERA_DOWN = BASE_FROM_OPTICAL[:3, :3].T @ DOWN


def update(motion, seconds, gravity, pose=None):
    estimate = Estimate(round(seconds * 1e9), "tracking", "", np.eye(4) if pose is None else pose, gravity=gravity)
    return motion.update(estimate, estimate.stamp_ns, "base", BASE_FROM_OPTICAL)


@pytest.mark.parametrize("angles", [(0, 0, 0), (0.4, -0.7, 0), (np.pi, 0, 0), (3.0, 0.2, 0), (0, np.pi / 2, 0)])
def test_the_first_pose_has_the_true_roll_and_pitch_and_no_heading(angles):
    attitude, motion = matrix_from_euler(np.array(angles, float)), BaseMotion(planar=False)
    state = update(motion, 0, BASE_FROM_OPTICAL[:3, :3].T @ attitude.T @ DOWN)
    np.testing.assert_allclose(state.pose, make_pose(attitude, np.zeros(3)), atol=1e-9)
    assert motion.level


@pytest.mark.parametrize("first", [CAMERA_DOWN, None])
def test_later_gravity_is_blended_in_about_the_present_position(first):
    motion, far = BaseMotion(planar=False), make_pose(np.eye(3), np.array([0, 0, 100.0]))
    update(motion, 0, first)
    assert motion.level == (first is not None)
    gravity = so3_exp(np.array([0.3, 0, 0.1])) @ CAMERA_DOWN
    poses = np.array([update(motion, index / 20, gravity if index > 1 else first, far).pose for index in range(1, 160)])
    np.testing.assert_allclose(poses[:, :3, 3], [[100, 0, 0]] * len(poses), atol=1e-9)
    turns = np.linalg.norm(so3_log((invert(poses[:-1]) @ poses[1:])[:, :3, :3]), axis=1)
    assert np.degrees(turns.max()) < 0.501
    np.testing.assert_allclose(motion.odom_from_world[:3, :3] @ gravity, DOWN, atol=1e-3)
    assert motion.level and motion.anchorings == 1


def test_a_set_pose_keeps_its_position_and_heading_and_gravity_gives_the_rest():
    motion = BaseMotion(planar=False)
    update(motion, 0, CAMERA_DOWN)
    motion.place(make_pose(matrix_from_euler(np.array([0.3, 0.2, 1.0])), np.array([1.0, 2, 3])), np.zeros((6, 6)))
    pose = update(motion, 0.1, CAMERA_DOWN).pose
    np.testing.assert_allclose([*pose[:3, 3], *euler_from_matrix(pose[:3, :3])], [1, 2, 3, 0, 0, 1], atol=1e-9)
    assert motion.anchorings == 2


TWIST = np.array([2.0, 0.3, -0.1, 0.2, -0.4, 1.5])
CAMERA_FROM_IMU, BASE_FROM_CAMERA = se3_exp(np.array([0.1, -0.2, 0.05, 1, 2, 0.5])), se3_exp(np.arange(6) / 7)
BIAS, START_NS, TIMELINE_NS = np.array([0.01, -0.02, 0.03]), 50 * 10**9, 7 * 10**9


def screw(horizon_s=2.0):
    """A base at a constant twist: its propagation, and a function from seconds to the IMU's sample."""
    base_from_imu = BASE_FROM_CAMERA @ CAMERA_FROM_IMU
    speed, turn = (adjoint(invert(base_from_imu)) @ TWIST).reshape(2, 3)
    world_from_odom = se3_exp(np.array([1, 2, 3, 0.3, 0.2, 0.1]))
    world_from_imu, gravity = world_from_odom @ base_from_imu, world_from_odom[:3, :3] @ DOWN
    time_ns = START_NS + TIMELINE_NS + 20_000_000
    state = InertialState(
        time_ns, world_from_imu, world_from_imu[:3, :3] @ speed, gravity, BIAS, 5 * BIAS, CAMERA_FROM_IMU, 0.02
    )

    def sample(seconds):
        force = np.cross(turn, speed) - DOWN @ (se3_exp(TWIST * seconds) @ base_from_imu)[:3, :3]
        return START_NS + round((seconds + 0.02) * 1e9), (*(turn + BIAS), *(force + 5 * BIAS))

    start = BaseState(START_NS, np.eye(4), 1e-6 * np.eye(6), TWIST, 1e-4 * np.eye(6))
    return Propagation(start, state, TIMELINE_NS, invert(world_from_odom), BASE_FROM_CAMERA, horizon_s), sample


def test_samples_carry_the_bases_pose_and_twist_on_with_growing_doubt():
    propagation, sample = screw()
    states = [propagation.base_state() for index in range(101) if propagation.advance(sample(index / 200))]
    assert [state.stamp_ns - START_NS for state in states] == list(range(5_000_000, 500_000_001, 5_000_000))
    np.testing.assert_allclose(states[-1].pose, se3_exp(TWIST / 2), atol=1e-4)
    np.testing.assert_allclose(states[-1].twist, TWIST, atol=1e-3)
    for name in ("pose_covariance", "twist_covariance"):
        assert (np.diff([np.trace(getattr(state, name)) for state in states]) > 0).all()


def test_propagation_skips_nan_and_ends_at_a_gap_or_its_horizon():
    propagation, sample = screw()
    assert not propagation.advance((sample(0.01)[0], (np.nan,) * 6)) and propagation.advance(sample(0.02))
    assert np.isfinite(propagation.base_state().pose).all()
    assert not propagation.advance(sample(0.4)) and propagation.ended
    propagation, sample = screw(horizon_s=0.5)
    assert sum(propagation.advance(sample(index / 10)) for index in range(1, 10)) == 5
