import itertools
import json
import shutil

import cv2
import numpy as np
import pytest
from sample_files import CAMERA, START_NS, image, numbers_in, projection, put, put_images

from vo_ros.errors import InputError
from vo_ros.geometry.pose import invert
from vo_ros.geometry.rotation import so3_log
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.trajectory import read_trajectory

SHIFTS = 0, -0.5, 0.0625, -0.375


def kitti(root, cameras=(0, 1), name="07", label="P{}: "):
    sequence = root / "data set" / "sequences" / name
    for camera in cameras:
        put_images(sequence / f"image_{camera}", range(5), offset=10 * camera)
    put(sequence / "calib.txt", "\n".join(label.format(index) + projection(x) for index, x in enumerate(SHIFTS)))
    put(root / "data set" / "poses" / f"{name}.txt", "".join(f"1 0 0 0 0 1 0 0 0 0 1 {z}\n" for z in range(5)))
    return sequence


@pytest.mark.parametrize("label", ["P{}: ", ""])
@pytest.mark.parametrize(("cameras", "first", "baseline"), [((0, 1, 2, 3), 0, 0.5), ((2, 3), 2, 0.4375), ((2,), 2, 0)])
def test_kitti_by_its_parent_folder_and_without_times(tmp_path, label, cameras, first, baseline):
    kitti(tmp_path, cameras, label=label)
    recording = open_recording(tmp_path)
    assert (recording.rig.camera, recording.rig.baseline) == (CAMERA, baseline)
    assert numbers_in(recording) == [10 * first + index for index in range(5)]
    assert [frame.stamp_ns for frame in recording.frames()] == [index * 10**8 for index in range(5)]
    assert np.allclose(recording.groundtruth.positions[4], [-SHIFTS[first], 0, 4])


def test_kitti_frames_keep_their_stamps_and_ground_truth_when_some_are_missing(tmp_path, caplog):
    sequence = kitti(tmp_path)
    put(sequence / "times.txt", "0\n1.1e-01\n0.2\n0.33\n0.4\n")
    (sequence / "image_0/000001.png").unlink()
    (sequence / "image_1/000002.png").unlink()
    recording = open_recording(sequence)
    assert [frame.stamp_ns for frame in recording.frames()] == [0, 330_000_000, 400_000_000]
    assert "number 1" in caplog.text and "000002.png has no right image" in caplog.text
    assert recording.groundtruth.positions[:, 2].tolist() == [0, 2, 3, 4]
    assert numbers_in(open_recording(sequence, "mono")) == [0, 2, 3, 4]


def test_faulty_ground_truth_is_a_warning_but_too_few_stamps_are_an_error(tmp_path, caplog):
    sequence = kitti(tmp_path)
    put(sequence / "poses.txt", "1 2 3\n")
    assert open_recording(sequence).groundtruth is None and "without the ground truth" in caplog.text
    put(sequence / "times.txt", "0\n0.1\n")
    with pytest.raises(InputError, match=r"times\.txt has 2 stamps"):
        open_recording(tmp_path)


def test_several_sequences_are_listed(tmp_path):
    places = kitti(tmp_path, name="00"), kitti(tmp_path, name="01")
    with pytest.raises(InputError, match=f"2 recordings; give one of {places[0]}, {places[1]}"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("name", "header", "fx"), [("rgbd_dataset_freiburg2_desk", "", 520.9), ("mine", "freiburg3", 535.4)]
)
def test_tum_takes_the_freiburg_calibration_and_the_nearest_depth(tmp_path, name, header, fx):
    folder = tmp_path / name
    put(folder / "rgb.txt", f"# file: '{header}'\n1.00 rgb/a.png\n1.10 rgb/a.png\n1.20 rgb/a.png\n")
    put(folder / "depth.txt", "0.97 depth/1.png\n1.01 depth/2.png\n1.19 depth/3.png\n")
    put(folder / "rgb/A.JPG", image(0, (640, 480)))
    for metres in (1, 2, 3):
        put(folder / f"depth/{metres}.png", np.full((480, 640), 5000 * metres, np.uint16))
    recording = open_recording(folder)
    assert (recording.mode, recording.rig.camera.fx) == ("rgbd", fx)
    assert [frame.depth[0, 0] for frame in recording.frames()] == [2, 3]


def test_euroc_ground_truth_is_moved_from_the_body_to_the_camera(tmp_path):
    put(tmp_path / "mav0/cam0/data" / f"{START_NS}.png", image(1))
    mount = "T_BS: {data: [0, -1, 0, 0.5, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]}"
    put(tmp_path / "mav0/cam0/sensor.yaml", f"{mount}\nintrinsics: [80, 81, 47.5, 31.5]")
    put(tmp_path / "mav0/state_groundtruth_estimate0/data.csv", f"{START_NS},1,2,3,0,0,0,1" + ",0" * 9)
    assert np.allclose(open_recording(tmp_path).groundtruth.poses[0, :3], [[0, 1, 0, 0.5], [-1, 0, 0, 2], [0, 0, 1, 3]])


