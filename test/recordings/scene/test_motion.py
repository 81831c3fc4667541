import cv2
import numpy as np
import pytest

from vo_ros.cli.main import main
from vo_ros.errors import InputError
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import so3_exp, so3_log
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.scene import flight_route, street, street_rig

RIG = street_rig(320, 240)
CLEAN = {"rig": RIG, "noise": 0, "depth_noise": 0}


def test_the_imu_integrates_to_the_ground_truth_of_the_flight():
    recording = street("mono", route=flight_route(121, 20), fps=20, imu=True, imu_noise=0)
    imu, poses = recording.imu(), recording.groundtruth.poses
    assert imu.stamps_ns[0] < 0 and imu.stamps_ns[-1] > 6e9
    assert 290 < np.degrees(np.linalg.norm(imu.angular_velocity, axis=1).max()) < 340
    during = (imu.stamps_ns >= 0) & (imu.stamps_ns <= 6e9)
    turning, forces = imu.angular_velocity[during], imu.acceleration[during]
    rotations = [imu.camera_from_imu[:3, :3]]
    for step in so3_exp((turning[1:] + turning[:-1]) / 400):
        rotations.append(rotations[-1] @ step)
    accelerations = np.einsum("nij,nj->ni", rotations, forces) + np.array([0, 9.81, 0])
    velocities = np.cumsum(accelerations[1:] + accelerations[:-1], 0) / 400
    position = imu.camera_from_imu[:3, 3] + (velocities.sum(0) - velocities[-1] / 2) / 200
    end = poses[-1] @ imu.camera_from_imu
    assert np.linalg.norm(so3_log(rotations[-1].T @ end[:3, :3])) < 3e-4
    assert np.linalg.norm(position - end[:3, 3]) < 0.01


@pytest.mark.parametrize("frames", [1, 2, 30])
def test_at_rest_the_imu_reads_gravity_with_noise_and_a_bias(frames):
    imu = street("mono", frames, still=True, imu=True).imu()
    np.testing.assert_allclose(imu.camera_from_imu[:3, :3] @ imu.acceleration.mean(0), [0, -9.81, 0], atol=0.2)
    assert imu.angular_velocity.std(0) == pytest.approx(0.0035, rel=0.3)
    assert 0.001 < np.linalg.norm(imu.angular_velocity.mean(0)) < 0.03


def test_the_imu_is_read_back(tmp_path):
    options = ["--imu", "--flight", "--frames=3", "--size=64x48", "--readout=0.02", "--motion-blur=0.01"]
    assert main(["render", "--out", str(tmp_path), *options]) == 0
    saved, rendered = open_recording(tmp_path).imu(), street(route=flight_route(3, 10), imu=True).imu()
    for name in ("stamps_ns", "angular_velocity", "acceleration", "camera_from_imu"):
        np.testing.assert_allclose(getattr(saved, name), getattr(rendered, name), atol=1e-8)


@pytest.mark.slow
def test_each_row_shows_its_own_instant_and_blur_is_the_mean_of_the_exposure():
    def view(time_s, **options):
        times_s = time_s + np.array([0, 0.1, 0.2])[:, None]
        route = make_pose(so3_exp(times_s * [0, 1.5, 0]), times_s * [1, 0, 0.5])
        frames = street("mono", route=np.insert(route, 0, np.eye(4), 0), place="corridor", **CLEAN | options).frames()
        return list(frames)[1].image.astype(float)

    sharp, rolling = view(0.1), view(0.1, readout_s=0.04)
    for row in (40, 200):
        then = view(0.1 + 0.04 * (row / 240 - 0.5))
        assert np.abs(rolling - then)[row].mean() < 0.3 * np.abs(rolling - sharp)[row].mean()
    mean = np.mean([view(time_s) for time_s in np.linspace(0.082, 0.118, 10)], 0)
    assert np.abs(view(0.1, motion_blur_s=0.04) - mean).mean() < 0.4 * np.abs(sharp - mean).mean()


def test_rooms_are_closed_and_have_few_corners():
    def first(place):
        return next(street("rgbd", 1, place=place, **CLEAN).frames())

    corners = cv2.FastFeatureDetector_create(15).detect
    assert len(corners(first("corridor").image)) < len(corners(first("street").image)) / 10
    assert first("corridor").depth.all() and first("corner").depth.all()
    assert len(corners(first("corner").image)) <= 2
    np.testing.assert_allclose(first("wall").depth, 1.5, rtol=1e-5)
    assert np.ptp(first("wall").image) == 0
    with pytest.raises(InputError, match="hits a side"):
        street(route=flight_route(), place="corridor")
