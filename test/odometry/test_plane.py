"""Planar mode from images to poses, over a rendered floor and on real recordings."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import invert, make_pose, se3_log, transform
from vo_ros.geometry.rotation import nearest_rotation, so3_exp
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Frame
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.layouts import open_recording

CAMERA = Camera(400, 300, 300, 300, 199.5, 149.5)
HEIGHT_M = 2.0
TEXELS_PER_M = 150


def _texture():
    rng = np.random.default_rng(0)
    layers = (
        cv2.resize(rng.normal(size=(side, side)), (1024, 1024), interpolation=cv2.INTER_CUBIC) for side in (40, 200)
    )
    return (128 + 25 * sum(layers)).astype(np.float32)


TEXTURE = _texture()


def flight(count, velocity=(0.04, 0.01, 0), angular_velocity=(0, 0, 0.01), tilt=0.0, sway=0.03):
    """Return `floor_from_camera` (count, 4, 4). The floor is z = 0, and the camera looks along +z."""
    steps = np.arange(count)[:, None]
    turns = so3_exp(steps * angular_velocity + sway * np.sin(steps / [5, 7, 9])) @ so3_exp(np.array([tilt, 0, 0]))
    return make_pose(turns, steps * velocity + sway * np.sin(steps / [8, 4, 6]) - [0, 0, HEIGHT_M])


def film(poses, noise=2.0, blur=0.0):
    rng, frames = np.random.default_rng(1), []
    for index, pose in enumerate(poses):
        from_texels = CAMERA.matrix @ invert(pose)[:3, [0, 1, 3]] / [TEXELS_PER_M, TEXELS_PER_M, 1]
        image = cv2.warpPerspective(TEXTURE, from_texels, (CAMERA.width, CAMERA.height), borderMode=cv2.BORDER_WRAP)
        image = cv2.GaussianBlur(image, (0, 0), blur) if blur else image
        image += noise * rng.standard_normal(image.shape, np.float32)
        frames.append(Frame(index * 10**8, np.clip(image + 0.5, 0, 255).astype(np.uint8)))
    return frames


def run(frames, mask=None, **settings):
    odometry = Odometry(Rig(CAMERA), "planar", Config(**{"plane_distance": HEIGHT_M} | settings), mask)
    return [odometry.step(frame) for frame in frames]


def errors(estimates, poses):
    """Return the largest errors in metres and radians of a run that tracked every frame."""
    assert {estimate.state for estimate in estimates} == {"tracking"}
    misses = invert(np.array([e.world_from_camera for e in estimates])) @ invert(poses[0]) @ poses
    return np.linalg.norm(se3_log(misses).reshape(-1, 2, 3), axis=2).max(0)


@pytest.fixture(scope="module")
def short():
    poses = flight(25)
    return poses, film(poses)


@pytest.mark.parametrize("tilt", [0.0, 0.6])
def test_follows_a_flight_far_beyond_the_first_view(tilt):
    poses = flight(80, velocity=(0.08, 0.01, -0.008), angular_velocity=(0, 0, 0.01), tilt=tilt)
    estimates = run(film(poses))
    assert (errors(estimates, poses) < (0.03, 0.005)).all()
    assert all(estimate.metric for estimate in estimates)
    early, late = (poses[0] @ estimates[index].world_from_plane for index in (10, -1))
    np.testing.assert_allclose(late[2], [0, 0, -1, 0], atol=0.03)
    np.testing.assert_allclose(late, early, atol=0.03)


def test_lands_on_a_tilted_plane_where_the_false_solution_faces_the_camera():
    along = np.minimum(np.arange(40), 20)[:, None] * 0.03
    poses = flight(1, tilt=0.5) @ make_pose(np.eye(3)[None].repeat(40, 0), along * [0, 0, 1])
    poses[20:, 0, 3] += 0.03 * np.arange(20)
    estimates = run(film(poses))
    assert (errors([estimates[0], *estimates[-10:]], poses[[0, *range(-10, 0)]]) < (0.015, 0.005)).all()


@pytest.mark.parametrize("angular_velocity", [(0, 0, 0.08), (0, 0.015, 0)])
def test_a_turn_on_the_spot_works_from_the_first_frame(angular_velocity):
    poses = flight(40, velocity=(0, 0, 0), angular_velocity=angular_velocity, sway=0)
    assert (errors(run(film(poses)), poses) < (0.005, 0.003)).all()


def test_a_still_camera_stays_still_under_a_noisy_range_finder():
    poses, rng = flight(1).repeat(100, 0), np.random.default_rng(0)
    frames = [replace(frame, range_m=HEIGHT_M + rng.normal(0, 0.03)) for frame in film(poses)]
    assert errors(run(frames), poses)[0] < 0.001


def test_range_gives_the_scale_along_a_tilted_axis_despite_bad_readings():
    poses = flight(50, tilt=0.5)
    ranges = list(-poses[:, 2, 3] / poses[:, 2, 2])
    ranges[:2], ranges[20:26] = [None, np.inf], [np.nan, 0.0, -1.0, 0.3, 40.0, None]
    estimates = run([replace(f, range_m=r) for f, r in zip(film(poses), ranges, strict=True)], plane_distance=0)
    assert [estimate.metric for estimate in estimates] == [False] * 2 + [True] * 48
    flown = invert(estimates[15].world_from_camera) @ estimates[-1].world_from_camera
    np.testing.assert_allclose(flown, invert(poses[15]) @ poses[-1], atol=0.015)


def test_the_scale_outlives_a_loss():
    poses = flight(50, velocity=(0.03, 0, -0.03))
    frames = film(poses)
    frames[25:33] = [replace(frame, image=np.zeros_like(frame.image)) for frame in frames[25:33]]
    estimates = run(frames)
    assert [estimates[index].state for index in (24, 25, 32, 33)] == ["tracking", "coasting", "lost", "tracking"]
    assert estimates[-1].resets == 1 and estimates[-1].metric
    flown = (invert(estimates[33].world_from_camera) @ estimates[-1].world_from_camera)[:3, 3]
    expected = (invert(poses[33]) @ poses[-1])[:3, 3] * poses[24, 2, 3] / poses[33, 2, 3]
    np.testing.assert_allclose(flown, expected, atol=0.015)


def test_something_that_crosses_a_third_of_the_image_does_not_drag_the_pose():
    poses = flight(60)
    frames = film(poses)
    for index, frame in enumerate(frames):
        columns = np.arange(CAMERA.width) - (9 * index - 135)
        covered = (columns >= 0) & (columns < 135)
        frame.image[:, covered] = TEXTURE[:300, 500 + columns[covered]].clip(0, 255)
    assert (errors(run(frames), poses) < (0.02, 0.01)).all()


def test_twist_covariance_is_honest_and_widens_with_blur():
    poses, spreads = flight(120), []
    for noise, blur in ((2.0, 0.0), (4.0, 2.0)):
        estimates = run(film(poses, noise, blur))[1:]
        misses = np.array([e.twist for e in estimates]) - 10 * se3_log(invert(poses[:-1]) @ poses[1:])
        covariances = np.array([e.twist_covariance for e in estimates])
        squared = np.einsum("ni,nij,nj->n", misses, np.linalg.inv(covariances), misses)
        assert (squared < 12.59).mean() >= 0.9
        assert np.median(squared) > 1
        spreads.append(np.median(covariances[:, 0, 0]))
    assert spreads[1] > 2 * spreads[0]


def test_landmarks_lie_on_the_floor(short):
    poses, frames = short
    odometry = Odometry(Rig(CAMERA), "planar", Config(plane_distance=HEIGHT_M))
    last = [odometry.step(frame) for frame in frames][-1]
    landmarks = odometry.landmarks()
    assert len(set(landmarks.ids)) == len(landmarks.points) == len(last.pixels) > 100
    assert np.abs(transform(poses[0], landmarks.points)[:, 2]).max() < 0.01


def test_honours_the_mask_and_the_budget_and_repeats_itself(short):
    poses, frames = short
    mask = np.full((CAMERA.height, CAMERA.width), 255, np.uint8)
    mask[:, :150] = 0
    estimates, again = run(frames, mask, max_tracks=60), run(frames, mask, max_tracks=60)
    assert errors(estimates, poses)[0] < 0.03
    assert all(len(e.pixels) <= 60 and e.pixels[:, 0].min() > 150 for e in estimates)
    np.testing.assert_array_equal(estimates[-1].world_from_camera, again[-1].world_from_camera)


@pytest.mark.parametrize("setting", [{"detector": "fast"}, {"matcher": "block"}, {"matcher": "projection"}])
def test_other_detectors_and_matchers_run(short, setting):
    poses, frames = short[0][:10], short[1][:10]
    estimates = run(frames, **setting)
    assert errors(estimates, poses)[0] < 0.02
    assert not np.array_equal(estimates[-1].pixels, run(frames)[-1].pixels)


def test_a_bare_floor_says_why_nothing_starts():
    (estimate,) = run([Frame(0, np.full((CAMERA.height, CAMERA.width), 90, np.uint8))])
    assert estimate.state == "initializing" and "bare" in estimate.reason


# The drone's floor lies 8 cm above its ground truth's origin, as marks triangulated from the true poses show.
@pytest.mark.parametrize(("name", "distance", "limit"), [("checkerboard", 0.314, 0.003), ("drone_floor", 0.76, 0.05)])
def test_real_recordings(data, name, distance, limit):
    recording = open_recording(data / name / "images", "planar", data / name / "camera.yaml", 30)
    odometry = Odometry(recording.rig, "planar", Config(plane_distance=distance))
    estimates = [odometry.step(frame) for frame in recording.frames()]
    assert {(estimate.state, estimate.resets) for estimate in estimates} == {("tracking", 0)}
    ours = np.array([estimate.world_from_camera[:3, 3] for estimate in estimates])
    ground_truth = np.loadtxt(data / "groundtruth" / f"{name}.tum")[:, 1:4]
    ours, ground_truth = ours - ours.mean(0), ground_truth - ground_truth.mean(0)
    misses = ours @ nearest_rotation(ours.T @ ground_truth) - ground_truth
    assert np.sqrt((misses * misses).sum(1).mean()) < limit
