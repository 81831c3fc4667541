"""However a driver publishes, frames arrive, or the node says why not."""

import re
import time
from dataclasses import replace

from nodes.contract import assert_follows

from vo_ros.messages.transforms import stamp_ns


def restamp(message, seconds):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns(message) + round(seconds * 1e9), 10**9)


def test_any_reliability_and_a_restarted_driver(bench, driver, scene):
    recording, frames = scene("stereo")
    early = driver(recording, "best_effort")
    bench.node("stereo")
    early.connect().feed(frames[:5])
    early.close()
    for qos, part in (("reliable", frames[5:10]), ("best_effort", frames[10:15])):
        restarted = driver(recording, qos)
        restarted.connect().feed(part)
        restarted.close()
    assert len(bench.odom) == 15
    assert_follows(bench.odom, recording.groundtruth)


def test_camera_info_latched_before_the_node_starts(bench, driver, scene):
    recording, frames = scene("stereo")
    camera = driver(recording, info_qos="latched")
    camera.send(frames[0], lambda messages: [messages.pop(topic) for topic in list(messages) if "image" in topic])
    bench.node("stereo")
    odom = camera.connect().feed(frames[:6], lambda m: [m.pop(topic) for topic in list(m) if "info" in topic])
    assert len(odom) == 6
    assert_follows(odom, recording.groundtruth)


def test_camera_info_that_is_slow_and_has_no_stamp(bench, driver, scene):
    recording, frames = scene("rgbd")
    bench.node("rgbd")

    def spoil(messages):
        info = messages.pop("rgb/camera_info")
        if stamp_ns(info) % 500_000_000 == 0:
            restamp(info, -stamp_ns(info) / 1e9)
            messages["rgb/camera_info"] = info  # now after the images

    odom = driver(recording).connect().feed(frames[:8], spoil)
    assert len(odom) == 8
    assert_follows(odom, recording.groundtruth)


def test_stereo_skew_is_paired_and_named_with_its_size(bench, driver, scene):
    recording, frames = scene("stereo")
    node, camera = bench.node("stereo"), driver(recording).connect()
    camera.feed(frames[:5], lambda messages: restamp(messages["right/image_rect"], 0.002))
    assert "skew" not in node.log
    camera.feed(frames[5:10], lambda messages: restamp(messages["right/image_rect"], 0.015))
    assert "15.0 ms" in bench.said(node, "skew")
    assert len(bench.odom) == 10


def test_depth_at_three_times_the_rate_pairs_by_nearest_stamp(bench, driver, scene):
    recording, frames = scene("rgbd")
    bench.node("rgbd")
    camera = driver(recording).connect()
    for frame in frames[1:9]:
        for offset_ns in (-63_000_000, -30_000_000):  # either would put the scale out by half
            wrong = replace(frame, stamp_ns=frame.stamp_ns + offset_ns, depth=frame.depth * 1.5)
            camera.send(wrong, lambda messages: messages.pop("rgb/image"))
        bench.pause(0.03)
        camera.feed([frame], lambda messages: restamp(messages["depth/image"], 0.003))
    assert_follows(bench.odom, recording.groundtruth)


def test_exact_sync_pairs_equal_stamps_only(bench, driver, scene):
    recording, frames = scene("stereo")
    node, camera = bench.node("stereo", approx_sync="false"), driver(recording).connect()
    assert len(camera.feed(frames[:4])) == 4

    def skewed():
        camera.send(frames[4], lambda messages: restamp(messages["right/image_rect"], 0.001))
        bench.pause(0.2)

    bench.until(lambda: "never pair" in node.log, skewed)
    assert "set approx_sync to true" in bench.said(node, "never pair", "1.0 ms")
    assert len(bench.odom) == 4


def test_silence_is_explained_soon_and_then_calmly(bench, driver, scene):
    driver(scene("mono")[0], remap=lambda topic: f"/webcam/{topic}")
    node = bench.node("mono", use_sim_time="true")  # and no /clock
    line = bench.said(node, "no messages on /image")
    assert "/webcam/image" in line and "/webcam/camera_info" in line and "0 on /image" in line
    started, complained = (float(stamp) for stamp in re.findall(r"\[(\d+\.\d+)\]", node.log)[:2])
    assert complained - started < 5
    bench.until(lambda: "/webcam/image" in bench.report(state="waiting")["reason"])
    bench.pause(2.5)
    assert node.log.count("WARN") == 1


def test_a_missing_topic_and_stamps_that_never_pair_are_named(bench, driver, scene):
    recording, frames = scene("stereo")
    node, camera = bench.node("stereo"), driver(recording).connect()

    def stream(spoil):
        camera.send(replace(frames[0], stamp_ns=time.monotonic_ns()), spoil)
        bench.pause(0.1)

    bench.until(
        lambda: re.search(r"\]: no messages on /right/image_rect[^.]*\. Remap.*seen: [1-9]\d* on /left/im", node.log),
        lambda: stream(lambda messages: messages.pop("right/image_rect")),
    )
    bench.until(
        lambda: "/left/image_rect and /right/image_rect never pair" in node.log,
        lambda: stream(lambda messages: restamp(messages["right/image_rect"], 100)),
    )
    assert not bench.odom


def test_two_nodes_in_two_namespaces(bench, driver, scene):
    recording, frames = scene("stereo")
    cameras = {}
    for name in "ab":
        bench.listen_to_node(f"{name}/")
        bench.node("stereo", "-r", f"__ns:=/{name}", odom_frame_id=f"{name}/odom")
        cameras[name] = driver(recording, remap=lambda topic, name=name: f"{name}/{topic}").connect()
        cameras[name].prefix = f"{name}/"

    def rename(name):
        return lambda messages: [setattr(each.header, "frame_id", f"{name}/optical") for each in messages.values()]

    for index in range(6):
        cameras["a"].feed([frames[index]], rename("a"))
        cameras["b"].feed([frames[40 + index]], rename("b"))
    for name in "ab":
        assert len(bench.heard[f"{name}/odom"]) == 6
        assert_follows(bench.heard[f"{name}/odom"], recording.groundtruth)
    expected = {("a/odom", "a/camera_link"), ("b/odom", "b/camera_link")}
    bench.until(lambda: {(link.header.frame_id, link.child_frame_id) for link in bench.links()} == expected)
    assert not bench.odom
