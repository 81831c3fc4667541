"""Clocks that step, and bags that start again. Needs no ROS."""

import numpy as np
import pytest

from vo_ros.nodes.odometry.inputs.timeline import Timeline

START_S = 1000


def play(stamps_s, images=None, sim_s=None, arrivals_s=None):
    timeline, count = Timeline(), len(stamps_s)
    images = range(count) if images is None else images
    arrivals_s = np.arange(count) / 10 if arrivals_s is None else arrivals_s
    sims = [None] * count if sim_s is None else [round((START_S + each) * 1e9) for each in sim_s]
    rows = zip(stamps_s, arrivals_s, images, sims, strict=True)
    return [timeline.take(round((START_S + stamp) * 1e9), *rest) for stamp, *rest in rows]


def stepped(seconds, until=None):
    stamps = np.arange(100) / 10
    stamps[20:until] += seconds
    return stamps


def replays(ticks):
    return [index for index, tick in enumerate(ticks) if tick.replay]


@pytest.mark.parametrize("seconds", [-0.55, -3, -900])
def test_a_step_back_for_good_leaves_no_trace_in_the_cores_time(seconds):
    ticks = play(stepped(seconds))
    assert set(np.diff([tick.time_ns for tick in ticks])) == {100_000_000} and not replays(ticks)
    assert [tick.stepped for tick in ticks].count(True) == 1 and f"back by {-seconds:.2f} s" in ticks[20].warning


@pytest.mark.parametrize(("seconds", "until"), [(4.45, 28), (4, 28), (-7.03, 21), (1e9, None), (1e9, 21)])
@pytest.mark.parametrize("simulated", [False, True])
def test_time_rises_through_a_glitch(seconds, until, simulated):
    ticks = play(stepped(seconds, until), sim_s=stepped(0) if simulated else None)
    gaps = np.diff([tick.time_ns for tick in ticks])
    assert 0 < gaps.min() <= gaps.max() < 61e9 and not replays(ticks) and "clock stepped" in ticks[20].warning


def test_a_stall_is_no_step_and_a_step_does_not_hide_one():
    assert not any(tick.warning for tick in play(stepped(3), arrivals_s=stepped(3)))
    ticks = play(stepped(-50), arrivals_s=stepped(3))
    assert ticks[20].time_ns - ticks[19].time_ns == 3_100_000_000


def test_stamps_that_return_are_a_replay_even_if_the_first_lap_was_joined_late():
    assert replays(play(np.r_[0:30, 0:30, 10:30] / 10)) == [30, 60]
    numbers = np.r_[5:30, 0:30]
    assert replays(play(numbers / 10, images=numbers)) == [30]


def test_a_long_bag_is_still_known_when_it_loops():
    assert replays(play(np.r_[0:21000, 0:5] / 10)) == [21000]


@pytest.mark.parametrize("clock_late_by", [-1, 0, 2])
def test_simulated_time_that_goes_back_is_a_replay_whichever_arrives_first(clock_late_by):
    stamps = stepped(-1.55)
    sim = np.arange(100) / 10 - 1.55 * (np.arange(100) >= 20 + clock_late_by)
    assert replays(play(stamps, sim_s=sim)) == [20 + max(clock_late_by, 0)]


def test_one_repeated_or_late_frame_is_skipped():
    ticks = play([0, 0.1, 0.1, 0.3, 0.2, 0.4])
    assert [tick.time_ns is None for tick in ticks] == [False, False, True, False, True, False]
    assert "repeats" in ticks[2].warning and "out of order" in ticks[4].warning
