"""What stands along a route: ground, houses, kiosks, parked cars and posts, as flat textured faces."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial import cKDTree

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.recordings.scene.route import Terrain
from vo_ros.recordings.scene.textures import FACADE, GROUND, PANEL

#: Ground hides only what stands this far behind it, so that it never covers the foot of a wall.
_GROUND_DELAY_M = 20.0
_TWIN_NUMBER, _TWIN_SPACING_M = 0, 14


@dataclass(frozen=True)
class _Row:
    """A kind of box. Pairs are ranges in metres; `setback` is from the route to its near side."""

    kind: int
    #: How often a metre of the route tries to place one on each side. Those that do not fit are dropped.
    chance: float
    setback: tuple[float, float]
    length: tuple[float, float]
    depth: tuple[float, float]
    height: tuple[float, float]


_ROWS = (
    _Row(FACADE, 0.7, (6.5, 11), (8, 14), (5, 8), (7, 14)),  # houses
    _Row(FACADE, 0.06, (20, 38), (12, 18), (10, 14), (13, 24)),  # blocks behind them
    _Row(PANEL, 0.05, (2.8, 3.6), (3.2, 4.4), (1.5, 1.8), (1.1, 1.5)),  # parked cars
    _Row(PANEL, 0.05, (4.5, 8), (1, 2.5), (1, 2), (2, 3)),  # kiosks
    _Row(PANEL, 0.04, (3.2, 5), (0.25, 0.4), (0.25, 0.4), (3.5, 6)),  # posts
)
_TWIN_ROW = _Row(FACADE, 1, (7, 7), (12, 12), (6, 6), (10, 10))


@dataclass(frozen=True, eq=False)
class Faces:
    """Flat convex faces, in parallel arrays."""

    #: (F, 4, 3), clockwise from the visible side. A triangle repeats its last corner.
    corners: Array
    #: (F, 3, 3). The columns are the texture's two sides and its origin, in the world.
    placement: Array
    #: (F, 2) the texture's kind and number.
    texture: Array
    #: (F, 3) x, z and radius of a circle about the face's body. Those of two boxes never overlap.
    circle: Array

    def __add__(self, other: "Faces") -> "Faces":
        return Faces(*(np.concatenate([getattr(self, key.name), getattr(other, key.name)]) for key in fields(self)))

    def __getitem__(self, chosen: Array) -> "Faces":
        return Faces(*(getattr(self, key.name)[chosen] for key in fields(self)))

    def front_to_back(self, position: Array, reach_m: float) -> "Faces":
        """Return the faces within reach of a position (3,), none hiding an earlier one."""
        # A line with equal tangents to two disjoint circles separates them, so the tangent's length orders them.
        tangent = np.sqrt(np.maximum(((self.circle[:, :2] - position[::2]) ** 2).sum(1) - self.circle[:, 2] ** 2, 0))
        near = np.flatnonzero(tangent < reach_m)
        order = tangent[near] + _GROUND_DELAY_M * (self.texture[near, 0] == GROUND)
        return self[near[np.argsort(order, kind="stable")]]


def ground_faces(ground: Terrain) -> Faces:
    """Return the ground's triangles. The two of a cell share one texture."""
    corners, cells = ground.triangles()
    placement = np.stack([corners[:, 2] - corners[:, 0], corners[:, 1] - corners[:, 0], corners[:, 0]], -1)
    high = placement[:, 0, 0] < 0
    placement[high] = placement[high] @ np.array([[-1, 0, 1], [0, -1, 1], [0, 0, 1]])
    circle = np.column_stack([corners.mean(1)[:, ::2], np.zeros(len(cells))])
    return Faces(corners[:, [0, 1, 2, 2]], placement, np.column_stack([np.full(len(cells), GROUND), cells]), circle)


