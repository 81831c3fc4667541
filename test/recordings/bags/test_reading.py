import shutil
import sqlite3
import tracemalloc

import numpy as np
import pytest
from sample_files import CAMERA, PERIOD_NS, START_NS, STEREO, camera_messages, image, numbers_in, put, record

from vo_ros.errors import InputError
from vo_ros.messages.camera_info import info_fields
from vo_ros.recordings.layouts import open_recording

KINDS = [
    *(("MCAP", compression) for compression in (None, "STORAGE", "FILE", "MESSAGE")),
    *(("SQLITE3", compression) for compression in (None, "FILE", "MESSAGE")),
    *(("ROS1", compression) for compression in (None, "LZ4", "BZ2")),
]


def pair(left="/stereo/left/image_rect", right="/stereo/right/image_rect", count=4, late_ns=0):
    return camera_messages(left, count) + camera_messages(right, count, 100, info_fields(STEREO)[1], late_ns)


def store_in(bag):
    return bag if bag.is_file() else next(path for path in bag.iterdir() if path.name != "metadata.yaml")


def depth(number):
    return np.full((64, 96), 1000 + number, np.uint16)


@pytest.mark.parametrize(("storage", "compression"), KINDS)
def test_every_kind_of_bag_reads_whole_and_as_a_lone_file(tmp_path, caplog, storage, compression):
    bag = record(tmp_path / "my run.bag", pair(late_ns=2_000_000), storage, compression)
    for path in (bag, store_in(bag), tmp_path):
        recording = open_recording(path)
        assert (recording.mode, recording.length, recording.rig.camera, recording.rig.baseline) == (
            "stereo",
            4,
            CAMERA,
            0.25,
        )
        assert [frame.stamp_ns for frame in recording.frames()] == [START_NS + index * PERIOD_NS for index in range(4)]
        assert numbers_in(recording, "right") == [100, 101, 102, 103]
    assert not caplog.messages


