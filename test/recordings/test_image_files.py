import struct

import cv2
import numpy as np
import pytest
from sample_files import CAMERA, image, put

from vo_ros.errors import InputError
from vo_ros.messages.codecs import BrokenImage, decode_image
from vo_ros.messages.grey_window import GreyWindow
from vo_ros.recordings.image_files import list_images, read_depth, read_mask


def test_images_are_listed_by_number_without_strays(tmp_path):
    for name in ("f10.PNG", "f9.png", "F100.Jpg", "._f9.png", ".DS_Store", "Thumbs.db", "preview.png", "notes1.txt"):
        put(tmp_path / name, b"")
    assert [path.name for path in list_images(tmp_path)] == ["f9.png", "f10.PNG", "F100.Jpg"]


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
@pytest.mark.parametrize("kept", [0, 0.02, 0.5, 0.98])
def test_a_cut_image_is_broken_and_prints_nothing(suffix, kept, capfd):
    data = cv2.imencode(suffix, image(1))[1].tobytes()
    with pytest.raises(BrokenImage):
        decode_image(data[: int(len(data) * kept)])
    assert capfd.readouterr().err == ""


def test_a_jpeg_may_have_a_trailer_as_phones_add():
    data = cv2.imencode(".jpg", image(1))[1].tobytes()
    assert np.array_equal(decode_image(data + b"\xff\xda more"), decode_image(data))


def test_a_huge_size_is_refused_from_the_header():
    png = bytearray(cv2.imencode(".png", image(1))[1])
    jpeg = bytearray(cv2.imencode(".jpg", image(1))[1])
    struct.pack_into(">II", png, 16, 30000, 20000)
    struct.pack_into(">HH", jpeg, jpeg.index(b"\xff\xc0") + 5, 20000, 30000)
    for data in (png, jpeg):
        with pytest.raises(InputError, match="30000x20000 is over the limit of 8192"):
            decode_image(bytes(data))


@pytest.mark.parametrize("bits", [10, 12, 16])
def test_deep_images_keep_their_range_and_their_gain(bits):
    gain, deep = GreyWindow(), image(1).astype(np.uint16) << (bits - 8)
    assert np.array_equal(gain(deep)[0], image(1))
    assert np.array_equal(gain((image(1) >> 3).astype(np.uint16) << (bits - 8))[0], image(1) >> 3)


def test_depth_is_in_metres_and_a_colour_image_is_not_depth(tmp_path):
    assert read_depth(put(tmp_path / "a.png", np.full((4, 4), 7500, np.uint16)), 5000)[0, 0] == 1.5
    with pytest.raises(InputError, match="not a depth image"):
        read_depth(put(tmp_path / "b.png", image(1)), 5000)


def test_a_mask_is_black_or_white(tmp_path):
    drawn = np.full((64, 96, 3), 250, np.uint8)
    drawn[40:] = 3
    mask = read_mask(put(tmp_path / "mask.png", drawn), CAMERA)
    assert (mask[:40] == 255).all() and not mask[40:].any()
    assert read_mask("", CAMERA) is None


@pytest.mark.parametrize(
    ("content", "message"), [(image(1, (50, 50)), "50x50"), (0 * image(1), "all black"), (b"no", "not decode")]
)
def test_an_unusable_mask_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"mask.*{message}"):
        read_mask(put(tmp_path / "mask.png", content), CAMERA)
