"""How samples and frames meet ahead of the core. Needs no ROS."""

import numpy as np
import pytest

from vo_ros.nodes.odometry.inputs.imu_buffer import ImuBuffer
from vo_ros.nodes.odometry.inputs.imu_gate import WAIT_S, ImuGate
from vo_ros.recordings.imu_feed import ImuFeed
from vo_ros.recordings.recording import Imu

MS = 1_000_000


def fill(buffer, stamps_ms):
    for stamp in stamps_ms:
        buffer.add((int(stamp) * MS, (float(stamp),) * 6))


def taken_ms(buffer, stamp_ms, time_ms=None):
    time_ms = stamp_ms if time_ms is None else time_ms
    return (buffer.take(stamp_ms * MS, time_ms * MS, (time_ms + 7) * MS)[0] // MS).tolist()


def test_the_node_gives_the_core_the_samples_that_a_run_does():
    stamps_ms, buffer = np.arange(0, 4000, 5), ImuBuffer()
    values = np.tile(stamps_ms[:, None], 3).astype(float)
    feed = ImuFeed(Imu(stamps_ms * MS, values, values))
    fill(buffer, stamps_ms)
    for frame_ns in range(1502 * MS, 3000 * MS, 50 * MS):
        live, offline = buffer.take(frame_ns, frame_ns, frame_ns + 7 * MS), feed.take(frame_ns, frame_ns + 7 * MS)
        assert live[0][-1] == frame_ns + 8 * MS
        for one, other in zip(live, offline, strict=True):
            np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("step_ms", [-5000, -400, 10**12])
def test_samples_follow_the_timeline_across_a_step_of_the_clock(step_ms):
    buffer, given = ImuBuffer(), []
    for time_ms in range(10_000, 10_500, 50):
        fill(buffer, [each + step_ms * (each > 10_230) for each in range(time_ms - 35, time_ms + 15, 5)])
        given += taken_ms(buffer, time_ms + step_ms * (time_ms > 10_230), time_ms)
    assert given == list(range(9965, 10_465, 5))


def test_a_new_core_gets_the_last_second_of_the_present_pass():
    buffer = ImuBuffer()
    fill(buffer, range(0, 1500, 10))
    assert taken_ms(buffer, 1400) == list(range(400, 1420, 10))
    fill(buffer, range(0, 100, 10))
    buffer.rewind()
    assert taken_ms(buffer, 50) == list(range(0, 70, 10))


def test_one_sample_from_the_far_future_blocks_no_others():
    buffer = ImuBuffer()
    fill(buffer, [0, 10, 10**9])
    assert taken_ms(buffer, 20) == [0, 10]
    fill(buffer, [20, 30, 40])
    assert taken_ms(buffer, 30) == [20, 30, 40]


def delays_ms(arrival_ms):
    """How long each frame of a 20 Hz camera waits, given when the sample with each stamp arrives, or None."""
    gate, delays, arrivals = ImuGate(5 * MS), {}, {}
    for stamp in range(0, 3600, 5):
        arrivals.setdefault(arrival_ms(stamp), []).append(stamp)
    for now in range(3600):
        freed = [frame for stamp in arrivals.get(now, ()) for frame in gate.add_sample(stamp * MS, now / 1e3)]
        freed += gate.add_frame(now, now * MS, now / 1e3) if now % 50 == 0 and now < 3000 else gate.release(now / 1e3)
        delays |= {frame: now - frame for frame in freed}
    assert list(delays) == list(range(0, 3000, 50))
    return np.array(list(delays.values()))


def test_frames_wait_just_as_long_as_a_late_or_bursty_imu_needs():
    assert set(delays_ms(lambda stamp: stamp + 120)) == {125}
    assert set(delays_ms(lambda stamp: stamp // 100 * 100 + 100)) == {50, 100}


def test_an_imu_that_stops_is_waited_for_once_and_again_when_it_is_back():
    delays = delays_ms(lambda stamp: None if 1000 <= stamp < 2000 else stamp + 20)
    assert delays.max() < 250 and set(delays[26:40]) == {0} and set(delays[42:]) == {25}


def test_an_imu_that_is_far_too_late_is_waited_for_once():
    delays = delays_ms(lambda stamp: stamp + min(stamp, 700))
    assert delays.max() <= 1e3 * WAIT_S + 1 and set(delays[35:]) == {0}
