"""Hold the IMU against the camera and against gravity: for the time offset, an unknown mount, and faults."""

from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.rotation import nearest_rotation, so3_log
from vo_ros.odometry.inertial.samples import Samples
from vo_ros.odometry.window.inertial_factor import GRAVITY

_ALONE = "; going on by vision alone"
_SILENT = "use_imu is set, but the IMU gives no samples; check its topic or file" + _ALONE
_CLOCK = "the IMU's stamps are far from the images', so it is on another clock; stamp both by one" + _ALONE
_STOPPED = "the IMU's samples have stopped, or come too late; check its driver" + _ALONE
_INVALID = "the IMU sends NaN or inf, and those samples are left out; check its driver"
_SATURATED = "the IMU saturates, and those samples are left out; choose a wider range, or damp its mount"
_WEAK = "the IMU's acceleration is in g, or lacks gravity; give the raw one, which reads 9.8 m/s^2 at rest" + _ALONE
_STRENGTH = "the IMU's acceleration is far from gravity's 9.8 m/s^2; check its unit" + _ALONE
_DEGREES = "the IMU turns 57 times as fast as the camera, as if in degrees a second; it must be in rad/s" + _ALONE
_MOUNT = "the IMU turns about other axes than its mount says; mend the mount, or give none to have it found" + _ALONE
_UNLIKE = "the IMU does not turn as the camera does; check its clock, its unit and that they are on one body" + _ALONE
NO_MOUNT = "the IMU's mount is not known yet; turn the camera about two axes, or give the mount"

_SILENCE_S, _NEWS_S = 0.5, 1.0
_OFFSETS_S = np.linspace(-0.12, 0.12, 25)
#: In rad/s: the largest bias of a gyroscope, the least motion that shows a fault, and the least that shows a mount.
_WIDEST_BIAS, _LEAST_MOTION, _LEAST_SECOND_AXIS = 0.12, 0.05, 0.01
#: The share of the motion beyond which the two sensors' difference is a fault.
_UNLIKE_SHARE = 0.4
#: How well the motion must pin a mount, and how far a given one may be from that.
_MOUNT_RAD, _WRONG_MOUNT_RAD = 0.02, 0.15
_FEWEST_STEPS, _DEGREES_AT_LEAST = 6, 25


@dataclass(frozen=True, eq=False)
class GyroMatch:
    """What the camera's and the gyroscope's rotations say together. Each is None where they do not show it."""

    fault: str = ""
    #: Whether there was motion enough to show a fault.
    decisive: bool = False
    time_offset_s: float | None = None
    gyro_bias: "Array | None" = None
    #: (3, 3), where none was given.
    camera_from_imu: "Array | None" = None


def stream_fault(samples: Samples, now_s: float) -> tuple[str, bool]:
    """Return what is wrong with the samples themselves, and whether that makes the IMU useless."""
    times = samples.times
    if not len(times) or now_s - times[-1] > _SILENCE_S:
        if now_s - max(samples.invalid_s, samples.saturated_s) < _SILENCE_S:
            return _INVALID if samples.invalid_s > samples.saturated_s else _SATURATED, True
        cause = _STOPPED if len(times) and times[-1] > 0 else _CLOCK if samples.any_came else _SILENT
        return cause if now_s > _SILENCE_S else "", True
    forces = samples.readings[np.searchsorted(times, times[-1] - _NEWS_S) :, 3:]
    # Vibration adds to each reading's length and a tumble shortens their mean, so a fault must show in both.
    most, least = np.sqrt(np.einsum("ij,ij->", forces, forces) / len(forces)), np.linalg.norm(forces.mean(0))
    if most < GRAVITY / 2 or least < GRAVITY / 6 > most / 3:
        return _WEAK, True
    if least > 4 * GRAVITY:
        return _STRENGTH, True
    return (
        _INVALID
        if now_s - samples.invalid_s < _NEWS_S
        else _SATURATED
        if now_s - samples.saturated_s < _NEWS_S
        else "",
        False,
    )


