import cv2
import numpy as np
import pytest

from vo_ros.errors import InputError
from vo_ros.messages.grey_window import GreyWindow

RANDOM = np.random.default_rng(0)
#: Smooth texture from 0 to 1.
SCENE = cv2.normalize(cv2.GaussianBlur(RANDOM.random((120, 160)), (0, 0), 4), None, 0, 1, cv2.NORM_MINMAX)


def counts(low, span):
    return (low + span * SCENE).astype(np.uint16)


def shows_the_scene(grey, part=np.s_[:]):
    return (
        grey.dtype == np.uint8 and grey[part].std() > 15 and np.corrcoef(grey[part].flat, SCENE[part].flat)[0, 1] > 0.99
    )


@pytest.mark.parametrize(
    ("low", "span"), [(0, 1000), (0, 65535), (7900, 400), (29000, 1500), (64000, 1500), (500, 200)]
)
def test_any_band_of_counts_fills_the_grey_range(low, span):
    assert shows_the_scene(GreyWindow()(counts(low, span))[0])


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize(
    ("rows", "values"),
    [(1, (65535, 65536)), (60, (65535, 65536)), (30, (0, 1)), (24, (40000, 60000))],
    ids=["glint", "saturated half", "black border", "fire"],
)
def test_outliers_do_not_move_the_window(rows, values, first):
    window, spoilt = GreyWindow(), counts(29000, 1500)
    spoilt[:rows] = RANDOM.integers(*values, (rows, 160))
    before = window(spoilt if first else counts(29000, 1500))[0]
    for _ in range(30):
        assert np.array_equal(window(spoilt)[0][rows:], before[rows:])
    assert shows_the_scene(before, np.s_[rows:])


def test_texture_beside_a_blank_wall_is_no_outlier():
    image = counts(2000, 20000)
    image[:100] = RANDOM.normal(30000, 20, (100, 160))
    assert shows_the_scene(GreyWindow()(image)[0], np.s_[100:])


def test_a_drifting_offset_is_followed_without_flicker_and_a_leap_at_once():
    window = GreyWindow()
    greys = [window(counts(8000 + 10 * index, 800))[0] for index in range(200)]
    assert np.abs(np.diff([grey.mean() for grey in greys])).max() < 8 and shows_the_scene(greys[-1])
    assert shows_the_scene(window(counts(20000, 800))[0])


def test_a_scene_that_stays_dim_regains_its_contrast():
    window = GreyWindow()
    window(counts(0, 60000))
    greys = [window(counts(0, 1000))[0] for _ in range(80)]
    assert greys[0].max() < 5 and shows_the_scene(greys[-1])


def test_both_views_go_through_one_window():
    left, right = counts(5000, 1000), counts(5000, 1000)
    right[:40] += 900
    left, right = GreyWindow()(left, right)
    assert np.array_equal(left[40:], right[40:]) and shows_the_scene(left)


def test_colour_keeps_its_channels_and_floats_are_refused():
    assert shows_the_scene(GreyWindow()(np.dstack([counts(900, 3000)] * 3))[0][..., 2])
    with pytest.raises(InputError, match="float64"):
        GreyWindow()(SCENE)
