from itertools import pairwise

import numpy as np
import pytest
from features.images import real_frames, spread_corners

from vo_ros.features.descriptors import match
from vo_ros.features.matchers import make_matcher
from vo_ros.geometry.epipolar import epipolar_distance, essential_from_pose
from vo_ros.geometry.pose import invert

NAMES = ["block", "descriptor", "projection"]


@pytest.mark.parametrize(("name", "detector"), [*((name, "shi_tomasi") for name in NAMES), ("projection", "sift")])
def test_tracks_stay_on_their_true_epipolar_lines_for_five_frames(data, name, detector):
    camera, frames, ground_truth = real_frames(data, "kitti06", 25)
    frames, ground_truth = (
        frames[20:],
        ground_truth[20:],
    )  # the ground truth of the first second is off by several pixels
    matcher, born = make_matcher(name, detector), spread_corners(frames[0].image, detector)
    pixels, flow = born, np.zeros_like(born)
    for before, after in pairwise(frames):
        moved, found = matcher.follow(before.image, after.image, pixels, pixels + flow)
        born, pixels, flow = born[found], moved[found], (moved - pixels)[found]
    essential = essential_from_pose(invert(ground_truth[-1]) @ ground_truth[0])
    right = epipolar_distance(essential, camera.normalize(born), camera.normalize(pixels)) * camera.fx < 3
    assert right.sum() >= 25
    assert right.mean() > 0.7
    assert np.median(np.linalg.norm(pixels - born, axis=1)) > 10


@pytest.mark.parametrize("name", NAMES)
def test_a_known_shift_is_found_in_a_darker_image(data, name):
    image = real_frames(data, "kitti06", 1)[1][0].image[:, :600]
    pixels = spread_corners(image, "harris")
    darker = (np.roll(image, (-9, 60), (0, 1)) * 0.7).astype(np.uint8)
    moved, found = make_matcher(name, "harris").follow(image, darker, pixels, pixels + np.array([50, 0]))
    assert found.mean() > 0.7
    assert (np.abs(moved - pixels - (60, -9)).max(1)[found] <= 1).mean() > 0.9


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("count", [0, 3])
def test_nothing_is_found_in_a_blank_image(name, count):
    image, pixels = np.random.default_rng(0).integers(0, 255, (64, 64), np.uint8), np.full((count, 2), 30.0)
    moved, found = make_matcher(name, "fast").follow(image, np.zeros_like(image), pixels, pixels - 100)
    assert moved.shape == (count, 2)
    assert found.tolist() == [False] * count


def test_matches_are_unambiguous_one_to_one_and_allowed():
    ours, theirs = np.float32([[0], [1], [15], [29]]), np.float32([[0], [10], [20], [30]])
    assert np.stack(match(ours, theirs, 0.8)).T.tolist() == [[0, 0, 0], [3, 3, 1]]
    allowed = np.zeros((4, 4), bool)
    allowed[2, 1] = True
    assert np.stack(match(ours, theirs, 0.8, allowed)).T.tolist() == [[2, 1, 5]]
