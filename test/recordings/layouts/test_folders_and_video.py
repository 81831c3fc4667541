import cv2
import numpy as np
import pytest
from sample_files import CAMERA, START_NS, image, numbers_in, projection, put, put_images

from vo_ros.errors import InputError
from vo_ros.recordings.layouts import open_recording


@pytest.fixture
def folder(tmp_path):
    put_images(tmp_path / "my run/images", range(8, 13), "frame {}.PNG")
    put(tmp_path / "my run/K.txt", "80, 0, 47.5,\n0, 81, 31.5,\n0, 0, 1\n")
    return tmp_path / "my run"


def stamps_in(recording):
    return [frame.stamp_ns for frame in recording.frames()]


def test_a_folder_with_unpadded_numbers_and_strays(folder):
    for stray in (".DS_Store", "._shot 8.PNG", "__MACOSX/1.png"):
        put(folder / "images" / stray, b"\0")
    put(folder / "plot.png", image(0))
    for path in (folder, folder / "images", folder.parent):
        recording = open_recording(path, fps=20)
        assert (recording.mode, recording.rig.camera, numbers_in(recording)) == ("mono", CAMERA, [8, 9, 10, 11, 12])
        assert stamps_in(recording) == [index * 50_000_000 for index in range(5)]


@pytest.mark.parametrize("number", [8, 10])
def test_a_broken_frame_is_skipped_with_one_warning(folder, caplog, number):
    put(folder / f"images/frame {number}.PNG", b"not an image")
    assert stamps_in(open_recording(folder)) == [index * 10**8 for index in range(5) if index != number - 8]
    assert len(caplog.messages) == 1 and f"frame {number}.PNG: the image does not decode" in caplog.text


def test_a_missing_frame_leaves_a_gap_in_time(folder, caplog):
    (folder / "images/frame 9.PNG").unlink()
    assert stamps_in(open_recording(folder, fps=1)) == [0, 2 * 10**9, 3 * 10**9, 4 * 10**9]
    assert "number 9" in caplog.text


def test_an_image_of_another_size_ends_the_pass_after_the_good_frames(folder):
    put(folder / "images/frame 10.PNG", image(0, (64, 64)))
    frames = open_recording(folder).frames()
    assert [next(frames).image[0, 0] for _ in range(2)] == [8, 9]
    with pytest.raises(InputError, match=r"frame 10\.PNG is 64x64.*96x64"):
        next(frames)


@pytest.mark.parametrize("name", ["1700000000.{}00000.png", "1700000000{}00.png", "f_1700000000{}00000000.png"])
def test_names_that_are_times_are_the_stamps(tmp_path, name):
    put_images(tmp_path, [1, 2, 5], name)
    put(tmp_path / "camera.yaml", CAMERA)
    assert stamps_in(open_recording(tmp_path)) == [START_NS + tenth * 10**8 for tenth in (1, 2, 5)]


@pytest.mark.parametrize(
    "names",
    [
        ("left/{}.png", "right/{:03d}.png"),
        ("Image_Left/a{}.png", "Image_Right/b{}.png"),
        ("{}_left.png", "{}_right.png"),
    ],
)
def test_left_and_right_images_pair_by_number(tmp_path, names):
    put_images(tmp_path, range(5), names[0])
    put_images(tmp_path, [0, 1, 3, 4], names[1], offset=50)
    put(tmp_path / "calib.txt", f"P0: {projection()}\nP1: {projection(-0.25)}")
    recording = open_recording(tmp_path)
    assert (recording.mode, recording.rig.baseline) == ("stereo", 0.25)
    assert (numbers_in(recording), numbers_in(recording, "right")) == ([0, 1, 3, 4], [50, 51, 53, 54])
    assert open_recording(tmp_path, "mono").rig.right is None
    started = open_recording(tmp_path, with_right=True)
    assert started.mode == "mono" and next(started.frames()).right is not None


def test_a_pair_with_one_calibration_falls_back_to_mono_unless_stereo_is_asked_for(tmp_path, caplog):
    for side in ("left", "right"):
        put_images(tmp_path / side, range(2))
    put(tmp_path / "camera.yaml", CAMERA)
    assert open_recording(tmp_path).mode == "mono" and "calibration has one camera" in caplog.text
    with pytest.raises(InputError, match="--calib-right"):
        open_recording(tmp_path, "stereo")


def test_depth_beside_images_is_in_millimetres_unless_told(folder):
    for number in range(8, 13):
        put(folder / f"depth/{number}.png", np.full((32, 48), 2000, np.uint16))
    assert next(open_recording(folder).frames()).depth[0, 0] == 2
    assert next(open_recording(folder, depth_scale=4000).frames()).depth[0, 0] == 0.5


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("absent", {}, "absent does not exist"),
        ("K.txt", {}, "not in a known layout"),
        (".", {"mode": "stereo"}, "no right images"),
        (".", {"mode": "rgbd"}, "no depth images"),
        (".", {"calib": "absent.yaml"}, "absent.yaml cannot be read"),
        *((".", {"fps": fps}, "--fps .* out of range") for fps in (0, -1, float("nan"))),
    ],
)
def test_bad_requests(folder, path, options, message):
    with pytest.raises(InputError, match=message):
        open_recording(folder / path, **options)


def test_no_calibration_and_no_good_image_get_one_message_each(folder, caplog):
    (folder / "K.txt").unlink()
    with pytest.raises(InputError, match="no calibration; give --calib"):
        open_recording(folder)
    for path in (folder / "images").iterdir():
        put(path, b"")
    with pytest.raises(InputError, match=r"no usable frame.*frame 8\.PNG"):
        open_recording(folder)
    assert not caplog.messages


def film(path, codec):
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, cv2.VideoWriter_fourcc(*codec), 25, (96, 64))
    for index in range(20):
        writer.write(np.dstack([image(index) // 8 + 10 * index] * 3))
    writer.release()
    put(path.with_suffix(".yaml"), CAMERA)
    return path


@pytest.mark.parametrize(("name", "codec"), [("my walk.MP4", "mp4v"), ("walk.avi", "MJPG")])
def test_a_video_has_its_own_stamps_unless_a_rate_is_given(tmp_path, name, codec):
    path = film(tmp_path / name, codec)
    recording = open_recording(path)
    assert stamps_in(recording) == [index * 40_000_000 for index in range(20)] and recording.length == 20
    assert np.allclose([frame.image.mean() for frame in recording.frames()], 15.5 + 10 * np.arange(20), atol=4)
    assert stamps_in(open_recording(path, fps=10))[-1] == 19 * 10**8


def test_a_cut_video_gives_what_it_has_and_a_false_one_is_named(tmp_path, caplog):
    path = film(tmp_path / "walk.avi", "MJPG")
    put(path, path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert 5 < len(stamps_in(open_recording(path))) < 19 and "cut short" in caplog.text
    with pytest.raises(InputError, match="does not decode as a video"):
        open_recording(put(tmp_path / "notes.mp4", "text"))
