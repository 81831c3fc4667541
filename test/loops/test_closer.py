"""The odometry and the loop closer together, on real and rendered frames."""

import json
import pickle
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from vo_ros.geometry.alignment import align
from vo_ros.geometry.pose import invert, transform
from vo_ros.loops import detection
from vo_ros.loops.closer import LoopCloser
from vo_ros.loops.drift import odometry_variances
from vo_ros.loops.keyframe import Describer
from vo_ros.odometry.config import Config
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.scene import street, street_rig

PERIOD_NS = 100_000_000
ON = Config(loop_closure=True)
SMALL_RIG = street_rig(320, 200, 200.0, 0.5)


@dataclass
class Closed:
    """For each frame that has a pose: its number, the odometry's pose, the live one in the map and the final one."""

    closer: LoopCloser
    numbers: np.ndarray
    odometry: np.ndarray
    live: np.ndarray
    optimised: np.ndarray


def real(data, case):
    entry = json.loads((data / "cases.json").read_text())[case]
    calibration = data / entry["args"][1] if entry["args"] else None
    return open_recording(data / entry["path"], entry["mode"], calibration)


def track(recording, frames, period_ns=PERIOD_NS, config=ON):
    odometry = Odometry(recording.rig, recording.mode, config)
    return [odometry.step(replace(frame, stamp_ns=number * period_ns)) for number, frame in enumerate(frames)]


def close(recording, estimates, config=ON):
    closer, rows = LoopCloser(recording.rig, recording.mode, config), []
    for number, estimate in enumerate(estimates):
        closer.add(estimate)
        if (pose := estimate.world_from_camera) is not None:
            rows.append((number, estimate.stamp_ns, pose, closer.correction.map_from_world(pose) @ pose))
    closer.finish()
    numbers, stamps_ns, poses, live = map(np.array, zip(*rows, strict=True))
    return Closed(closer, numbers, poses, live, closer.correct(stamps_ns, poses))


def distances(poses, others):
    return np.linalg.norm((poses - others)[..., :3, 3], axis=-1)


def ate(poses, ground_truth, with_scale):
    motion, scale = align(poses[:, :3, 3], ground_truth[:, :3, 3], with_scale)
    return np.sqrt(((transform(motion, scale * poses[:, :3, 3]) - ground_truth[:, :3, 3]) ** 2).sum(1).mean())


def blackout(frame, count):
    parts = {name: getattr(frame, name) for name in ("image", "right", "depth")}
    return [replace(frame, **{name: 0 * part for name, part in parts.items() if part is not None})] * count


@cache
def lap(mode, identical_facades):
    recording = street(mode, rig=SMALL_RIG, identical_facades=identical_facades)
    frames = list(recording.frames())
    return recording, frames, track(recording, frames)


