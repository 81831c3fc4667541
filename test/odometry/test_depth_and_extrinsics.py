"""RGB-D's depth as geometry, and a stereo pair that calibrates itself."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from geometry.scenes import derivative, generators
from hypothesis import given, settings
from odometry.clips import RIG, SHAPE, drive, follow, misses, noisy

from vo_ros.features.stereo import StereoMatcher
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import invert, make_pose, se3_exp, se3_log
from vo_ros.geometry.rotation import so3_exp, so3_log
from vo_ros.odometry.odometry import Odometry
from vo_ros.odometry.window.surface_factor import Surface
from vo_ros.recordings.scene import street, street_rig

BEND = (10, 0.8, 0), (20, 0.8, 4), (6, 0.8, 0)


@settings(max_examples=5)
@given(generators)
def test_the_surface_factors_jacobian_matches_finite_differences(rng):
    camera = Camera(80, 60, 70, 70, 39.5, 29.5, distortion=(-0.1,))
    x, y = np.meshgrid(np.arange(80), np.arange(60))
    maps = np.float32(
        [0.5 + rng.uniform(-2e-3, 2e-3) * x + rng.uniform(-2e-3, 2e-3) * y, 4 * x + rng.uniform(-3, 3) * y]
    )
    surface = Surface(maps, camera)
    slopes = derivative(lambda twist: surface.residuals(maps, se3_exp(twist)).astype(float), 6, 2e-3).T
    flat = np.abs(surface.jacobian).max(0) < 5
    np.testing.assert_allclose(surface.jacobian[:, flat], slopes[:, flat], atol=0.02)
    # The edges' residuals also lose what a gain and an offset explain.
    greys = surface.residuals(maps, np.eye(4))
    assert np.abs(greys).max() < 1e-2 and (~flat).sum() > 500
    spread = np.c_[np.ones((~flat).sum()), surface._greys]
    ours = surface.jacobian[:, ~flat].T
    np.testing.assert_allclose(ours - spread @ np.linalg.lstsq(spread, ours, rcond=None)[0], slopes[:, ~flat].T, atol=3)


def test_a_bare_corner_of_a_room_gives_a_pose_even_in_the_dark():
    recording = street("rgbd", 30, place="corner", rig=RIG)
    frames = [replace(f, image=noisy(3, i)) if i > 15 else f for i, f in enumerate(recording.frames())]
    estimates = follow("rgbd", frames)
    assert {estimate.state for estimate in estimates} == {"tracking"} and estimates[-1].resets == 0
    assert misses(estimates, recording.groundtruth.poses).max() < 0.01


def test_before_a_flat_bare_wall_the_covariance_is_wide_in_just_the_unseen_directions():
    recording, poster = street("rgbd", 18, place="wall", rig=RIG), drive("mono", (1, 0.5, 0), noise=1)[0][0].image
    frames, ground_truth, matrix = list(recording.frames()), recording.groundtruth.poses, RIG.camera.matrix
    for index, pose in enumerate(invert(ground_truth[:10])):
        warp = matrix @ (pose[:3, :3] + np.outer(pose[:3, 3], [0, 0, 1 / 1.5])) @ np.linalg.inv(matrix)
        frames[index] = replace(frames[index], image=noisy(cv2.warpPerspective(poster, warp, SHAPE[::-1]), index))
    estimates = follow("rgbd", frames)
    assert [estimate.state for estimate in estimates[9:]] == ["tracking"] + ["coasting"] * 5 + ["lost"] * 3
    last = estimates[14]
    to_world = np.kron(np.eye(2), last.world_from_camera[:3, :3])
    for covariance in (last.pose_covariance, last.twist_covariance):
        sigmas = np.sqrt((to_world @ covariance @ to_world.T).diagonal())
        assert sigmas[[0, 1, 5]].min() > 20 * sigmas[[2, 3, 4]].max()
    assert np.abs(to_world @ se3_log(invert(last.world_from_camera) @ ground_truth[14]))[2:5].max() < 0.003


@given(generators)
def test_the_slopes_by_a_turn_of_the_rig_match_finite_differences(rng):
    camera, mount = RIG.camera, se3_exp(np.r_[-0.2, rng.normal(0, 0.005, 5)])
    matcher, rays, depths = (
        StereoMatcher(camera, camera, mount),
        rng.uniform(-0.5, 0.5, (9, 2)),
        rng.uniform(0.02, 0.3, 9),
    )
    pixels = matcher.expect(rays, depths)

    def measured(turn):
        matcher._rotation, matcher._translation = so3_exp(turn) @ mount[:3, :3], so3_exp(turn) @ mount[:3, 3]
        return np.stack(matcher.triangulate(rays, pixels)[:2])

    np.testing.assert_allclose(matcher.turn_slopes(rays, depths), derivative(measured, 3), atol=1e-3)


@pytest.mark.parametrize(
    ("degrees", "first"), [((0.5, 0.5, 0.5), 0), ((-0.3, -0.5, 0.5), 15), ((0, 0.3, 0), 15), ((0, 0, 0), 0)]
)
def test_a_knocked_pair_is_mended_and_a_sound_one_left_alone(degrees, first):
    rig, turn = street_rig(480, 360), so3_exp(np.radians(np.array(degrees, float)))
    frames, ground_truth = drive("stereo", *BEND, rig=rig)
    warp = rig.camera.matrix @ turn @ np.linalg.inv(rig.camera.matrix)
    odometry, estimates = Odometry(rig), []
    for index, frame in enumerate(frames):
        right = cv2.warpPerspective(
            frame.right, warp, (480, 360), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE
        )
        estimates.append(odometry.step(frame if index < first else replace(frame, right=right)))
    assert ("right camera is turned" in estimates[-1].warning) == any(degrees) and estimates[-1].resets == 0
    true = make_pose(turn, np.zeros(3)) @ rig.right_from_left
    assert np.linalg.norm(so3_log(odometry.learned_rig().right_from_left[:3, :3] @ true[:3, :3].T)) < np.radians(0.06)
    assert misses(estimates[8:], ground_truth[8:]).max() < 0.15
