"""Things that are fixed to the camera."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from odometry.clips import RIG, SHAPE, WALL, drive, follow, misses, noisy, said

from vo_ros.features.view import sample
from vo_ros.odometry.health.projector_dots import DotFilter
from vo_ros.recordings.scene import street
from vo_ros.report.overlay import TROUBLE, draw_tracks

FROM_REST = (6, 0, 0), (12, 0.2, 0), (14, 0.1, 2)
BLOCKS = np.random.default_rng(0).integers(20, 200, (25, 33), np.uint8)
SKIN = cv2.GaussianBlur(cv2.resize(BLOCKS, SHAPE[::-1], interpolation=cv2.INTER_NEAREST), (0, 0), 1.2)
DOTS = cv2.GaussianBlur(np.float32(np.random.default_rng(0).random(SHAPE) < 0.008), (0, 0), 0.8) * 500
DISPARITY_PX = 46  # at a metre


def outline(kind):
    inside = np.zeros(SHAPE, np.uint8)
    if kind == "deck":
        inside[225:] = 1
    elif kind == "arm":
        cv2.line(inside, (400, 300), (200, 100), 1, 60)
    else:
        for row in (25, 55, 285):
            cv2.putText(inside, "FRONT 2031-05-06 10:00 REC", (8, row), cv2.FONT_HERSHEY_SIMPLEX, 0.75, 1, 2)
    return inside > 0


def covered(frames, kind):
    inside, solid = outline(kind), kind != "caption"
    shift = -DISPARITY_PX * solid
    for index, frame in enumerate(frames):
        look = noisy(SKIN if solid else 250, index)
        frame = replace(frame, image=np.where(inside, look, frame.image))
        if frame.right is not None:
            frame = replace(frame, right=np.where(np.roll(inside, shift, 1), np.roll(look, shift, 1), frame.right))
        yield (
            replace(frame, depth=np.where(inside, np.float32(1), frame.depth))
            if solid and frame.depth is not None
            else frame
        )


@pytest.mark.parametrize("kind", ["deck", "arm", "caption"])
@pytest.mark.parametrize("mode", ["stereo", "rgbd", "mono"])
def test_a_part_of_the_robot_is_found_and_ignored_after_a_start_at_rest(mode, kind):
    frames, ground_truth = drive(mode, *FROM_REST)
    estimates = follow(mode, covered(frames, kind))
    assert misses(estimates, ground_truth).max() < 0.08 and estimates[-1].resets == 0
    near = cv2.dilate(np.uint8(outline(kind)), np.ones((15, 15)))
    assert len(spots := estimates[-1].fixed_pixels) > 20 and sample(near, spots).mean() > 0.9
    assert (draw_tracks(frames[-1].image, estimates[-1], RIG.camera) == TROUBLE).all(2).any()


def test_a_clear_view_has_no_fixed_spots():
    estimates = follow("rgbd", drive("rgbd", *FROM_REST)[0])
    assert not any(len(estimate.fixed_pixels) or estimate.warning for estimate in estimates)


def test_a_deck_alone_gives_no_pose_and_is_named():
    frames = drive("rgbd", *FROM_REST, (12, 0.1, 2))[0]
    frames = [replace(f, image=noisy(120, i), depth=WALL) if i > 32 else f for i, f in enumerate(frames)]
    estimates = follow("rgbd", covered(frames, "deck"))
    assert estimates[-1].state == "lost" and "fixed to the camera" in estimates[-1].warning


@pytest.mark.parametrize("mode", ["rgbd", "mono"])
def test_a_lorry_that_passes_a_parked_robot_is_not_taken_for_the_world(mode):
    estimates = follow(mode, street(mode, 55, rig=RIG, still=True, moving_object=True).frames())
    poses = [estimate.world_from_camera for estimate in estimates if estimate.world_from_camera is not None]
    assert len(poses) == (0 if mode == "mono" else 55) and not len(estimates[-1].fixed_pixels)
    assert all(np.abs(pose - np.eye(4)).max() < 0.003 for pose in poses)


@pytest.mark.parametrize("every", [1, 2])
def test_a_projectors_dots_are_taken_out(every):
    frames, ground_truth = drive("rgbd", *FROM_REST)
    lit = [replace(f, image=noisy(0.6 * f.image + DOTS * (i % every == every - 1), i)) for i, f in enumerate(frames)]
    assert misses(follow("rgbd", lit), ground_truth).max() < 0.08


def test_dots_on_a_bare_wall_are_named_and_give_no_pose():
    frames = [replace(f, image=noisy(90 + DOTS, i), depth=WALL) for i, f in enumerate(drive("rgbd", *FROM_REST)[0][:8])]
    estimates = follow("rgbd", frames)
    assert said(estimates, "projector") and estimates[-1].world_from_camera is None


def test_specks_that_move_are_texture():
    dots = DotFilter(SHAPE[0])
    for index in range(60):
        dots.watch(noisy(90 + np.roll(DOTS, 4 * index, 0), index))
        assert dots.active == (index == 0)
