"""Plain walls and door frames, where corners are scarce."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from odometry.clips import RIG, SHAPE, follow, misses, noisy

from vo_ros.features import tracker
from vo_ros.geometry.camera import Rig
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.scene import street

pytestmark = pytest.mark.slow


@cache
def corridor():
    recording = street("stereo", 60, rig=RIG, place="corridor")
    return list(recording.frames()), recording.groundtruth.poses


def error_share(mode, **settings):
    """Return the root mean square miss as a share of the path, if the corridor is tracked throughout."""
    frames, poses = corridor()
    if mode == "mono":
        frames = [replace(frame, right=None) for frame in frames]
    estimates = follow(mode, frames, Rig(RIG.camera) if mode == "mono" else RIG, **settings)
    assert {estimate.state for estimate in estimates[6:]} == {"tracking"} and not estimates[-1].resets
    path = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1).sum()
    return np.sqrt(np.mean(misses(estimates, poses) ** 2)) / path


@pytest.mark.parametrize(
    ("mode", "refine"),
    [(mode, refine) for mode in ("mono", "stereo") for refine in ("window", "photometric")] + [("stereo", "epipolar")],
)
def test_the_corridor_is_tracked_within_a_hundredth_of_the_path(mode, refine):
    assert error_share(mode, refine=refine) < 0.01


def test_stereo_tracks_on_edges_alone(monkeypatch):
    monkeypatch.setattr(tracker, "choose_corners", lambda *_: np.zeros((0, 2)))
    assert error_share("stereo") < 0.01


def test_the_edges_of_a_deck_and_a_captions_bar_give_no_pose():
    light = np.full(SHAPE, 150.0)
    light[:30], light[220:] = 20, 70
    light = cv2.GaussianBlur(cv2.line(light, (-50, 330), (450, 250), 130, 15), (0, 0), 1.5)
    frames = [Frame(i * 10**8, noisy(light, i), noisy(np.roll(light, -9, 1), 50 + i)) for i in range(8)]
    assert all(estimate.world_from_camera is None for estimate in follow("stereo", frames))