def box_faces(feet: Array, height: Array, kind: Array, numbers: Array) -> Faces:
    """Return the walls and lids of upright boxes.

    `feet` (B, 4, 3) go anticlockwise from above, `height` and `kind` are (B,), and texture `numbers` are (B, 5).
    """
    tops = feet.copy()
    tops[..., 1] = feet[..., 1].min(1, keepdims=True) - height[:, None]
    walls = np.stack([tops, np.roll(tops, -1, 1), np.roll(feet, -1, 1), feet], 2)
    corners = np.concatenate([walls, tops[:, None, ::-1]], 1).reshape(-1, 4, 3)
    down = corners[:, 3] - corners[:, 0]
    down[:, 1] = corners[..., 1].max(1) - corners[:, 0, 1]
    placement = np.stack([corners[:, 1] - corners[:, 0], down, corners[:, 0]], -1)
    centre = feet.mean(1)[:, ::2]
    circle = np.column_stack([centre, np.linalg.norm(feet[:, 0, ::2] - centre, axis=1)])
    return Faces(corners, placement, np.column_stack([kind.repeat(5), numbers.ravel()]), circle.repeat(5, 0))


def town(route: Array, ground: Terrain, rng: np.random.Generator, identical_facades: bool) -> Faces:
    """Return the boxes on both sides of a route (N, 4, 4), clear of it wherever it passes."""
    path, forward = _centre_line(route)
    road = cKDTree(path)
    right = forward[:, ::-1] * [1, -1]
    circles, boxes = np.zeros((0, 3)), []
    for row in [_TWIN_ROW] if identical_facades else _ROWS:
        tries = rng.random((len(path), 2)) < row.chance
        if identical_facades:
            tries[np.arange(len(path)) % _TWIN_SPACING_M > 0] = False
        for index, side in np.argwhere(tries):
            setback, length, depth, height = rng.uniform(
                *np.transpose([row.setback, row.length, row.depth, row.height])
            )
            centre = path[index] + (2 * side - 1) * (setback + depth / 2) * right[index]
            radius = np.hypot(length, depth) / 2
            if (np.linalg.norm(circles[:, :2] - centre, axis=1) < circles[:, 2] + radius).any():
                continue
            plan = centre + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) @ (
                np.stack([depth * right[index], length * forward[index]]) / 2
            )
            outline = np.linspace(plan, np.roll(plan, -1, 0), 8).reshape(-1, 2)
            if road.query(outline)[0].min() > 0.8 * row.setback[0]:
                circles = np.vstack([circles, [*centre, radius]])
                boxes.append((plan, height, row.kind))
    if not boxes:
        raise InputError("the route leaves no room for a house beside it; give one that follows streets")
    plans, heights, kinds = (np.array(column) for column in zip(*boxes, strict=True))
    feet = np.stack([plans[..., 0], ground.level(plans.reshape(-1, 2)).reshape(-1, 4), plans[..., 1]], -1)
    numbers = np.full(5 * len(boxes), _TWIN_NUMBER) if identical_facades else 5 + np.arange(5 * len(boxes))
    return box_faces(feet, heights, kinds, numbers)


def _centre_line(route: Array) -> tuple[Array, Array]:
    """Return x and z (M, 2) a metre apart along a route and a little past its ends, and the directions (M, 2)."""
    plan, facing = route[:, [0, 2], 3], route[:, [0, 2], 2]
    ahead = max(16, 50 - np.ptp(plan, axis=0).max())  # even a camera that hardly moves has a street before it
    plan = np.vstack([plan[0] - 8 * facing[0], plan, plan[-1] + ahead * facing[-1] + [0, 1e-3]])
    travelled = np.append(0, np.cumsum(np.linalg.norm(np.diff(plan, axis=0), axis=1)))
    path = np.column_stack([np.interp(np.arange(0, max(travelled[-1], 2)), travelled, axis) for axis in plan.T])
    steps = np.gradient(path, axis=0)
    heading = np.arctan2(steps[:, 0], steps[:, 1])
    return path, np.column_stack([np.sin(heading), np.cos(heading)])
