import numpy as np
import pytest
from sample_files import CAMERA, START_NS, STEREO, camera_messages, image, numbers_in, projection, put, record

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.messages.camera_info import info_fields
from vo_ros.recordings.layouts import open_recording

JOINS = {
    "left_right": lambda number: np.hstack([image(number), image(number + 100)]),
    "right_left": lambda number: np.hstack([image(number + 100), image(number)]),
    "top_bottom": lambda number: np.vstack([image(number), image(number + 100)]),
}


@pytest.mark.parametrize("split", JOINS)
def test_a_bag_with_both_views_in_one_image_is_split(tmp_path, caplog, split):
    messages = camera_messages("/usb/image_raw", info=False, pixels=JOINS[split])
    for side, fields in zip(("left", "right"), info_fields(STEREO), strict=True):
        messages.append((START_NS, f"/usb/{side}/camera_info", "CameraInfo", fields))
    bag = record(tmp_path / "run", messages)
    recording = open_recording(bag, split=split)
    assert (recording.mode, recording.rig.camera, recording.rig.baseline) == ("stereo", CAMERA, 0.25)
    assert (numbers_in(recording), numbers_in(recording, "right")) == ([0, 1, 2, 3], [100, 101, 102, 103])
    assert numbers_in(open_recording(bag, "mono", split=split)) == [0, 1, 2, 3] and not caplog.messages


@pytest.mark.parametrize("split", ["left_right", "top_bottom"])
def test_a_folder_with_both_views_in_one_image_is_named_and_split(tmp_path, caplog, split):
    for number in range(2):
        put(tmp_path / f"run/{number}.png", JOINS[split](number))
    with pytest.raises(InputError, match=f"holds both views.*--split {split}"):
        open_recording(tmp_path / "run", calib=put(tmp_path / "one.yaml", CAMERA))
    sizeless = put(tmp_path / "pair.txt", f"P0: {projection()}\nP1: {projection(-0.25)}\n")
    with pytest.raises(InputError, match=r"no right images.*--split"):
        open_recording(tmp_path / "run", "stereo", sizeless)
    assert numbers_in(open_recording(tmp_path / "run", calib=sizeless, split=split), "right") == [100, 101]
    assert not caplog.messages
    open_recording(tmp_path / "run", calib=sizeless)
    assert "as if that held both views" in caplog.text


def test_a_bags_depth_is_registered_through_its_camera_info_and_tf(tmp_path, caplog):
    def depth(_number):
        millimetres = np.full((100, 120), 4000, np.uint16)
        millimetres[:, :60] = 2000  # the edge lies on the depth camera's axis
        return millimetres

    info = info_fields(Rig(Camera(120, 100, 70, 70, 59.5, 49.5)))[0]
    messages = camera_messages("/rgb/image") + camera_messages("/depth/image", info=info, pixels=depth)
    frames = {"/depth/image": "depth_eye", "/depth/camera_info": "depth_eye"}
    bag = record(tmp_path / "run", messages, frames=frames, links=[("eye", "depth_eye", (0.25, 0, 0))])
    row = next(open_recording(bag).frames()).depth[32]
    assert (row[20:57] == 2).all() and (row[59:90] == 4).all() and not caplog.messages  # 0.25 m at 2 m are 10 px
    open_recording(record(tmp_path / "without_tf", messages, frames=frames))
    assert "not registered" in caplog.text and "TF" in caplog.text


def test_a_bags_thermal_pair_shares_a_window_and_its_skew_is_named(tmp_path, caplog):
    def thermal(number):
        return 30000 + image(number).astype(np.uint16)

    right = camera_messages("/right/image", info=info_fields(STEREO)[1], late_ns=8_000_000, pixels=thermal)
    messages = camera_messages("/left/image", pixels=thermal) + right
    frames = list(open_recording(record(tmp_path / "run", messages)).frames())
    assert all(frame.image.std() > 60 and np.array_equal(frame.image, frame.right) for frame in frames)
    assert len(frames) == 4 and len(caplog.messages) == 1 and "skew of 8.0 ms" in caplog.text
