import cv2
import numpy as np
from geometry.scenes import generators
from hypothesis import given

from vo_ros.features.corners import choose_corners
from vo_ros.features.depth import read_depths
from vo_ros.features.patches import Patches
from vo_ros.features.stereo import StereoMatcher
from vo_ros.features.view import View
from vo_ros.recordings.scene import street

NO_TRACKS = np.zeros((0, 2))


def texture(rng):
    smooth = cv2.GaussianBlur(rng.normal(size=(120, 160)), (0, 0), 2)
    return np.clip(110 + 35 * smooth / smooth.std(), 0, 255).astype(np.uint8)


def cut(view, budget):
    pixels = choose_corners(view, NO_TRACKS, NO_TRACKS, budget, None, "shi_tomasi")
    patches = Patches(len(pixels))
    return patches, patches.cut(view, np.arange(len(pixels)), pixels)


@given(generators)
def test_patches_are_found_under_a_warp_and_another_exposure(rng):
    image = texture(rng)
    patches, tracks = cut(View.of(image), 40)
    affine = np.c_[np.eye(2) + rng.uniform(-0.04, 0.04, (2, 2)), rng.uniform(-2, 2, 2)]
    moved = cv2.warpAffine(image, affine, (160, 120), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
    view, true = View.of(cv2.convertScaleAbs(moved, alpha=0.7, beta=30)), tracks.pixels @ affine[:, :2].T + affine[:, 2]
    found = patches.align(view, tracks.slots, true + rng.uniform(-1.2, 1.2, true.shape), tracks.warps)
    good = found.scores > 0.9
    assert good.mean() > 0.6 and np.median(np.hypot(*(found.pixels - true)[good].T)) < 0.06
    assert (patches.align(View.of(texture(rng)), tracks.slots, true, tracks.warps).scores > 0.9).mean() < 0.1


@given(generators)
def test_new_corners_keep_off_the_mask_and_the_tracks(rng):
    view, mask = View.of(texture(rng)), np.zeros((120, 160), np.uint8)
    mask[:, 60:] = 255
    first = choose_corners(view, NO_TRACKS, NO_TRACKS, 20, mask, "shi_tomasi")
    more = choose_corners(view, first, np.zeros_like(first), 30, mask, "shi_tomasi")
    assert len(first) > 10 and 0 < len(more) <= 30 - len(first) and min(first[:, 0].min(), more[:, 0].min()) >= 60
    assert np.linalg.norm(first[:, None] - more, axis=2).min() > 3


def test_stereo_and_the_depth_image_agree():
    recording = street("stereo", 1)
    rig, frame, depth = recording.rig, next(recording.frames()), next(street("rgbd", 1, depth_noise=0).frames()).depth
    left = View.of(frame.image)
    patches, tracks = cut(left, 250)
    matcher, rays = StereoMatcher(rig.camera, rig.right, rig.right_from_left), rig.camera.normalize(tracks.pixels)
    ours, weights, _ = matcher.measure(patches, left, View.of(frame.right), tracks, rays, np.full(len(rays), np.nan))
    true, known = read_depths(depth, tracks.pixels, (640, 480))
    both = (weights > 0) & (known > 0)
    misses_px = np.abs(ours - true)[both] * rig.camera.fx * rig.baseline
    assert both.mean() > 0.6 and np.median(misses_px) < 0.1 and np.mean(misses_px > 1) < 0.05


def test_depth_is_distrusted_at_edges_and_holes():
    depth = np.full((60, 80), 2, np.float32)
    depth[:, 40:], depth[10, 10], depth[20, 10], depth[30, 10] = 5, 0, np.nan, np.inf
    pixels = np.array([[40, 100], [120, 100], [80, 100], [20, 20], [20, 40], [20, 60]], float)
    inverse_depths, weights = read_depths(depth, pixels, (160, 120))
    np.testing.assert_allclose(inverse_depths, [0.5, 0.2, 0, 0, 0, 0])
    assert (weights > 0).tolist() == [True, True, False, False, False, False]
