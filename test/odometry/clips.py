"""Short rendered clips, and what the tests do to them."""

from dataclasses import replace
from functools import cache

import numpy as np

from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.geometry.rotation import so3_exp
from vo_ros.odometry.config import Config
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.scene import street, street_rig

RIG = street_rig(400, 300, baseline_m=0.2)
SHAPE = 300, 400
#: The depth of a wall, which gives RGB-D no pose by its shape.
WALL = np.full(SHAPE, 2, np.float32)


def driven(*legs):
    """Return a level route. Each leg is a count of frames, with the metres and degrees of each."""
    route = [np.eye(4)]
    for count, metres, degrees in legs:
        for _ in range(count):
            route.append(route[-1] @ make_pose(so3_exp(np.radians([0.0, degrees, 0])), np.array([0, 0, metres])))
    return np.array(route)


@cache
def drive(mode, *legs, **options):
    recording = street(mode, route=driven(*legs), **{"rig": RIG} | options)
    return list(recording.frames()), recording.groundtruth.poses


def follow(mode, frames, rig=RIG, **settings):
    odometry = Odometry(rig, mode, Config(**settings))
    return [odometry.step(frame) for frame in frames]


def noisy(light, seed, sigma=1.5):
    return np.clip(light + np.random.default_rng(seed).normal(0, sigma, SHAPE), 0, 255).astype(np.uint8)


def with_focal(rig, factor):
    camera = replace(rig.camera, fx=rig.camera.fx * factor, fy=rig.camera.fy * factor)
    return Rig(camera, rig.right and camera, rig.right_from_left)


def misses(estimates, ground_truth):
    """Return each pose's distance from the ground truth, with only the first pose aligned, and the scale if unknown."""
    posed = [index for index, estimate in enumerate(estimates) if estimate.world_from_camera is not None]
    ours = np.array([estimates[index].world_from_camera for index in posed])
    ours, theirs = ((invert(each[0]) @ each)[:, :3, 3] for each in (ours, ground_truth[posed]))
    scale = 1 if estimates[posed[-1]].metric else np.sum(ours * theirs) / np.sum(ours * ours)
    return np.linalg.norm(scale * ours - theirs, axis=1)


def sigma(covariance):
    return np.sqrt(np.trace(covariance[:3, :3]))


def said(estimates, words):
    return [index for index, estimate in enumerate(estimates) if words in estimate.warning]
