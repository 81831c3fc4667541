"""What every node's output must satisfy. The process tests and the launch tests both assert it."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from vo_ros.geometry.pose import invert
from vo_ros.messages.names import BASE_FROM_OPTICAL
from vo_ros.messages.transforms import pose_from_message, stamp_ns
from vo_ros.recordings.trajectory import Trajectory
from vo_ros.report.metrics import evaluate_run


def later(frames, seconds):
    return [replace(frame, stamp_ns=frame.stamp_ns + round(seconds * 1e9)) for frame in frames]


def poses(odom):
    return np.array([pose_from_message(message.pose.pose) for message in odom])


def twists(odom):
    parts = [(message.twist.twist.linear, message.twist.twist.angular) for message in odom]
    return np.array([[v.x, v.y, v.z, w.x, w.y, w.z] for v, w in parts])


def steps(odom):
    return np.linalg.norm(np.diff(poses(odom)[:, :3, 3], axis=0), axis=1)


def true_poses(ground_truth, odom, base_from_camera=BASE_FROM_OPTICAL):
    """The base's true poses at the messages' stamps, from where it was at the first."""
    stamps_ns = np.array([stamp_ns(message) for message in odom])
    bases = ground_truth.at(stamps_ns).poses @ invert(base_from_camera)
    return invert(bases[0]) @ bases


def assert_follows(odom, ground_truth, base_from_camera=BASE_FROM_OPTICAL, share=0.03):
    """With no alignment but the first pose, the positions are right to a share of the distance."""
    expected, got = true_poses(ground_truth, odom, base_from_camera)[:, :3, 3], poses(odom)
    errors = np.linalg.norm((invert(got[0]) @ got)[:, :3, 3] - expected, axis=1)
    assert len(odom) > 2 and errors.max() < share * np.linalg.norm(expected[-1])


def aligned_error(odom, ground_truth, with_scale):
    """The RMSE of the camera's positions after one alignment, in metres."""
    estimate = Trajectory(np.array([stamp_ns(message) for message in odom]), poses(odom) @ BASE_FROM_OPTICAL)
    return evaluate_run(ground_truth, estimate, with_scale).figures["ate_m"]


def assert_one_parent_each(bench):
    parents = defaultdict(set)
    for link in bench.links() + bench.links("/tf_static"):
        parents[link.child_frame_id].add(link.header.frame_id)
    assert parents and all(len(names) == 1 for names in parents.values()), parents


def assert_contract(bench, base="camera_link"):
    """The poses are sound and start at identity, /tf repeats them, and the landmarks are a proper cloud."""
    odom = bench.odom
    assert {(message.header.frame_id, message.child_frame_id) for message in odom} == {("odom", base)}
    assert (np.diff([stamp_ns(message) for message in odom]) > 0).all()
    np.testing.assert_allclose(poses(odom)[0], np.eye(4), atol=1e-9)
    assert np.isfinite(twists(odom)).all()
    for message in odom:
        turn = message.pose.pose.orientation
        assert abs(np.linalg.norm([turn.x, turn.y, turn.z, turn.w]) - 1) < 1e-9
        for covariance in np.reshape([message.pose.covariance, message.twist.covariance], (2, 6, 6)):
            assert (covariance == covariance.T).all() and np.linalg.eigvalsh(covariance)[0] > 0
    assert sum(odom[-1].pose.covariance[:15:7]) > sum(odom[1].pose.covariance[:15:7])

    def sent():
        return {stamp_ns(link): link for link in bench.links() if link.child_frame_id == base}

    bench.until(lambda: stamp_ns(odom[-1]) in sent())
    links = sent()
    for message, pose in zip(odom, poses(odom), strict=True):
        np.testing.assert_allclose(pose_from_message(links[stamp_ns(message)].transform), pose, atol=1e-9)
    assert_one_parent_each(bench)

    cloud = bench.until(lambda: bench.heard["landmarks"])[-1]
    assert cloud.header.frame_id == "odom" and [field.name for field in cloud.fields] == ["x", "y", "z", "intensity"]
    rows = np.frombuffer(cloud.data, "<f4").reshape(cloud.width, 4)
    assert len(rows) > 20 and np.isfinite(rows).all()


def assert_tracks_the_scene(bench, recording):
    """A node that the player fed with a rendered recording kept the contract, and followed the ground truth."""
    assert_contract(bench)
    assert len(bench.odom) >= 0.7 * recording.length
    distance = recording.groundtruth.travelled()[-1]
    assert aligned_error(bench.odom, recording.groundtruth, recording.mode in ("mono", "planar")) < 0.02 * distance
