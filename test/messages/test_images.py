import struct
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from vo_ros.errors import InputError
from vo_ros.messages.depth import decode_depth
from vo_ros.messages.grey_window import GreyWindow
from vo_ros.messages.images import compressed_fields, decode_grey, image_fields

GREY = np.random.default_rng(0).integers(0, 256, (48, 64), np.uint8)
METRES = np.linspace(0.5, 9, 48 * 64, dtype=np.float32).reshape(48, 64)


def image(pixels, **changes):
    return SimpleNamespace(**{**image_fields(pixels), **changes})


def compressed(pixels, codec="jpeg", **changes):
    return SimpleNamespace(**{**compressed_fields(pixels, codec), **changes})


@pytest.mark.parametrize("encoding", ["rgb8", "bgr8", "bayer_rggb8", "bayer_bggr8", "bayer_gbrg8", "bayer_grbg8"])
def test_red_is_read_as_red(encoding):
    layout = encoding.removeprefix("bayer_")[:-1]
    red = np.array([200 * (letter == "r") for letter in layout], np.uint8)
    pixels = np.tile(red, (48, 64, 1)) if len(red) == 3 else np.tile(red.reshape(2, 2), (24, 32))
    assert np.abs(decode_grey(image(pixels, encoding=encoding)) - 0.299 * 200).max() <= 1


@pytest.mark.parametrize("bits", [8, 10, 12, 14, 16])
def test_deep_images_fill_the_range_and_keep_their_gain_in_the_dark(bits):
    window = GreyWindow()
    for grey in (GREY, GREY // 16):
        deep = decode_grey(image(grey.astype(np.uint16) << (bits - 8), encoding="mono16"))
        assert np.array_equal(window(deep)[0], grey)


def test_a_compressed_mosaic_is_demosaiced_once():
    made_grey = compressed(GREY, format="bayer_rggb8; jpeg compressed mono8")
    assert np.array_equal(decode_grey(made_grey), decode_grey(compressed(GREY)))
    mosaic = compressed(GREY, "png", format="bayer_rggb8; png compressed ")
    assert np.array_equal(decode_grey(mosaic), decode_grey(image(GREY, encoding="bayer_rggb8")))


def test_images_and_depth_survive_their_messages():
    assert np.array_equal(decode_grey(compressed(GREY, "png")), GREY)
    assert np.abs(decode_grey(compressed(GREY)).astype(int) - GREY).mean() < 2
    assert np.array_equal(decode_depth(image(METRES)), METRES)
    assert np.allclose(decode_depth(compressed(METRES)), METRES, atol=5.1e-4)


def test_quantised_inverse_depth_is_undone():
    scale, offset = 100 * 101, 1 - 100 * 101 / 10
    values = (scale / METRES + offset).astype(np.uint16)
    values[0, 0] = 0
    data = struct.pack("<iff", 0, scale, offset) + cv2.imencode(".png", values)[1].tobytes()
    depth = decode_depth(SimpleNamespace(format="32FC1; compressedDepth png", data=data))
    assert np.isnan(depth[0, 0]) and np.allclose(depth[1:], METRES[1:], rtol=1e-3)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (image(GREY, data=GREY.ravel()[:-1]), "truncated"),
        (image(GREY, height=47), "oversized"),
        (image(GREY, width=100_000), "each side"),
        (image(GREY, encoding="nv24"), "'nv24' is not supported"),
        (image(METRES), "is depth"),
        (compressed(GREY, data=compressed(GREY).data[:-200]), "truncated"),
        (compressed(GREY, data=compressed(GREY, "png").data[:-200]), "truncated"),
        (compressed(GREY, data=b""), "truncated"),
        (compressed(np.zeros((8, 9000), np.uint8)), "9000x8"),
        (compressed(np.zeros((8, 9000), np.uint8), "png"), "9000x8"),
    ],
)
def test_a_bad_image_is_named(message, words):
    with pytest.raises(InputError, match=words):
        decode_grey(message)


@pytest.mark.parametrize(
    ("message", "words"),
    [(image(GREY), "not depth"), (compressed(METRES, format="16UC1; compressedDepth rvl"), "RVL")],
)
def test_bad_depth_is_named(message, words):
    with pytest.raises(InputError, match=words):
        decode_depth(message)