@pytest.mark.parametrize(("storage", "compression"), KINDS)
def test_a_bag_cut_short_gives_the_frames_that_it_has(tmp_path, caplog, storage, compression):
    bag = record(tmp_path / "run.bag", pair(count=100), storage, compression)
    put(store_in(bag), store_in(bag).read_bytes()[: store_in(bag).stat().st_size * 3 // 5])
    if bag.is_dir():
        (bag / "metadata.yaml").unlink()
    frames = list(open_recording(bag).frames())
    assert 48 <= len(frames) <= 62
    assert all(np.array_equal(frame.right, image(100 + index)) for index, frame in enumerate(frames))
    assert len(caplog.messages) == 1 and "cut short" in caplog.text


def test_a_database_whose_last_messages_are_still_in_its_log(tmp_path, caplog):
    database = store_in(record(tmp_path / "run", camera_messages("/image"), "SQLITE3"))
    rows = sqlite3.connect(database)
    last = rows.execute("SELECT * FROM messages WHERE id > 3").fetchall()
    rows.executescript("DELETE FROM messages WHERE id > 3; VACUUM; PRAGMA journal_mode=WAL")
    rows.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", last)
    rows.commit()
    shutil.copytree(tmp_path / "run", tmp_path / "crashed")
    rows.close()
    assert numbers_in(open_recording(tmp_path / "crashed")) == [0, 1, 2, 3] and "cut short" in caplog.text


def test_damage_in_the_middle_costs_only_its_chunk(tmp_path, caplog):
    bag = record(tmp_path / "run.bag", camera_messages("/image", 40), "ROS1", "BZ2")
    data = bytearray(bag.read_bytes())
    at = data.index(b"BZh9", len(data) // 2) + 100
    data[at : at + 50] = bytes(50)
    numbers = numbers_in(open_recording(put(bag, bytes(data))))
    assert 36 <= len(numbers) < 40 and numbers == sorted(set(numbers)) and "damaged" in caplog.text


@pytest.mark.parametrize(("storage", "suffix"), [("MCAP", "mcap"), ("SQLITE3", "db3"), ("ROS1", "bag")])
def test_a_split_bag_is_read_in_the_order_of_its_numbers(tmp_path, storage, suffix):
    info, *images = camera_messages("/image", 12)
    for part, message in enumerate(images):
        store = store_in(record(tmp_path / str(part), [message] if part else [info, message], storage))
        put(tmp_path / f"what? #1/run_{part}.{suffix}", store.read_bytes())
    assert numbers_in(open_recording(tmp_path / "what? #1")) == list(range(12))


def test_images_without_a_partner_are_counted(tmp_path, caplog):
    recording = open_recording(record(tmp_path / "run", pair(count=6)[:-4] + pair(count=6)[-2:]))
    assert numbers_in(recording) == [0, 1, 4, 5] and "2 images of /stereo/left/image_rect" in caplog.text


def test_several_cameras_are_listed_and_one_can_be_chosen(tmp_path):
    bag = record(tmp_path / "run", pair() + camera_messages("/rear/image_raw", offset=50))
    with pytest.raises(InputError, match=r"--topic /rear/image_raw, or --topic /stereo/left/image_rect$"):
        open_recording(bag, "mono")
    assert open_recording(bag).mode == "stereo"
    assert numbers_in(open_recording(bag, topics=["rear/image_raw"])) == [50, 51, 52, 53]
    with pytest.raises(InputError, match="no image topic /front; use one of /rear/image_raw, "):
        open_recording(bag, topics=["/front"])


def test_a_depth_camera_gives_each_mode_its_own_topics(tmp_path, caplog):
    messages = pair("/camera/infra1/image_rect_raw", "/camera/infra2/image_rect_raw")
    messages += camera_messages("/camera/color/image_raw", offset=50)
    messages += camera_messages("/camera/depth/image_rect_raw", pixels=depth)
    messages += camera_messages("/camera/aligned_depth_to_color/image_raw", offset=500, pixels=depth)
    messages += camera_messages("/tracks/image", info=False)
    bag = record(tmp_path / "run", messages)
    assert numbers_in(open_recording(bag), "right")[0] == 100
    frame = next(open_recording(bag, "rgbd").frames())
    assert (frame.image[0, 0], frame.depth[0, 0], caplog.messages) == (50, 1.5, [])


def test_depth_from_another_viewpoint_is_warned_of(tmp_path, caplog):
    wide = {**info_fields(STEREO)[0], "k": np.array([50.0, 0, 48, 0, 50, 32, 0, 0, 1])}
    open_recording(
        record(
            tmp_path / "run", camera_messages("/rgb/image") + camera_messages("/depth/image", info=wide, pixels=depth)
        )
    )
    assert "not registered" in caplog.text


def test_without_camera_info_a_file_is_needed_and_without_stamps_the_recorders_serve(tmp_path):
    bag = record(tmp_path / "run", camera_messages("/image", 2, info=False), stamped=False)
    with pytest.raises(InputError, match="no calibration; give --calib"):
        open_recording(bag)
    recording = open_recording(bag, calib=put(tmp_path / "camera.yaml", CAMERA))
    assert [frame.stamp_ns for frame in recording.frames()] == [START_NS, START_NS + PERIOD_NS]


def test_a_truncated_image_is_skipped_and_range_readings_join_their_frames(tmp_path, caplog):
    messages = camera_messages("/image")
    messages[2][3]["data"] = messages[2][3]["data"][:100]
    reading = {"radiation_type": 1, "field_of_view": 0.1, "min_range": 0.1, "max_range": 5.0, "range": 1.5}
    recording = open_recording(record(tmp_path / "run", [(START_NS - 1, "/range", "Range", reading), *messages]))
    assert [frame.range_m for frame in recording.frames()] == [1.5, None, None]
    assert "/image message 2: truncated" in caplog.text


@pytest.mark.parametrize(
    ("messages", "message"),
    [
        (camera_messages("/image")[:1], "no camera images, only /camera_info"),
        (pair(late_ns=10**10), "never close enough"),
        ([], "no message"),
    ],
)
def test_an_unusable_bag_is_named(tmp_path, messages, message):
    with pytest.raises(InputError, match=f"run.*{message}"):
        open_recording(record(tmp_path / "run", messages))


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3", "ROS1"])
def test_memory_does_not_grow_with_the_bag(tmp_path, storage):
    messages = camera_messages("/image", 250, info=False, pixels=lambda number: image(number, (400, 300)))
    bag, calib = (
        record(tmp_path / "run.bag", messages, storage),
        put(tmp_path / "camera.yaml", CAMERA.resized(400, 300)),
    )
    tracemalloc.start()
    count = sum(1 for _ in open_recording(bag, calib=calib).frames())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 250 and peak < store_in(bag).stat().st_size / 3


def test_a_real_ros1_bag_of_compressed_images(data):
    recording = open_recording(data / "formats/ros1_images.bag")
    (frame,) = recording.frames()
    assert (frame.stamp_ns, frame.image.shape) == (1491682360314066469, (960, 1280))
    assert recording.rig.camera.fx == pytest.approx(1014.3431) and recording.rig.camera.distorted
