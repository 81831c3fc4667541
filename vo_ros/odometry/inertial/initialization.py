"""Start the chain from some seconds of poses, at rest or in motion: a linear guess, and then Gauss-Newton.

The guess follows Qin, Li and Shen, "VINS-Mono": velocity, gravity and scale from positions and preintegrated gains.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.linear import unit
from vo_ros.odometry.inertial.chain import Chain, Node
from vo_ros.odometry.inertial.history import move
from vo_ros.odometry.inertial.noise import ImuNoise
from vo_ros.odometry.inertial.preintegration import preintegrate
from vo_ros.odometry.inertial.samples import Samples
from vo_ros.odometry.window.inertial_factor import BIASES, GRAVITY, MOUNT, OFFSET, SCALE, SHARED, TILT, Shared

#: Standard deviations before any data: m/s, the biases in rad/s and m/s^2, radians of tilt and of the mount, seconds.
_SPEED, _GYRO_BIAS, _ACCEL_BIAS, _TILT, _MOUNT, _OFFSET_S = 30.0, 0.1, 0.1, 1.0, 0.01, 0.04
_ROUNDS, _SETTLED, _FIRST_LOOK_S = 6, 0.3, 0.25
#: Mono's scale counts as found within this share, which widens after this long.
_SCALE_FOUND, _PATIENCE_S = 0.1, 2.0
#: A link has nine residuals, of which the velocity takes up three.
_USUAL_MISS = 6.0


def _level_frame(down: Array) -> Array:
    """Return a rotation whose last column points along a vector (3,)."""
    down = unit(down)
    across = unit(np.cross(np.eye(3)[np.abs(down).argmin()], down))
    return np.stack([across, np.cross(down, across), down], axis=1)


def sense_gravity(node: Node, guess: Shared, samples: Samples) -> Array:
    """Return gravity (3,) in the world, from the newest samples alone, as if the camera were not accelerated."""
    force = samples.readings[samples.times >= samples.times[-1] - _FIRST_LOOK_S, 3:].mean(0)
    return GRAVITY * unit(-guess.camera_from_imu[:3, :3] @ force @ node.camera_from_world[:3, :3])


def find_scale(nodes: list[Node], guess: Shared, samples: Samples, noise: ImuNoise) -> float | None:
    """Return the metres in one of the map's lengths, if the motion has shown them. The nodes are changed."""
    if (scale := _guess_scale(nodes, guess, samples)) is None:
        return None
    move(nodes, scale, np.zeros(3), np.eye(4))
    chain = start_chain(nodes, guess, 1.0, samples, noise)
    # A robot that moves gently is not kept waiting for ever.
    wanted = _SCALE_FOUND**2 * max(1, (nodes[-1].time_s - nodes[0].time_s) / _PATIENCE_S)
    found = chain.scale_variance * max(chain.misses.mean() / _USUAL_MISS, 1) < wanted
    return scale * float(np.exp(chain.shared.log_scale)) if found else None


def _guess_scale(nodes: list[Node], guess: Shared, samples: Samples) -> float | None:
    times, positions, felt, down = _felt(nodes, guess, samples)
    for _ in range(2):  # gravity's length is known, so only its tilt is free
        level = _level_frame(down)
        columns = [np.tile(np.eye(3), (len(times), 1)), np.kron(times[:, None], np.eye(3))]
        columns += [np.kron(times[:, None] ** 2 / 2, level[:, :2])]
        columns += [(felt + GRAVITY * level[:, 2] * times[:, None] ** 2 / 2).reshape(-1, 1)]
        *_, across, along, per_metre = np.linalg.lstsq(np.hstack(columns), positions.ravel(), rcond=None)[0]
        if not per_metre > 1e-6:
            return None
        down = level @ (across / per_metre, along / per_metre, GRAVITY)
    return float(1 / per_metre)


def start_chain(nodes: list[Node], guess: Shared, scale_sigma: float, samples: Samples, noise: ImuNoise) -> Chain:
    """Return the solved chain through some nodes in about metres, given rough biases, time offset and mount."""
    times, positions, felt, down = _felt(nodes, guess, samples)
    if len(nodes) > 2:
        down = 2 * np.polyfit(times, positions - felt, 2)[0]
    sigmas = np.zeros(SHARED)
    sigmas[BIASES] = np.repeat([_GYRO_BIAS, _ACCEL_BIAS], 3)
    sigmas[TILT], sigmas[OFFSET], sigmas[MOUNT], sigmas[SCALE] = _TILT, _OFFSET_S, _MOUNT, scale_sigma
    velocities = np.gradient(positions, times, axis=0)
    shared = replace(guess, world_from_level=_level_frame(down), log_scale=0.0)
    chain = Chain(nodes[0], velocities[0], shared, np.concatenate([[_SPEED] * 3, sigmas]), samples, noise)
    for node in nodes[1:]:
        chain.append(node)
    chain.velocities = velocities
    for _ in range(_ROUNDS):
        if chain.solve() < _SETTLED:
            break
    return chain


def _felt(nodes: list[Node], guess: Shared, samples: Samples) -> tuple[Array, Array, Array, Array]:
    """Return times (N,), the map's positions (N, 3), those that the forces alone give, and against their mean."""
    velocity, felt, mount = np.zeros(3), [np.zeros(3)], guess.camera_from_imu
    for before, after in pairwise(nodes):
        span = samples.between(before.time_s + guess.time_offset_s, after.time_s + guess.time_offset_s)
        gains = preintegrate(span, guess.biases).gains @ mount[:3, :3].T @ before.camera_from_world[:3, :3]
        felt.append(felt[-1] + velocity * (after.time_s - before.time_s) + gains[1])
        velocity = velocity + gains[0]
    levers = np.array([mount[:3, 3] @ node.camera_from_world[:3, :3] for node in nodes])
    times = np.array([node.time_s - nodes[0].time_s for node in nodes])
    return times, np.array([node.position for node in nodes]), np.array(felt) - levers, -velocity
