"""Waking up in a saved map, and adding to it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from loops.drives import FRAMES, ON, PERIOD_NS, Drive, drive, errors, found_in_street, keep, street_map
from loops.test_closer import real, track
from numpy.testing import assert_allclose

from vo_ros.geometry.alignment import align
from vo_ros.geometry.pose import invert, make_pose, se3_exp, se3_log
from vo_ros.geometry.rotation import so3_exp
from vo_ros.loops.maps.keeper import MapKeeper
from vo_ros.loops.maps.search import Hint
from vo_ros.recordings.trajectory import read_trajectory

pytestmark = pytest.mark.slow
UP = np.array([0.0, -1, 0])


@pytest.mark.parametrize("start", [7, 31, 52])
def test_a_run_in_other_light_and_a_metre_aside_is_found_wherever_it_starts(start):
    run = drive(range(start, start + 15), side_m=1.0, dusk=True)
    keeper, missed = found_in_street(run)
    assert np.isnan(missed[0]) and missed[3:].max() < 0.1
    assert len(keeper.saved().keyframes) == len(street_map().keyframes)
    pose, covariance = keeper.locate(run.estimates[-1])
    twist = se3_log(invert(pose) @ run.ground_truth[-1])
    assert twist @ np.linalg.solve(covariance, twist) < 16 and covariance.diagonal()[:3].max() < 0.3**2


def test_a_mono_camera_with_another_lens_gets_its_metres_from_a_stereo_map():
    run = drive(range(20, 50), "mono", side_m=1.0, lens=(400, 300, 340.0))
    assert not run.estimates[-1].metric
    assert found_in_street(run)[1][8:].max() < 0.1


def test_a_mono_map_keeps_its_own_unit_when_stereo_extends_it():
    saved, run = street_map(35, "mono"), drive(range(20, FRAMES))
    keeper, poses = keep(run, saved)
    assert not keeper.saved().metric and len(keeper.saved().keyframes) > len(saved.keyframes)
    first, last = (drive(range(35)).ground_truth[saved.keyframes[n].stamp_ns // PERIOD_NS] for n in (0, -1))
    unit = errors(saved.poses[0], saved.poses[-1]) / errors(first, last)
    ways = [np.linalg.norm(each[-1, :3, 3] - each[5, :3, 3]) for each in (poses, run.ground_truth)]
    assert ways[0] / ways[1] == pytest.approx(unit, rel=0.08) and abs(unit - 1) > 0.2


def test_another_street_is_never_localised_and_leaves_the_map_as_it_was():
    saved = street_map()
    keeper, poses = keep(drive(range(25), seed=1), saved)
    assert np.isnan(poses).all() and not len(keeper.path()[0])
    after = keeper.saved()
    assert (after.poses[after.placed()] == saved.poses).all() and not after.placed()[-1]


def test_runs_join_into_one_map_even_if_one_never_saw_the_first():
    apart, bridge, last = drive(range(45, FRAMES)), drive(range(8, 55)), drive(range(60, FRAMES), side_m=1.0)
    keeper, poses = keep(apart, street_map(15))
    assert np.isnan(poses).all() and np.isnan(keep(last, keeper.saved())[1]).all()
    joined = keep(bridge, keeper.saved())[0].saved()
    assert joined.placed().all() and {each.run for each in joined.keyframes} == {0, 1, 2}
    assert errors(keep(last, joined)[1], last.ground_truth)[3:].max() < 0.25  # after 45 m of odometry


def test_frames_from_before_the_map_was_met_are_placed_with_hindsight():
    run = drive(range(50, 10, -1))
    keeper, poses = keep(run, street_map(20))
    assert np.isnan(poses[:10]).all() and np.isfinite(poses[-1]).all()
    stamps_ns, odometry = (
        np.array([getattr(e, key) for e in run.estimates]) for key in ("stamp_ns", "world_from_camera")
    )
    assert errors(keeper.correct(stamps_ns, odometry), run.ground_truth).max() < 0.2


def test_without_extending_the_map_stays_as_it_is_and_doubt_grows_beyond_it():
    saved, run = street_map(20), drive(range(5, FRAMES))
    keeper, sigmas = MapKeeper(run.rig, run.mode, replace(ON, extend_map=False), saved), []
    for estimate in run.estimates:
        keeper.add(estimate)
        sigmas.append(np.sqrt(keeper.locate(estimate)[1][0, 0]) if keeper.localization else np.nan)
    keeper.finish()
    assert keeper.revision == 0 and (keeper.saved().poses == saved.poses).all()
    assert sigmas[-1] > 3 * sigmas[10]


def test_going_to_and_fro_with_losses_stops_growing_the_map_and_its_graph():
    way = (*range(25), *range(25, 12, -1), *[None] * 7)
    run = drive(way * 6)
    keeper, sizes = MapKeeper(run.rig, run.mode, replace(ON, loop_max_keyframes=50)), []
    for estimate in run.estimates:
        keeper.add(estimate)
        sizes.append((len(keeper.saved().keyframes), len(keeper.saved().edges)))
    assert run.estimates[-1].resets == 6 and sizes[-1] == sizes[len(way)]
    assert len(keeper.path()[0]) <= 50


def test_a_full_map_says_so_and_keeps_all_it_has():
    whole = street_map()
    padded = replace(
        whole,
        keyframes=whole.keyframes[:5] * 10,
        poses=np.tile(whole.poses[:5], (10, 1, 1)),
        edges=whole.edges[:4],
    )
    keeper, poses = keep(drive(range(5, FRAMES)), padded, loop_max_keyframes=50)
    assert "raise loop_max_keyframes" in keeper.warning and np.isfinite(poses[-1]).all()
    assert (keeper.saved().poses == padded.poses).all()


def test_a_robot_that_is_carried_away_is_not_localised_until_it_is_found_again():
    run = drive((*range(40, 50), *[None] * 8, *range(10, 20)), side_m=1.0)
    missed = found_in_street(run)[1]
    assert missed[3:10].max() < 0.1 and np.isnan(missed[16:19]).all() and missed[21:].max() < 0.1


def test_a_still_camera_that_repeats_one_image_is_found():
    run = drive((30,) * 6)
    first = run.estimates[0]
    run = replace(run, estimates=[first, *(replace(first, stamp_ns=n * PERIOD_NS, snapshot=None) for n in range(1, 6))])
    assert found_in_street(run)[1][-1] < 0.1


def test_frames_that_were_tracked_by_depth_alone_make_no_map():
    run = drive(range(3))
    bare = [replace(e, snapshot=replace(e.snapshot, ids=e.snapshot.ids[:0])) for e in run.estimates]
    assert keep(replace(run, estimates=bare))[0].saved() is None


def twin_streets():
    """Return a map that holds the same street twice, and the motion from the first to the second."""
    saved, shift = street_map(35), make_pose(so3_exp(np.array([0, 2.0, 0])), np.array([500.0, 0, 0]))
    count, copies = len(saved.keyframes), saved.edges.copy()
    copies["old"], copies["new"] = copies["old"] + count, copies["new"] + count
    bridge = saved.edges[:1].copy()
    bridge["new"], bridge["motion"] = count, shift
    poses, edges = np.concatenate([saved.poses, shift @ saved.poses]), np.concatenate([saved.edges, copies, bridge])
    return replace(saved, keyframes=saved.keyframes * 2, poses=poses, edges=edges), shift


@pytest.mark.parametrize("which", [None, 0, 1])
def test_of_two_look_alikes_neither_is_chosen_but_by_a_hint(which):
    (saved, shift), run = twin_streets(), drive(range(10, 22), side_m=1.0)
    if which is None:
        assert np.isnan(keep(run, saved)[1]).all()
        return
    ground_truth = np.linalg.matrix_power(shift, which) @ run.ground_truth
    rough = ground_truth[0] @ se3_exp(np.array([0.8, 1.65, -0.5, 0.3, 0.4, 0]))
    assert errors(keep(run, saved, Hint(rough, 1.5, 0.8, UP))[1], ground_truth)[3:].max() < 0.1


def test_a_later_hint_moves_the_robot_to_the_other_look_alike():
    (saved, shift), run = twin_streets(), drive(range(10, 22), side_m=1.0)
    keeper = MapKeeper(run.rig, run.mode, ON, saved)
    for estimates, frame in ((run.estimates[:6], np.eye(4)), (run.estimates[6:], shift)):
        keeper.hint(Hint(frame @ run.ground_truth[estimates[0].stamp_ns // PERIOD_NS], 1.5, 0.8, UP))
        for estimate in estimates:
            keeper.add(estimate)
        assert errors(keeper.locate(estimate)[0], frame @ run.ground_truth[estimate.stamp_ns // PERIOD_NS]) < 0.1


def test_a_wrong_hint_does_not_hide_a_place_that_is_unique():
    run = drive(range(7, 22), side_m=1.0, dusk=True)
    hint = Hint(drive(range(FRAMES)).ground_truth[60], 1.5, 0.8, UP)
    assert errors(keep(run, street_map(), hint)[1], run.ground_truth)[3:].max() < 0.1


def test_the_same_map_and_estimates_give_the_same_bytes():
    run, saved = drive(range(5, FRAMES)), street_map(20)
    assert keep(run, saved)[1].tobytes() == keep(*pickle.loads(pickle.dumps((run, saved))))[1].tobytes()


def test_a_map_keeps_gravity_and_its_correction_never_tilts_the_odometry():
    def with_gravity(run):
        down = run.ground_truth[0, 1, :3]
        return replace(run, estimates=[replace(each, gravity=9.81 * down) for each in run.estimates]), down

    saved = keep(with_gravity(drive(range(35)))[0])[0].saved()
    assert_allclose(saved.down, -UP, atol=1e-9)
    run, down = with_gravity(drive(range(20, FRAMES), side_m=1.0))
    keeper, poses = keep(run, saved)
    corrections = poses[3:] @ invert(np.array([each.world_from_camera for each in run.estimates[3:]]))
    assert_allclose(corrections[:, :3, :3] @ down, np.tile(-UP, (len(corrections), 1)), atol=1e-9)
    assert_allclose(keeper.saved().down, -UP, atol=1e-9)


def test_an_imu_that_has_not_settled_tilts_neither_the_map_nor_the_pose():
    def settling(run):
        turns = [so3_exp(np.array([0.1 * 0.8**number, 0, 0])) for number in range(len(run.estimates))]
        gravities = np.array(turns) @ (9.81 * run.ground_truth[0, 1, :3])
        return replace(run, estimates=[replace(e, gravity=g) for e, g in zip(run.estimates, gravities, strict=True)])

    saved = keep(settling(drive(range(35))))[0].saved()
    assert_allclose([each.down for each in saved.keyframes], saved.poses[:, 1, :3], atol=0.001)
    run = settling(drive(range(20, FRAMES), side_m=1.0))
    assert_allclose(keep(run, saved)[1][2:6, 1, :3], run.ground_truth[2:6, 1, :3], atol=0.01)


def halves(data, name):
    recording = real(data, f"{name}.rgbd")
    frames, ground_truth = list(recording.frames()), read_trajectory(data / "groundtruth" / f"{name}.tum").poses
    period_ns = frames[1].stamp_ns - frames[0].stamp_ns
    parts = slice(len(frames) // 2), slice(len(frames) // 2, None)
    return [
        Drive(recording.rig, "rgbd", track(recording, frames[part], period_ns), ground_truth[part]) for part in parts
    ]


def test_real_rooms_are_found_in_their_own_maps_only(data):
    rooms = {name: halves(data, name) for name in ("hololens", "kitchen")}
    for name, other in (("hololens", "kitchen"), ("kitchen", "hololens")):
        first, second = rooms[name]
        keeper, own = keep(first)
        poses = align(own[:, :3, 3], first.ground_truth[:, :3, 3])[0] @ keep(second, keeper.saved())[1]
        missed = errors(poses, second.ground_truth)
        print(f"{name}: localised from frame {np.isnan(missed).sum()}, {np.nanmedian(missed):.3f} m off at the median")
        assert np.isfinite(missed[10:]).all() and np.nanmedian(missed) < 0.1
        stranger = replace(rooms[other][1], estimates=rooms[other][1].estimates[::8])
        assert np.isnan(keep(stranger, keeper.saved())[1]).all()
