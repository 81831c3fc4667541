"""Noise is not texture."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from odometry.clips import SHAPE, WALL, drive, follow, noisy

from vo_ros.features.corners import choose_corners
from vo_ros.features.noise import noise_level
from vo_ros.features.view import View

KINDS = {
    "wall": lambda seed: noisy(np.linspace(150, 190, SHAPE[1]), seed, 3),
    "dark": lambda seed: noisy(6, seed, 8),
    "denoised": lambda seed: cv2.GaussianBlur(noisy(80, seed, 25), (0, 0), 1.2),
}


@pytest.mark.parametrize("level", [1, 3, 8])
def test_the_noise_is_measured_beside_texture(level):
    image = drive("mono", (1, 0.5, 0), noise=level)[0][0].image
    assert noise_level(image, 0.1) == pytest.approx(level, rel=0.15)


@pytest.mark.parametrize("detector", ["shi_tomasi", "harris", "fast", "orb", "sift"])
def test_no_detector_finds_corners_in_white_noise(detector):
    none = np.zeros((0, 2))
    assert len(choose_corners(View.of(noisy(100, 0, 8)), none, none, 250, None, detector)) < 3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mode", ["stereo", "rgbd", "mono", "planar"])
def test_noise_ends_in_lost_and_is_blamed(mode, kind):
    frames = drive(mode, (21, 0.2, 0))[0]
    blind = [
        replace(f, image=KINDS[kind](i), right=None if f.right is None else KINDS[kind](100 + i), depth=WALL)
        for i, f in enumerate(frames[8:])
    ]
    estimates = follow(mode, frames[:8] + blind)
    states = [estimate.state for estimate in estimates]
    assert states[7] == "tracking" and states[8:].count("tracking") <= (kind == "denoised")
    assert set(states[14:]) == {"lost"} and "dark" in estimates[-1].reason
    assert not any(estimate.warning for estimate in estimates)
