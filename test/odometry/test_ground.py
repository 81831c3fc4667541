"""Mono's scale from the camera's height, over a rendered road and on real drives."""

from itertools import islice

import cv2
import numpy as np
import pytest

from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.linear import homogeneous
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.geometry.rotation import so3_exp
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Frame
from vo_ros.odometry.mapping.ground_scale import GroundScale
from vo_ros.odometry.odometry import Odometry
from vo_ros.odometry.sensor import Sensor
from vo_ros.recordings.layouts import open_recording

CAMERA = Camera(480, 300, 360, 360, 239.5, 149.5)
HEIGHT_M = 1.5
ASPHALT = cv2.resize(np.random.default_rng(0).normal(110, 25, (256, 256)), (1024, 1024), interpolation=cv2.INTER_CUBIC)
ASPHALT = ASPHALT.astype(np.float32)


def drive(count, step_m=0.5, turn=(0, 0, 0)):
    """Return `road_from_camera` (count, 4, 4) along z, with y down and the camera mounted at a rotation vector."""
    steps = np.arange(count)[:, None]
    rotations = so3_exp(0.005 * np.sin(steps / [2, 3, 4])) @ so3_exp(np.array(turn, float))
    return make_pose(rotations, steps * [0, 0, step_m])


def film(poses, camera=CAMERA, kerb_m=0.0, height_m=HEIGHT_M):
    """Return images of a road under a blank sky, with a pavement from 1 m to the right."""
    pixels = np.stack(np.meshgrid(np.arange(camera.width), np.arange(camera.height)), axis=-1).reshape(-1, 2)
    rays, rng, images = homogeneous(camera.normalize(pixels.astype(float))).T.astype("f4"), np.random.default_rng(0), []
    for pose in poses.astype("f4"):
        x, y, z = (pose[:3, :3] @ rays).reshape(3, camera.height, camera.width)
        reach = height_m / np.maximum(y, 0.02)
        reach[x * reach > 1] *= 1 - kerb_m / height_m
        road = cv2.remap(
            ASPHALT, 30 * x * reach, 30 * (z * reach + pose[2, 3]), cv2.INTER_LINEAR, None, cv2.BORDER_WRAP
        )
        image = np.where(y > 0.02, road, 200) + 2 * rng.standard_normal(y.shape, np.float32)
        images.append(image.clip(0, 255).astype(np.uint8))
    return images


def scales(poses, images, first=0.3, drift=1.0, camera=CAMERA, mask=None):
    """Return the map's lengths per metre after each frame but the first, NaN until settled, for a drifting odometry."""
    sensor = Sensor(Rig(camera), "mono", mask)
    ground = GroundScale(sensor, HEIGHT_M)
    frames = [sensor.prepare(Frame(index * 10**8, image)) for index, image in enumerate(images)]
    scale, pose, found = first, np.eye(4), []
    for index, gain in enumerate(np.broadcast_to(drift, len(poses) - 1)):
        step, before, scale = invert(poses[index + 1]) @ poses[index], pose, scale * gain
        step[:3, 3] *= scale
        pose, points = step @ pose, np.array([[0, 0, 1, 1 / (10 * scale)]])
        factor = ground.measure(frames[index], before, frames[index + 1], pose, points @ invert(pose).T)
        assert ground.settled or factor == 1
        scale *= factor
        found.append(scale if ground.settled else np.nan)
    return np.array(found)


@pytest.fixture(scope="module")
def road():
    poses = drive(70)
    return poses, film(poses)


@pytest.mark.parametrize("first", [0.001, 1.0, 500.0])
def test_the_first_pair_gives_the_scale(road, first):
    assert scales(road[0][:2], road[1][:2], first) == pytest.approx([1], abs=0.02)


@pytest.mark.parametrize(
    ("step_m", "turn"),
    [
        pytest.param(0.5, (-0.5, 0, 0), id="pitched down"),
        pytest.param(0.5, (0.1, 0, 0), id="pitched up"),
        pytest.param(0.3, (-np.pi / 2, 0, 0), id="straight down"),
        pytest.param(0.5, (0, 0, 0.15), id="rolled"),
        pytest.param(0.5, (0, np.pi / 2, 0), id="sideways"),
        pytest.param(0.5, (-0.15, np.pi / 2, 0.15), id="sideways and down"),
        pytest.param(-0.5, (0, 0, 0), id="reversing"),
        pytest.param(2.5, (0, 0, 0), id="fast"),
        pytest.param(0.06, (0, 0, 0), id="slow"),
    ],
)
def test_mountings_and_speeds(step_m, turn):
    poses = drive(8, step_m, turn)
    assert scales(poses, film(poses))[-1] == pytest.approx(1, abs=0.02)


