"""The scene's own routes, and the ground under any route. As in a camera's frame, y points down."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.geometry.rotation import so3_exp
from vo_ros.recordings.scene.motion import GRAVITY

LAP_FRAMES = 320
CELL_M = 10.0
MAX_EXTENT_M = 3000.0
_MARGIN_M = 60.0
#: Half a lap: where each bend is centred, as a share of it, and its degrees to the right. They sum to 180.
_BENDS = ((0.36, 100.0), (0.61, -25.0), (0.86, 105.0))


def loop_route(frames: int = LAP_FRAMES + 20, step_m: float = 0.7) -> Array:
    """Return `world_from_camera` (frames, 4, 4) of a swaying drive that is back at its start every `LAP_FRAMES`."""
    halves, share = np.divmod(np.arange(frames) / (LAP_FRAMES / 2), 1)
    heading = np.pi * halves
    for centre, degrees in _BENDS:
        progress = np.clip((share - centre) / 0.25 + 0.5, 0, 1)
        heading += np.radians(degrees) * progress**2 * (3 - 2 * progress)
    phase, zero = 2 * np.pi * np.arange(frames) / LAP_FRAMES, np.zeros(frames)
    steps = step_m * np.stack([np.sin(heading), zero, np.cos(heading)], -1)
    sway = np.stack([0.006 * np.sin(17 * phase), zero, 0.008 * np.sin(11 * phase)], -1)
    return make_pose(so3_exp(np.stack([zero, heading, zero], -1)) @ so3_exp(sway), np.cumsum(steps, 0) - steps)


def flight_route(frames: int = 300, fps: float = 30.0) -> Array:
    """Return `world_from_camera` (frames, 4, 4) of a drone that rests for a second, and then weaves along at 3 m/s.

    It rolls and pitches so that its thrust gives its acceleration. From 3 s on, it turns by 100 degrees every 2 s, at
    up to 300 degrees a second: to the right, back, to the left and back.
    """

    def position(times_s: Array) -> Array:
        ramp = np.clip((times_s - 1) / 2.5, 0, 1)
        flown = 2.5 * ramp**4 * (2.5 - 3 * ramp + ramp**2) + np.maximum(times_s - 3.5, 0)  # `_ease`, integrated
        ahead = 3 * flown - 0.9 * np.sin(1.7 * flown)
        return np.stack([1.3 * np.sin(1.6 * flown), 0.4 * (np.cos(1.3 * flown) - 1), ahead], -1)

    times_s, step_s = np.arange(frames) / fps, 1e-3
    acceleration = (position(times_s - step_s) - 2 * position(times_s) + position(times_s + step_s)) / step_s**2
    down = np.array([0, GRAVITY, 0]) - acceleration
    down /= np.linalg.norm(down, axis=1, keepdims=True)
    turns, since_s = np.divmod(np.maximum(times_s - 3, 0), 2)
    start, end = (np.sin(np.pi / 2 * count) for count in (turns, turns + 1))
    heading = np.radians(100) * (start + (end - start) * _ease(np.minimum(since_s / 0.625, 1)))
    tilt = so3_exp(np.cross([0, 1, 0], down) / np.sinc(np.arccos(down[:, 1:2]) / np.pi))
    return make_pose(tilt @ so3_exp(np.outer(heading, [0, 1, 0])), position(times_s))


def _ease(share: Array) -> Array:
    """Rise from 0 to 1 with no slope or curvature at either end. The steepest slope is 1.875."""
    return share**3 * (10 - 15 * share + 6 * share**2)


def from_origin(poses: Array) -> Array:
    """Return poses (N, 4, 4) in the frame of the first."""
    poses = invert(poses[0]) @ poses
    extent = np.ptp(poses[:, :3, 3], axis=0).max()
    if not extent <= MAX_EXTENT_M:
        raise InputError(
            f"the route spans {extent:.0f} m and the scene at most {MAX_EXTENT_M:.0f} m; give a part of it"
        )
    return poses


class Terrain:
    """A grid of triangles that stays `height_m` below a route, with its hills and its camber."""

    def __init__(self, route: Array, height_m: float, flat: bool = False) -> None:
        plan = route[:, [0, 2], 3]
        self._origin = plan.min(0) - _MARGIN_M + CELL_M / 3
        self._shape = tuple(int(count) for count in (np.ptp(plan, axis=0) + 2 * _MARGIN_M) // CELL_M + 2)
        self._levels = np.full(np.prod(self._shape), route[:, 1, 3].max() + height_m)
        if not flat:
            wheels = np.array([[-1, height_m, 0, 1], [1, height_m, 0, 1]])
            self._levels = self._fit((wheels @ route.swapaxes(1, 2)).reshape(-1, 4))
            # Passes over one spot may disagree about its height, and none may go underground.
            clearance = (self.level(plan) - route[:, 1, 3]).min()
            self._levels += max(0.0, 0.3 * height_m - clearance)

    def level(self, plan: Array) -> Array:
        """Return the ground's y (N,) at x and z (N, 2)."""
        return self._weights(plan) @ self._levels

    def triangles(self) -> tuple[Array, Array]:
        """Return corners (T, 3, 3), the right angle first, and the number (T,) of the cell that each halves."""
        index = np.indices(self._shape).transpose(1, 2, 0)
        plan = self._origin + CELL_M * index
        grid = np.stack([plan[..., 0], self._levels.reshape(self._shape), plan[..., 1]], -1)
        low = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, :-1]], 2).reshape(-1, 3, 3)
        high = np.stack([grid[1:, 1:], grid[1:, :-1], grid[:-1, 1:]], 2).reshape(-1, 3, 3)
        return np.concatenate([low, high]), np.tile(np.arange(len(low)), 2)

    def _weights(self, plan: Array) -> sparse.csr_matrix:
        """Return the matrix that interpolates the grid's levels at x and z (N, 2), or at the nearest of its rim."""
        cell, within = np.divmod(np.clip((plan - self._origin) / CELL_M, 0, np.array(self._shape) - 1.001), 1)
        x, z = within.T
        stride, high = self._shape[1], x + z > 1
        first = (cell @ [stride, 1]).astype(int)
        columns = [first + high * (stride + 1), first + stride, first + 1]
        values = [np.abs(1 - x - z), np.where(high, 1 - z, x), np.where(high, 1 - x, z)]
        where = np.tile(np.arange(len(plan)), 3), np.concatenate(columns)
        return sparse.csr_matrix((np.concatenate(values), where), (len(plan), len(self._levels)))

    def _fit(self, contacts: Array) -> Array:
        """Return the levels of a stiff sheet pulled to points (N, 3)."""
        weights = self._weights(contacts[:, [0, 2]])
        along = [sparse.diags([-1.0, 1.0], [0, 1], (count - 1, count)) for count in self._shape]
        slope = sparse.kronsum(along[1].T @ along[1], along[0].T @ along[0])
        return spsolve((weights.T @ weights + 0.5 * slope @ slope + 0.01 * slope).tocsc(), weights.T @ contacts[:, 1])
