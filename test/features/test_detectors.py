import numpy as np
import pytest
from features.images import real_frames
from scipy.spatial import KDTree

from vo_ros.features.detectors import find_corners

pytestmark = pytest.mark.parametrize("method", ["harris", "fast", "orb", "sift"])


def test_corners_cover_a_street_keep_off_the_mask_and_come_back_after_a_shift(data, method):
    image = real_frames(data, "kitti06", 1)[1][0].image[:360, :600]
    mask = np.full_like(image, 255)
    mask[:, :120] = 0
    pixels, scores = find_corners(image, method, mask)
    assert scores[-1] > 0
    assert (np.diff(scores) <= 0).all()
    assert set(map(tuple, (pixels + 0.5) // 120)) == {(x, y) for x in range(1, 5) for y in range(3)}
    shifted = find_corners(image[5:, 7:], method)[0] + (7, 5)
    assert (KDTree(shifted).query(pixels[:200])[0] < 2).mean() > 0.8


def test_a_blank_image_has_no_corners(method):
    pixels, scores = find_corners(np.full((32, 32), 90, np.uint8), method)
    assert (pixels.shape, scores.shape) == ((0, 2), (0,))
