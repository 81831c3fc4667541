import itertools
from dataclasses import replace

import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader
from sample_files import CAMERA, STEREO, image, put

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import se3_exp
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.bags.writer import write_bag
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.recording import Recording
from vo_ros.recordings.trajectory import Trajectory

LENS = replace(CAMERA, distortion=(-0.2, 0.05))
RIGS = {
    "rectified": STEREO,
    "raw": Rig(LENS, replace(LENS, cy=30.0), se3_exp(np.array([-0.11, 0.001, 0.002, 0.01, 0.02, -0.003]))),
    "raw but parallel": Rig(LENS, LENS, STEREO.right_from_left),
}


def stereo(rig=STEREO):
    frames = [Frame(index * 10**8, image(index), image(index + 9)) for index in range(3)]
    return Recording("sample", "memory", "stereo", rig, 3, lambda: iter(frames))


def assert_same(source, copy):
    assert (copy.mode, copy.rig.camera, copy.rig.right) == (source.mode, source.rig.camera, source.rig.right)
    assert np.array_equal(copy.rig.right_from_left, source.rig.right_from_left)
    for read, written in zip(copy.frames(), itertools.islice(source.frames(), 3), strict=True):
        for field in ("stamp_ns", "image", "right", "depth", "range_m"):
            assert np.array_equal(getattr(read, field), getattr(written, field))


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize(("rig", "compress"), list(zip(RIGS, ("zstd", "", "png"), strict=True)))
def test_a_bag_gives_back_the_same_bits(tmp_path, rig, storage, compress):
    source = stereo(RIGS[rig])
    write_bag(source, source.frames(), tmp_path / "bag", storage, compress)
    assert_same(source, open_recording(tmp_path / "bag"))
    assert open_recording(tmp_path / "bag", "mono").rig.camera == source.rig.camera


@pytest.mark.parametrize("name", ["kitti_raw", "euroc_mh01", "tum_fr1_rpy", "malaga07", "malaga07_raw", "parking"])
def test_data_sets_come_back_with_their_ground_truth_and_imu(data, tmp_path, name):
    source = open_recording(data / name)
    write_bag(source, itertools.islice(source.colour_frames(), 3), tmp_path / "bag")
    copy = open_recording(tmp_path / "bag")
    assert_same(source, copy)
    if source.groundtruth:
        assert np.allclose(copy.groundtruth.poses, source.groundtruth.poses)
        assert copy.groundtruth.has_rotation == source.groundtruth.has_rotation
    if name in ("kitti_raw", "euroc_mh01"):
        read, written = copy.imu(), source.imu()
        assert np.array_equal(read.acceleration, written.acceleration)
        assert np.allclose(read.camera_from_imu, written.camera_from_imu)
        up = read.camera_from_imu[:3, :3] @ read.acceleration.mean(0)
        assert -up[1] == np.abs(up).max()


def test_the_metadata_is_what_both_humble_and_jazzy_parse(tmp_path):
    write_bag(stereo(), stereo().frames(), tmp_path / "bag")
    metadata = yaml.safe_load((tmp_path / "bag/metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert (metadata["version"], metadata["relative_file_paths"]) == (8, ["bag.mcap"])
    topics = [entry["topic_metadata"] for entry in metadata["topics_with_message_count"]]
    durability = {topic["name"]: yaml.safe_load(topic["offered_qos_profiles"])[0]["durability"] for topic in topics}
    cameras = [f"/{side}/{name}" for side in ("left", "right") for name in ("image_rect", "camera_info")]
    assert durability == {"/tf_static": 1, **dict.fromkeys(cameras, 2)}  # transient local, and volatile


def test_colour_is_kept_and_the_optical_frame_hangs_from_the_base(tmp_path):
    colour = np.dstack([image(1), image(2), image(3)])
    source = replace(stereo(), mode="mono", rig=Rig(CAMERA))
    write_bag(source, [Frame(0, colour)], tmp_path / "bag")
    with AnyReader([tmp_path / "bag"]) as reader:
        messages = {link.topic: reader.deserialize(raw, link.msgtype) for link, _, raw in reader.messages()}
    assert messages["/image"].encoding == "bgr8" and np.array_equal(messages["/image"].data, colour.ravel())
    (link,) = messages["/tf_static"].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("camera_link", messages["/image"].header.frame_id)


def test_ground_truth_far_from_the_images_is_left_out(tmp_path):
    ground_truth = Trajectory(np.array([0, 10**9, 10**18]), np.tile(np.eye(4), (3, 1, 1)))
    assert (
        write_bag(replace(stereo(), groundtruth=ground_truth), stereo().frames(), tmp_path / "bag")["/groundtruth"] == 2
    )


def test_nothing_is_overwritten(tmp_path):
    put(tmp_path / "bag/mine", "kept")
    with pytest.raises(InputError, match="never overwritten"):
        write_bag(stereo(), stereo().frames(), tmp_path / "bag")
    assert [path.name for path in tmp_path.rglob("*")] == ["bag", "mine"]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_an_interrupted_run_leaves_nothing(tmp_path, storage):
    def frames():
        yield from stereo().frames()
        assert not (tmp_path / "bag").exists()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_bag(stereo(), frames(), tmp_path / "bag", storage)
    assert not list(tmp_path.iterdir())