@pytest.mark.parametrize(("size", "fx"), [((800, 600), 621.18428), ((1024, 768), 795.11588)])
def test_malaga_rectified_with_and_without_its_calibration_file(tmp_path, size, fx):
    folder = tmp_path / f"extract-07_rectified_a=0_{size[0]}x{size[1]}_Images"
    for number, side in enumerate(("left", "right")):
        put(folder / f"img_CAMERA1_1261229981.580023_{side}.jpg", image(number, size))
    put(tmp_path / "extract-07_all-sensors_IMU.txt", "% Time ...\n1261229981.5 0.1 0.2 9.8 3 2 1 0 0 0\n")
    for path in (tmp_path, folder):
        recording = open_recording(path)
        assert (recording.rig.camera.fx, recording.rig.baseline, numbers_in(recording, "right")) == (fx, 0.119471, [1])
    assert recording.imu().angular_velocity.tolist() == [[1, 2, 3]]
    sections = [f"[CAMERA_{side}]\nfx=600\nfy=600\ncx=400\ncy=300\n" for side in ("LEFT", "RIGHT")]
    pose = "[CAMERA_LEFT2RIGHT_POSE]\npose_quaternion=[0.12 0 0 1 0 0 0]"
    put(tmp_path / f"camera_params_rectified_a=0_{size[0]}x{size[1]}.txt", "".join(sections) + pose)
    assert open_recording(tmp_path).rig.right_from_left[0, 3] == -0.12


def test_malaga_raw_comes_out_with_its_rows_aligned(data):
    recording = open_recording(data / "malaga07_raw")
    frame = next(recording.frames())
    corners = cv2.goodFeaturesToTrack(frame.image, 300, 0.01, 10)
    disparity = (corners - cv2.calcOpticalFlowPyrLK(frame.image, frame.right, corners, None)[0]).reshape(-1, 2)
    assert np.percentile(np.abs(disparity[:, 1]), 75) < 0.5 and np.percentile(disparity[:, 0], 10) > 0
    assert not recording.rig.camera.distorted and recording.rig.baseline == pytest.approx(0.11947, abs=1e-5)


@pytest.mark.parametrize("models", ["models", "model"])
def test_robotcar_is_demosaiced_undistorted_and_paired(tmp_path, models):
    rgb = np.dstack(
        [np.tile(np.arange(96, dtype=np.uint8), (64, 1)), *np.full((2, 64, 96), [[[150]], [[200]]], np.uint8)]
    )
    channel = np.tile([[1, 2], [0, 1]], (32, 48))  # GBRG
    rows, columns = np.indices((64, 96), float)
    for side, shift in (("left", 0), ("right", 0.24)):
        put(tmp_path / f"run/stereo/{side}/1400000000000000.png", np.take_along_axis(rgb, channel[..., None], 2))
        put(tmp_path / f"{models}/stereo_wide_{side}.txt", f"80 81 47.5 31.5\n0 0 1 0\n1 0 0 {shift}\n0 1 0 0\n0 0 0 1")
        put(tmp_path / f"{models}/stereo_wide_{side}_distortion_lut.bin", np.array([columns + 7, rows]).tobytes())
    fixes = [f"{1400000000000000 + 10000 * step},INS_GOOD,0,0,0,{step},0,0,30U,0,0,0,0,0,0" for step in (-1, 1)]
    put(tmp_path / "run/gps/ins.csv", "\n".join(["timestamp,ins_status", *fixes]))
    for calib in (None, tmp_path / models, tmp_path / models / "stereo_wide_left.txt"):
        recording = open_recording(tmp_path / "run", calib=calib)
        (frame,) = recording.colour_frames()
        assert frame.stamp_ns == 14 * 10**17 and frame.image[30, 40].tolist() == frame.right[30, 40].tolist() == [
            200,
            150,
            47,
        ]
        assert recording.rig.right_from_left[:3, 3].tolist() == [-0.24, 0, 0]
    assert np.allclose(recording.groundtruth.poses[0, :3, 2:], [[1, 2.75], [0, -0.1], [0, -1.1]], atol=0.06)


def test_kitti_raw_takes_gps_positions_when_the_fix_is_good(data, tmp_path):
    shutil.copytree(data / "kitti_raw", tmp_path / "raw", ignore=shutil.ignore_patterns("*[1-9].jpg"))
    for path in tmp_path.glob("raw/*/*/oxts/data/*.txt"):
        fields = path.read_text().split()
        put(path, " ".join([*fields[:23], "0.02", *fields[24:]]))
    by_gps, by_velocity = (open_recording(path).groundtruth.positions for path in (tmp_path, data / "kitti_raw"))
    assert 0.1 < np.linalg.norm(by_gps - by_velocity, axis=1).max() < 0.1 * np.linalg.norm(by_velocity[-1])


def test_every_case_has_the_stamps_of_its_ground_truth(data):
    for case in json.loads((data / "cases.json").read_text()).values():
        given = dict(zip(case["args"][::2], case["args"][1::2], strict=True))
        calib, fps = data / given["--calib"] if "--calib" in given else None, float(given.get("--fps", 0)) or None
        recording = open_recording(data / case["path"], case["mode"], calib, fps)
        ground_truth = read_trajectory(data / case["groundtruth"])
        stamps = [frame.stamp_ns for frame in itertools.islice(recording.frames(), 3)]
        assert recording.length == len(ground_truth) and np.abs(stamps - ground_truth.stamps_ns[:3]).max() < 1000, case


@pytest.mark.parametrize("name", ["kitti06", "kitti_raw", "tum_fr1_rpy", "parking", "malaga07"])
def test_a_download_needs_no_option_and_brings_its_ground_truth(data, name):
    expected = read_trajectory(data / "groundtruth" / f"{name}.tum")
    error = invert(expected.poses) @ open_recording(data / name).groundtruth.at(expected.stamps_ns).poses
    assert np.abs(error[:, :3, 3]).max() < 0.05 and np.abs(so3_log(error[:, :3, :3])).max() < 0.002
