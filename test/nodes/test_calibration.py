"""camera_info as drivers really send it."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from nodes.contract import assert_follows, poses, steps

from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import so3_exp
from vo_ros.messages.names import static_links
from vo_ros.recordings.scene import street

INFOS = "left/camera_info", "right/camera_info"


def on_both(change):
    return lambda messages: [change(messages[topic]) for topic in INFOS]


def baseline_times(factor):
    def spoil(messages):
        messages[INFOS[1]].p[3] *= factor

    return spoil


def zeroed(info):
    info.k[:], info.p[:] = 0, 0


def swapped(first, second):
    return lambda messages: messages.update({first: messages[second], second: messages[first]})


def test_an_unusable_calibration_is_named_and_a_good_one_then_serves(bench, driver, scene):
    recording, frames = scene("stereo")
    node, camera = bench.node("stereo"), driver(recording).connect()
    faults = {
        "K and P are all zero": on_both(zeroed),
        "width and height give 640x240": on_both(lambda info: setattr(info, "width", 640)),
        "roi reaches outside": on_both(lambda info: setattr(info.roi, "width", 400)),
        "baseline is zero": baseline_times(0),
        "wrong sign": baseline_times(-1),
        "swapped: the left P[3]": swapped(*INFOS),
    }
    for index, (words, spoil) in enumerate(faults.items()):
        camera.feed(frames[2 * index : 2 * index + 2], spoil, posed=False)
        assert "/left/camera_info" in bench.said(node, words)
    assert not bench.odom
    bench.until(lambda: "camera_info" in bench.reports()[-1]["reason"])
    assert_follows(camera.feed(frames[12:18]), recording.groundtruth)


@pytest.mark.parametrize("factor", [0, -1])
def test_the_baseline_comes_from_tf(bench, driver, scene, factor):
    recording, frames = scene("stereo")
    bench.publish_static(*static_links(recording.rig))
    bench.node("stereo")
    assert_follows(driver(recording).connect().feed(frames[:6], baseline_times(factor)), recording.groundtruth)


def test_binning_and_a_region_of_interest(bench, driver, scene):
    recording, frames = scene("stereo")
    bench.node("stereo")
    camera, full = driver(recording).connect(), recording.rig.camera.resized(640, 480)
    camera.rig = Rig(full, full, recording.rig.right_from_left)

    def window(info):
        info.binning_x = info.binning_y = 2
        info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height = 120, 40, 480, 400

    cut = [replace(each, image=each.image[20:220, 60:300], right=each.right[20:220, 60:300]) for each in frames[:8]]
    assert_follows(camera.feed(cut, on_both(window)), recording.groundtruth)


def test_a_change_in_mid_run_goes_on_without_a_jump(bench, driver, scene):
    recording, frames = scene("stereo")
    node, camera = bench.node("stereo"), driver(recording).connect()
    camera.feed(frames[:4])

    def refined(info):
        info.p[2] += 0.01

    camera.feed(frames[4:7], on_both(refined))
    assert "changed" not in node.log
    large = recording.rig.camera.resized(480, 360)
    camera.rig = Rig(large, large, recording.rig.right_from_left)
    grown = [
        replace(each, image=cv2.resize(each.image, (480, 360)), right=cv2.resize(each.right, (480, 360)))
        for each in frames[7:14]
    ]
    assert_follows(camera.feed(grown), recording.groundtruth)
    bench.said(node, "camera_info changed")
    bench.report(resets="1")
    assert steps(bench.odom).max() < 0.8 and (np.diff(poses(bench.odom)[:, 0, 3]) > -1e-9).all()


def test_swapped_images_are_named(bench, driver, scene):
    recording, frames = scene("stereo")
    node = bench.node("stereo")
    driver(recording).connect().feed(frames[:12], swapped("left/image_rect", "right/image_rect"), posed=False)
    bench.said(node, "swapped")
    assert not bench.odom


def test_raw_images_called_rectified_are_named(bench, driver, scene):
    recording, _ = scene("stereo")
    askew = make_pose(so3_exp(np.radians([1.5, 0, 1.0])), np.zeros(3)) @ recording.rig.right_from_left
    raw = street("stereo", 12, rig=replace(recording.rig, right_from_left=askew))
    node = bench.node("stereo")
    driver(recording).connect().feed(list(raw.frames()), posed=False)
    bench.said(node, "WARN", "rectified")
