from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from spoiled_depth import SpoiledDepth

from vo_ros.dense.batches import Batcher
from vo_ros.dense.mapper import DenseMapper
from vo_ros.geometry.camera import Rig
from vo_ros.odometry.config import Config
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.scene import street, street_rig

RIG = street_rig(320, 240)


@cache
def filmed(mode, count=10, **options):
    return list(street(mode, count, rig=RIG, depth_noise=0, **options).frames())


def maps_of(mode, frames, rig=RIG, source=None, mask=None):
    """Return depth maps by the index of their frame."""
    odometry = Odometry(rig, mode, Config(dense_map=True), mask, depth_source=source)
    batcher, mapper = Batcher(), DenseMapper(rig, mode, mask)
    batches = [batch for frame in frames for batch in batcher.add(frame, odometry.step(frame))] + batcher.finish()
    return {each.stamp_ns // 10**8: each.depth for each in map(mapper.process, batches) if each}


def errors(depth, true_depth, with_scale=False):
    """Return the relative errors of the points within 20 m. One in the sky is wrong."""
    ratios = true_depth[depth > 0] / depth[depth > 0]
    scale = np.median(ratios) if with_scale else 1
    return np.abs(ratios / scale - 1)[scale * depth[depth > 0] < 20]


@pytest.mark.parametrize("mode", [pytest.param("mono", marks=pytest.mark.slow), "stereo", "rgbd"])
def test_the_streets_points_lie_at_their_true_distance(mode):
    maps = maps_of(mode, filmed(mode))
    found = np.concatenate([errors(depth, filmed("rgbd")[at].depth, mode == "mono") for at, depth in maps.items()])
    assert len(maps) >= 3 and np.median([(depth > 0).mean() for depth in maps.values()]) > 0.25
    assert (found < 0.03).mean() > 0.95


def test_a_distorting_lens_gives_a_pinholes_depth_and_the_mask_gives_none():
    camera = replace(RIG.camera, distortion=(0.15,))
    grid = np.indices((320, 240), dtype=float).T
    sources = RIG.camera.pixels(camera.normalize(grid.reshape(-1, 2))).reshape(grid.shape).astype(np.float32)
    frames = [replace(each, image=cv2.remap(each.image, sources, None, cv2.INTER_CUBIC)) for each in filmed("mono")]
    mask = np.full((240, 320), 255, np.uint8)
    mask[200:] = 0
    at, depth = list(maps_of("mono", frames, Rig(camera), mask=mask).items())[1]
    assert (depth > 0).mean() > 0.15 and not depth[200:].any()
    assert (errors(depth, filmed("rgbd")[at].depth, True) < 0.03).mean() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["stereo", "rgbd"])
def test_a_lorry_that_crosses_is_left_out(mode):
    true_frames = filmed("rgbd", 22, moving_object=True)
    maps = maps_of(mode, filmed(mode, 22, moving_object=True))
    on_lorry = np.concatenate([depth[np.abs(true_frames[at].depth - 4) < 1e-3] for at, depth in maps.items()])
    assert len(on_lorry) > 20_000 and (on_lorry > 0).mean() < 0.02


def test_a_still_pair_gives_depth_and_a_still_single_camera_none():
    assert (maps_of("stereo", filmed("stereo", 8, still=True))[0] > 0).mean() > 0.25
    assert maps_of("mono", filmed("mono", 8, still=True)) == {}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["metric", "inverse", "noise"])
def test_only_a_good_prediction_fills_the_gaps(kind):
    true_depths = {frame.stamp_ns: frame.depth for frame in filmed("rgbd")}
    at, plain = list(maps_of("mono", filmed("mono")).items())[1]
    depth = maps_of("mono", filmed("mono"), source=SpoiledDepth(true_depths, kind))[at]
    gained = (depth > 0).mean() - (plain > 0).mean()
    assert gained < 0.03 if kind == "noise" else gained > 0.15
    assert np.median(errors(depth, true_depths[at * 10**8], True)) < 0.02