def match_gyro(steps: Array, samples: Samples, mount: "Array | None", offset_s: float, expected_s: float) -> GyroMatch:
    """Compare the camera's steps (N, 5), each two times and a rotation vector, with what the gyroscope felt.

    `offset_s` is the time offset in use, and the search is about `expected_s`.
    """
    offsets = expected_s + _OFFSETS_S
    if (rates := _rates(steps, samples, offsets)) is None:
        return GyroMatch()
    seen, felt = rates
    swings, seen_swings = felt - felt.mean(1, keepdims=True), seen - seen.mean(0)
    mounts = nearest_rotation(seen_swings.T @ swings)
    free = _rms(swings @ mounts.swapaxes(1, 2) - seen_swings)
    misses = free if mount is None else _rms(swings @ mount.T - seen_swings)
    best, loosest = int(misses.argmin()), int(free.argmin())
    bias = felt[best].mean(0) - seen.mean(0) @ (mounts[best] if mount is None else mount)
    unexplained = np.hypot(misses[best], 0 if mount is None else max(np.linalg.norm(bias) - _WIDEST_BIAS, 0))
    motion = np.hypot(_rms(seen_swings), np.linalg.norm(seen.mean(0)) / 2)
    if unexplained > _UNLIKE_SHARE * max(motion, _LEAST_MOTION):
        if _rms(felt[best]) > _DEGREES_AT_LEAST * _rms(seen) and motion > _LEAST_SECOND_AXIS:
            return GyroMatch(_DEGREES, True)
        return GyroMatch(_MOUNT if mount is not None and free[loosest] < unexplained / 3 else _UNLIKE, True)
    # The second axis of the motion pins the mount about the first.
    second = np.linalg.svd(seen_swings, compute_uv=False)[1]
    shows_mount = second > _LEAST_SECOND_AXIS * np.sqrt(len(seen)) and free[loosest] < _MOUNT_RAD * second
    askew = mount is not None and np.linalg.norm(so3_log(mounts[loosest] @ mount.T)) > _WRONG_MOUNT_RAD
    if askew and shows_mount and free[loosest] < misses[best] / 3:
        return GyroMatch(_MOUNT, True)
    shows_offset = misses[best] < min(0.7 * np.interp(offset_s, offsets, misses), _rms(seen_swings) / 2)
    found_s = _vertex(offsets, misses**2) if shows_offset else None
    return GyroMatch(
        "", bool(motion > _LEAST_MOTION), found_s, bias, mounts[best] if mount is None and shows_mount else None
    )


def _rates(steps: Array, samples: Samples, offsets: Array) -> "tuple[Array, Array] | None":
    """Return the camera's mean rates (N, 3), and the gyroscope's (K, N, 3) at each offset, where it has no gap."""
    times = samples.times
    if len(times) < 2:
        return None
    starts, ends, periods = steps[:, 0] + offsets[0], steps[:, 1] + offsets[-1], np.diff(times)
    gaps = np.concatenate([[0], np.cumsum(periods * (periods > samples.gap_s))])
    steps = steps[
        (starts >= times[0]) & (ends <= times[-1]) & (np.interp(starts, times, gaps) == np.interp(ends, times, gaps))
    ]
    if len(steps) < _FEWEST_STEPS:
        return None
    first = max(int(np.searchsorted(times, steps[0, 0] + offsets[0])) - 1, 0)
    times, rates = times[first:], samples.readings[first:, :3]
    angles = np.vstack([np.zeros(3), np.cumsum((rates[1:] + rates[:-1]) * (periods[first:, None] / 2), 0)])
    edges, seconds = steps[:, :2] + offsets[:, None, None], np.diff(steps[:, :2])
    felt = np.concatenate([np.diff(np.interp(edges, times, axis)) for axis in angles.T], axis=2)
    return steps[:, 2:] / seconds, felt / seconds


def _rms(vectors: Array) -> Array:
    return np.sqrt(np.square(vectors).sum(-1).mean(-1))


def _vertex(places: Array, costs: Array) -> float:
    """Return the lowest place of the parabola through the least of some evenly spaced costs and its neighbours."""
    best = int(np.clip(costs.argmin(), 1, len(costs) - 2))
    low, middle, high = costs[best - 1 : best + 2]
    shift = np.clip((low - high) / max(2 * (low + high - 2 * middle), 1e-18), -1, 1)
    return float(places[best] + shift * (places[1] - places[0]))
