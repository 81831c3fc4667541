"""Every form of image and depth that drivers send, and some that they should not."""

import array
from dataclasses import replace

import cv2
import numpy as np
from nodes.contract import assert_follows, later, poses

IMAGES = "left/image_rect", "right/image_rect"


def stacked(*planes):
    return lambda grey: np.dstack([grey if plane == "y" else np.full_like(grey, plane) for plane in planes])


#: Encoding, the pixels of a grey image in it, and bytes of padding on each row.
EXACT = [
    ("8UC1", stacked("y"), 0),
    ("mono8", stacked("y"), 13),
    ("mono16", lambda grey: grey.astype("<u2") << 8, 0),
    ("mono16", lambda grey: (grey.astype("u2") << 8).astype(">u2"), 0),
    ("mono16", lambda grey: (grey.astype("u2") << 8).astype(">u2"), 6),
    *((name, stacked("y", "y", "y"), 0) for name in ("rgb8", "bgr8", "8UC3")),
    ("bgr8", stacked("y", "y", "y"), 4),
    *((name, stacked("y", "y", "y", 255), 0) for name in ("rgba8", "bgra8")),
    ("yuv422", stacked(128, "y"), 0),
    ("yuv422_yuy2", stacked("y", 128), 0),
]
BAYER = [(f"bayer_{pattern}8", stacked("y"), 0) for pattern in ("rggb", "bggr", "gbrg", "grbg")]


def encode(message, encoding, pixels, padding=0):
    rows = np.pad(np.ascontiguousarray(pixels).reshape(len(pixels), -1).view(np.uint8), ((0, 0), (0, padding)))
    message.encoding, message.is_bigendian = encoding, int(pixels.dtype.byteorder == ">")
    message.height, message.width, message.step = *pixels.shape[:2], rows.shape[1]
    message.data = array.array("B", rows.tobytes())


def pixels_of(message, kind):
    return np.frombuffer(message.data, kind).reshape(message.height, message.width)


def test_every_encoding_gives_the_clean_images_pose(bench, driver, scene):
    recording, frames = scene("stereo")
    bench.node("stereo")
    camera = driver(recording).connect()
    clean = poses(camera.feed(frames[:5]))
    for forms, tolerance_m in ((EXACT, 1e-9), (BAYER, 0.05)):  # demosaicing smooths the image
        for encoding, convert, padding in forms:

            def spoil(messages, encoding=encoding, convert=convert, padding=padding):
                for topic in IMAGES:
                    encode(messages[topic], encoding, convert(pixels_of(messages[topic], np.uint8)), padding)

            bench.call("reset_odom")
            got = poses(camera.feed(frames[:5], spoil))
            np.testing.assert_allclose(got, clean, atol=tolerance_m, err_msg=encoding)


def test_compressed_images_and_depth(bench, driver, scene):
    recording, frames = scene("rgbd")
    camera = driver(recording, compressed=True, remap=lambda topic: f"/camera/{topic}")
    remaps = [word for topic in camera.publishers for word in ("-r", f"{topic}:=/camera/{topic}")]
    bench.node("rgbd", *remaps, image_transport="compressed")
    assert_follows(camera.connect().feed(frames[:8]), recording.groundtruth)


def test_depth_in_both_units_with_holes_and_at_half_size(bench, driver, scene):
    recording, frames = scene("rgbd")
    node, camera = bench.node("rgbd"), driver(recording).connect()

    def sent_as(encoding, convert):
        return lambda m: encode(m["depth/image"], encoding, convert(pixels_of(m["depth/image"], np.float32)))

    def millimetres(depth):
        return np.where(depth < 65, depth * 1000, 0).astype(np.uint16)

    def holed(depth):
        depth = depth.copy()
        depth[:, 30:50], depth[:, 90:110], depth[:, 250:270] = 0, np.nan, np.inf
        return depth

    def halved(depth):
        return cv2.resize(depth, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)

    for spoil in (sent_as("16UC1", millimetres), sent_as("32FC1", holed), sent_as("32FC1", halved)):
        bench.call("reset_odom")
        assert_follows(camera.feed(frames[:8], spoil), recording.groundtruth)

    count = len(bench.odom)
    camera.feed(frames[8:9], sent_as("32FC1", lambda depth: depth * 1000), posed=False)
    bench.said(node, "/depth/image", "absurd", "32FC1")
    camera.feed(frames[9:10], sent_as("16UC1", lambda depth: millimetres(depth) // 1000), posed=False)
    bench.said(node, "/depth/image", "absurd", "read as 16UC1")
    assert len(bench.odom) == count


def test_broken_messages_are_skipped_with_one_warning(bench, driver, scene):
    recording, frames = scene("stereo")
    node, camera = bench.node("stereo"), driver(recording).connect()
    camera.feed(frames[:3])
    faults = {
        "truncated": lambda image: setattr(image, "data", image.data[:1000]),
        "oversized": lambda image: setattr(image, "data", image.data * 2),
        "each side must be": lambda image: setattr(image, "width", 2**31),
        "'nv24' is not supported": lambda image: setattr(image, "encoding", "nv24"),
    }
    for index, (words, fault) in enumerate(faults.items()):
        burst = [later(frames[2:3], 0.001 * (1 + 5 * index + count))[0] for count in range(5)]
        camera.feed(burst, lambda messages, fault=fault: fault(messages[IMAGES[0]]), posed=False)
        assert node.log.count(words) == 1 and "/left/image_rect" in bench.said(node, words)
    camera.feed(frames[3:6])
    assert len(bench.odom) == 6
    assert_follows(bench.odom, recording.groundtruth)


def test_mask_hides_a_part_of_the_robot(bench, driver, scene, tmp_path):
    recording, frames = scene("stereo")
    mask = np.full_like(frames[0].image, 255)
    mask[:, 130:] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    bench.node("stereo", mask=tmp_path / "mask.png")
    # Most of the image moves with the camera, and would outvote the street.
    bonnet = [
        replace(
            each, image=np.where(mask, each.image, frames[0].image), right=np.where(mask, each.right, frames[0].right)
        )
        for each in frames[:10]
    ]
    assert_follows(driver(recording).connect().feed(bonnet), recording.groundtruth, share=0.05)