def test_a_distorting_lens():
    camera, poses = Camera(480, 300, 300, 300, 230, 155, "plumb_bob", (-0.25, 0.06)), drive(4)
    assert scales(poses, film(poses, camera), camera=camera)[-1] == pytest.approx(1, abs=0.02)


def test_a_pavement_is_not_the_road():
    poses = drive(8)
    assert scales(poses, film(poses, kerb_m=0.2))[-1] == pytest.approx(1, abs=0.02)


def test_a_van_that_keeps_pace_and_the_bonnet_are_not_the_road(road):
    images = [image.copy() for image in road[1][:8]]
    for image in images:
        image[100:250, 190:290], image[280:] = ASPHALT[:150, :100].clip(0, 255), ASPHALT[:20, :480].clip(0, 255)
    assert scales(road[0][:8], images)[-1] == pytest.approx(1, abs=0.02)


def test_stops_drift_without_jitter(road):
    found = scales(*road, drift=1.002)  # 15% over the drive
    assert np.abs(found - 1).max() < 0.04
    assert np.abs(np.diff(found)).max() < 0.01


def test_a_lasting_change_of_scale_is_undone_and_a_passing_one_is_ignored(road):
    poses, images = road
    found = scales(poses, images, drift=np.where(np.arange(69) == 30, 1.6, 1.0))
    assert found[31] > 1.5 and found[-1] == pytest.approx(1, abs=0.02)
    raised = images[:30] + film(poses[30:37], height_m=0.7 * HEIGHT_M) + images[37:]
    assert np.abs(scales(poses, raised) - 1).max() < 0.02


def test_standing_still_changes_nothing():
    poses = drive(4)[[0] * 5 + [1, 2, 3] + [3] * 10]
    found = scales(poses, film(poses))
    assert np.isnan(found[:4]).all()
    assert found[6] == pytest.approx(1, abs=0.02) and (found[6:] == found[6]).all()


def test_says_nothing_without_a_ground_to_see(road):
    poses, images, rng = road[0][:12], road[1][:12], np.random.default_rng(0)
    mask = np.zeros_like(images[0])
    assert np.isnan(scales(poses, images, mask=mask)).all()
    assert np.isnan(scales(poses, [mask] * 12)).all()
    assert np.isnan(scales(poses, list(rng.normal(100, 3, (12, *mask.shape)).astype(np.uint8)))).all()
    assert np.isnan(scales(poses, [road[1][index] for index in range(0, 60, 5)][::-1])).all()


@pytest.mark.parametrize("name", ["kitti00", "kitti06"])
def test_real_drives_have_their_true_length(data, name):
    recording = open_recording(data / name / "sequences" / name[-2:], "mono", None, None)
    odometry = Odometry(recording.rig, "mono", Config(camera_height=1.65))
    estimates = [odometry.step(frame) for frame in islice(recording.frames(), 130)]
    metric = [estimate.metric for estimate in estimates]
    first = metric.index(True)
    assert first <= 4 and all(metric[first:])
    ours = np.array([estimate.world_from_camera[:3, 3] for estimate in estimates[first:]])
    ground_truth = np.loadtxt(data / "groundtruth" / f"{name}.tum")[first : len(estimates), 1:4]
    ours, ground_truth = (np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in (ours, ground_truth))
    assert ours == pytest.approx(ground_truth, rel=0.04)


def test_a_camera_that_looks_aside_settles_and_keeps_its_pace(data):
    recording = open_recording(data / "parking", "mono", None, None)
    odometry = Odometry(recording.rig, "mono", Config(camera_height=1.5))
    estimates = [odometry.step(frame) for frame in islice(recording.frames(), 50)][10:]
    assert all(estimate.metric for estimate in estimates)
    ours = np.array([estimate.world_from_camera[:3, 3] for estimate in estimates[::13]])
    ground_truth = np.loadtxt(data / "groundtruth" / "parking.tum")[10:50:13, 1:4]
    ratios = np.linalg.norm(np.diff(ours, axis=0), axis=1) / np.linalg.norm(np.diff(ground_truth, axis=0), axis=1)
    assert ratios.max() < 1.04 * ratios.min()