@pytest.mark.parametrize(("mode", "identical_facades"), [("mono", False), ("stereo", True)])
@pytest.mark.slow
def test_a_rendered_lap_closes_with_true_loops_only_and_half_the_error(mode, identical_facades):
    recording, _, estimates = lap(mode, identical_facades)
    run, ground_truth = close(recording, estimates), recording.groundtruth.poses
    old, new = (run.closer.loops() // PERIOD_NS).T
    assert run.closer.loop_count == len(old) > 0
    assert distances(ground_truth[old], ground_truth[new]).max() < 3
    before, after = (ate(poses, ground_truth[run.numbers], mode == "mono") for poses in (run.odometry, run.optimised))
    assert after < before / 2
    assert_allclose(np.linalg.det(run.optimised), 1)
    assert_allclose(run.live[:250], run.odometry[:250], atol=1e-12)
    stamps_ns, path = run.closer.path()
    assert_allclose(path, run.optimised[np.searchsorted(run.numbers, stamps_ns // PERIOD_NS)], atol=1e-9)


def test_the_correction_never_tilts_the_gravity_that_an_imu_gives():
    recording, _, estimates = lap("stereo", True)
    plain = close(recording, estimates)
    level = close(recording, [replace(each, gravity=np.array([0, 9.81, 0])) for each in estimates])
    plain_tilts, tilts = (np.abs((run.live @ invert(run.odometry))[:, [0, 2], 1]) for run in (plain, level))
    assert tilts.max() < 1e-9 and plain_tilts.max() > 1e-3
    assert distances(level.live, level.odometry)[-1] > 0.05


def test_the_same_estimates_give_the_same_bytes_even_through_a_pipe():
    recording, _, estimates = lap("mono", False)
    copies = pickle.loads(pickle.dumps(estimates))
    assert close(recording, estimates).optimised.tobytes() == close(recording, copies).optimised.tobytes()


def test_the_odometry_is_the_same_with_the_option_off():
    recording, frames, estimates = lap("mono", False)
    plain = track(recording, frames[:40], config=Config())
    assert plain[-1].world_from_camera.tobytes() == estimates[39].world_from_camera.tobytes()


def test_old_keyframes_thin_out_at_the_cap_and_the_lap_still_closes():
    recording, _, estimates = lap("mono", False)
    capped, free = close(recording, estimates, replace(ON, loop_max_keyframes=55)), close(recording, estimates)
    stamps_ns, all_stamps_ns = capped.closer.path()[0], free.closer.path()[0]
    assert len(stamps_ns) <= 55 < len(all_stamps_ns)
    assert stamps_ns[0] == all_stamps_ns[0]
    assert np.isin(capped.closer.loops(), stamps_ns).all()
    ground_truth = recording.groundtruth.poses[capped.numbers]
    assert ate(capped.optimised, ground_truth, True) < ate(capped.odometry, ground_truth, True) / 2


@pytest.mark.parametrize("case", ["kitti06.stereo", "kitchen.rgbd", "euroc_mh01.stereo"])
def test_real_frames_played_forward_and_backward_end_where_they_began(data, case):
    recording = real(data, case)
    frames = list(recording.frames())
    run = close(recording, track(recording, frames + frames[-2::-1], frames[1].stamp_ns - frames[0].stamp_ns))
    before, after = (distances(poses[-1], poses[0]) for poses in (run.odometry, run.optimised))
    print(f"{run.closer.loop_count} loops; the end is {1e3 * before:.1f} mm off, and optimised {1e3 * after:.1f} mm")
    assert run.closer.loop_count >= 3
    assert after < min(0.01, before)


def test_a_way_back_closes_at_whichever_frame_it_ends():
    recording, frames, _ = lap("stereo", True)
    order = np.r_[:30, 30:-1:-1]
    estimates = track(recording, [frames[number] for number in order])
    for end in range(50, len(order)):
        assert close(recording, estimates[: end + 1]).closer.loops()[-1, 1] == end * PERIOD_NS


@pytest.mark.parametrize(
    ("case", "again"),
    [("kitti06.stereo", range(8, 24)), ("kitti06.mono", range(8, 24)), ("kitchen.rgbd", [12] * 16)],
)
def test_after_a_blackout_and_a_jump_back_the_map_pose_is_right_within_a_second(data, case, again):
    recording = real(data, case)
    frames = list(recording.frames())[:50]
    estimates = track(recording, frames + blackout(frames[0], 10) + [frames[number] for number in again])
    run = close(recording, estimates)
    assert estimates[-1].resets == 1
    late, first_time = run.numbers >= 70, run.optimised[np.searchsorted(run.numbers, again[10:])]
    jump = distances(run.odometry[late], first_time).min()
    print(f"{distances(run.live[late], first_time).max() / jump:.2%} of the jump is left after one second")
    for poses in (run.live, run.optimised):
        assert distances(poses[late], first_time).max() < 0.02 * jump
        assert_allclose(invert(poses[late])[:, :3, :3] @ first_time[:, :3, :3], [np.eye(3)] * 6, atol=0.01)


def test_a_look_alike_of_a_known_place_does_not_relocalise():
    recording, frames, _ = lap("stereo", True)
    estimates = track(recording, frames[:110] + blackout(frames[0], 10) + frames[165:200])
    assert estimates[-1].resets == 1
    assert close(recording, estimates).closer.loop_count == 0


@pytest.mark.parametrize("guarded", [True, False])
def test_a_far_look_alike_is_refused_even_where_drift_could_explain_it(monkeypatch, guarded):
    monkeypatch.setattr(detection, "PLAUSIBLE", np.inf)
    if not guarded:
        monkeypatch.setattr(detection, "_MOST_CHANGED", 1.0)
    recording, _, estimates = lap("stereo", True)
    closer = LoopCloser(recording.rig, recording.mode, ON)
    assert any(closer.add(estimate) for estimate in estimates[:280]) != guarded


def test_where_the_odometry_revised_its_depths_the_scale_is_in_doubt():
    recording, _, estimates = lap("mono", False)
    describer = Describer(recording.rig.camera, "mono", ON)
    last, new = describer.describe(estimates[50]), describer.describe(estimates[53])
    slipped = replace(new, inverse_depths=1.02 * new.inverse_depths)
    usual, doubtful = (np.sqrt(odometry_variances(last, each, 0.15)) for each in (new, slipped))
    assert usual[6] < 0.01 and doubtful[6] > 0.05
    assert_allclose(usual[:6], doubtful[:6])


def test_a_drive_past_repeated_patterns_has_no_loop_and_no_correction(data):
    recording = real(data, "parking.mono")
    run = close(recording, track(recording, recording.frames()))
    assert run.closer.loop_count == 0
    assert (run.optimised == run.odometry).all()


def test_loops_over_a_chessboard_never_slip_by_a_square(data):
    recording = real(data, "checkerboard.mono")
    run = close(recording, track(recording, recording.frames(), PERIOD_NS // 3))
    assert distances(run.optimised, run.odometry).max() < 0.02 * np.ptp(run.odometry[:, :3, 3], axis=0).max()


def test_a_run_without_any_pose_gives_an_empty_map():
    closer = LoopCloser(SMALL_RIG, "stereo", ON)
    closer.finish()
    assert (closer.path()[1].shape, closer.loops().shape) == ((0, 4, 4), (0, 2))
    assert closer.correct(np.zeros(0, int), np.zeros((0, 4, 4))).shape == (0, 4, 4)
