"""Runs along the start of the rendered street, as the odometry's estimates, and maps made of them."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import islice

import numpy as np

from vo_ros.geometry.alignment import align
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import make_pose
from vo_ros.loops.maps.keeper import MapKeeper
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Frame
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.scene import street, street_rig

ON = Config(loop_closure=True)
PERIOD_NS, FRAMES, SMALL = 100_000_000, 70, (320, 200, 200.0)


@dataclass
class Drive:
    rig: Rig
    mode: str
    estimates: list
    #: In the frame of the street's first camera.
    ground_truth: np.ndarray


@cache
def _film(baseline_m, lens, seed):
    recording = street("stereo", FRAMES, seed=seed, rig=street_rig(*lens, baseline_m))
    return [], recording.frames(), recording.groundtruth.poses


def _image(number, side_m, lens, seed):
    """Return what a camera to the right of the route sees, as a rig's second camera does."""
    rendered, rest, _ = _film(side_m or 0.5, lens, seed)
    rendered += islice(rest, max(number + 1 - len(rendered), 0))
    return rendered[number].right if side_m else rendered[number].image


def _dusk(image):
    """Another gamma, and shade that deepens to one side."""
    return (255 * (image / 255) ** 1.5 * np.linspace(0.45, 0.9, image.shape[1])).astype(np.uint8)


@cache
def drive(numbers, mode="stereo", side_m=0.0, dusk=False, lens=SMALL, seed=0):
    """Track the frames of some numbers, where None is a black one."""
    rig, sides_m = street_rig(*lens, 0.5), (side_m, side_m + 0.5)[: 1 + (mode == "stereo")]
    odometry, estimates = Odometry(rig, mode, ON), []
    for count, number in enumerate(numbers):
        images = [_image(number or 0, each, lens, seed) * (number is not None) for each in sides_m]
        estimates.append(odometry.step(Frame(count * PERIOD_NS, *(map(_dusk, images) if dusk else images))))
    poses = _film(side_m or 0.5, lens, seed)[2][[number or 0 for number in numbers]]
    return Drive(rig, mode, estimates, poses @ make_pose(np.eye(3), np.array([side_m, 0, 0])))


def keep(run, saved=None, hint=None, **settings):
    """Return the keeper after a run, and each frame's pose in the map as it was known then, or NaN."""
    keeper, poses = MapKeeper(run.rig, run.mode, replace(ON, **settings), saved), []
    if hint is not None:
        keeper.hint(hint)
    for estimate in run.estimates:
        keeper.add(estimate)
        poses.append((keeper.locate(estimate) or [np.full((4, 4), np.nan)])[0])
    keeper.finish()
    return keeper, np.array(poses)


@cache
def street_map(frames=FRAMES, mode="stereo"):
    return keep(drive(range(frames), mode))[0].saved()


def found_in_street(run):
    """Return the keeper after a run in the whole street's map, and the errors after that map's own alignment."""
    saved = street_map()
    own = drive(range(FRAMES)).ground_truth[[each.stamp_ns // PERIOD_NS for each in saved.keyframes]]
    street_from_map = align(saved.poses[:, :3, 3], own[:, :3, 3])[0]
    keeper, poses = keep(run, saved)
    return keeper, errors(street_from_map @ poses, run.ground_truth)


def errors(poses, ground_truth):
    """Return distances (N,), which are NaN where there is no pose."""
    return np.linalg.norm((poses - ground_truth)[..., :3, 3], axis=-1)
