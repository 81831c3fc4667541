"""Places with little to track: a plain corridor, a bare corner of a room, and one bare wall."""

from dataclasses import dataclass

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import so3_exp
from vo_ros.recordings.scene.textures import PANEL, SIDE, Textures
from vo_ros.recordings.scene.world import Faces

ROOMS = ("corridor", "corner", "wall")
ROOM_FRAMES = 150
#: Rooms are built of square panels, and the corridor is one wide and one high.
_PANEL_M = 2.5
_CLEARANCE_M = 0.2
#: Left, right, ceiling, floor, behind and ahead: the grey of each side, and the axes along its texture's two sides.
_GREYS = (165, 150, 190, 105, 140, 135)
_AXES = ((2, 1), (2, 1), (2, 0), (2, 0), (0, 1), (0, 1))
_CEILING, _FLOOR = 2, 3


@dataclass(frozen=True, eq=False)
class Room:
    """The inside of a box, with y pointing down."""

    name: str
    #: The corner with the least x, y and z, and how many panels lie along each axis.
    origin: Array
    panels: Array

    @classmethod
    def around(cls, name: str, route: Array) -> "Room":
        """Return the room for a route (N, 4, 4) that begins at `first_pose`."""
        positions = route[:, :3, 3]
        origin, panels = {
            "corridor": ([-1.25, -1.2, -5], [1, 1, int(positions[:, 2].max() / _PANEL_M) + 8]),
            "corner": ([-8.4, -3.9, -8.4], [4, 2, 4]),
            "wall": ([-10, -10, -8.5], [8, 8, 4]),
        }[name]
        room = cls(name, np.array(origin, float), np.array(panels))
        low, high = room.origin + _CLEARANCE_M, room.origin + _PANEL_M * room.panels - _CLEARANCE_M
        if (outside := ((positions < low) | (positions > high)).any(1)).any():
            raise InputError(f"the route hits a side of the {name} at frame {outside.argmax()}; give a smaller one")
        return room

    def panel(self, side: int, number: int) -> Array:
        """Return a panel's two sides and its origin, as columns."""
        u, v = _AXES[side]
        cell = self.panels * (side % 2)
        cell[[u, v]] = divmod(number, self.panels[v])
        return np.column_stack([_PANEL_M * np.eye(3)[:, [u, v]], self.origin + _PANEL_M * cell])

    def faces(self) -> Faces:
        """Return the panels. From inside, none hides another."""
        names = [(side, n) for side, (u, v) in enumerate(_AXES) for n in range(self.panels[u] * self.panels[v])]
        placement = np.array([self.panel(*name) for name in names])
        low, high = -1e-5, 1 + 1e-5  # a little overlap closes the cracks that rounding leaves
        corners = np.array([[low, low, 1], [high, low, 1], [high, high, 1], [low, high, 1]]) @ placement.swapaxes(1, 2)
        backwards = np.linalg.det(corners[:, :3] - (self.origin + _PANEL_M * self.panels / 2)) < 0
        corners[backwards] = corners[backwards, ::-1]
        circle = np.column_stack([corners.mean(1)[:, ::2], np.zeros(len(names))])
        return Faces(corners, placement, np.array(names) + np.array([PANEL, 0]), circle)


def first_pose(name: str) -> Array:
    """Return `room_from_camera` at the start. In the corner the camera sees two walls and the floor."""
    turn, tilt = (np.pi / 4, -0.35) if name == "corner" else (0, 0)
    return make_pose(so3_exp(np.array([0.0, turn, 0])) @ so3_exp(np.array([tilt, 0.0, 0])), np.zeros(3))


def walk_route(name: str, frames: int, fps: float) -> Array:
    """Return the poses of a camera in a hand, which sways and is carried down the corridor at 0.8 m/s."""
    times_s = np.arange(frames)[:, None] / fps
    positions = np.sin(times_s * [0.8, 1.9, 0.6]) * [0.3, 0.08, 0.15]
    positions[:, 2] += 0.8 * times_s[:, 0] * (name == "corridor")
    return make_pose(so3_exp(np.sin(times_s * [1.3, -0.7, 1.1]) * [0.05, 0.18, 0.04]), positions)


class RoomTextures(Textures):
    """Paint without any grain. The bare wall is one even grey."""

    def __init__(self, room: Room, seed: int) -> None:
        super().__init__(seed)
        self._room = room

    def _paint(self, kind: int, number: int) -> Array:
        side = kind - PANEL
        image = np.full((SIDE, SIDE), _GREYS[side], np.uint8)
        if self._room.name == "wall":
            return image
        if self._room.name == "corridor":
            _furnish(image, side, np.random.default_rng([self._seed, side, number]))
        # Light varies with the place in the room, so it shows no seam between panels.
        phase = np.array([[1.1, 0.9, 1.0], [-0.7, 1.3, 0.43]]) @ self._room.panel(side, number)
        texels = (np.arange(SIDE, dtype=np.float32) + 0.5) / SIDE
        light = 1 + sum(0.06 * np.cos(u * texels + v * texels[:, None] + start) for u, v, start in phase.tolist())
        return cv2.convertScaleAbs(cv2.GaussianBlur(image, (0, 0), 1.2) * light)


def _furnish(image: Array, side: int, rng: np.random.Generator) -> None:
    """Draw a panel of the corridor. Most of its edges run from one side to the other, and so make no corner."""
    grey, choice = _GREYS[side], rng.random()
    start, stop = rng.integers(30, SIDE - 30, 2).tolist()
    if side == _FLOOR:
        cv2.line(image, (start, -8), (stop, SIDE + 8), (grey - 35,), 7, cv2.LINE_AA)  # a joint
    elif side == _CEILING:
        image[:, start - 20 : start + 20] = grey - 30  # a beam
        if choice < 0.5:
            cv2.circle(image, ((start + SIDE // 2) % (SIDE - 120) + 60, SIDE // 2), 45, (225,), -1, cv2.LINE_AA)
    else:
        image[-22:] = grey - 60  # the skirting board
        if choice < 0.55:
            left = 20 + start // 2
            image[90:, left : left + 200] = grey - rng.integers(45, 75)
            image[106:, left + 16 : left + 184] = grey + rng.integers(-20, 25)
        else:
            shadow = np.array([[start - 25, 0], [start + 25, 0], [stop + 25, SIDE], [stop - 25, SIDE]], np.int32)
            image -= cv2.fillConvexPoly(np.zeros_like(image), shadow, (28,), cv2.LINE_AA)
