"""The rendered street through a lens of any width: the faces of a cube, resampled."""

from dataclasses import replace

import cv2
import numpy as np

from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import so3_exp
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.scene import street

FACE = Camera(320, 320, 156.0, 156.0, 159.5, 159.5)
TURNS = so3_exp(np.pi / 2 * np.array([[0.0, 0, 0], [0, 1, 0], [0, -1, 0], [1, 0, 0], [-1, 0, 0]]))


def papers_pixels(model, coefficients, k, points):
    """Project points (..., 3), which may lie behind the camera, by each paper's own formula and focal length."""
    x, y, z = np.moveaxis(points, -1, 0)
    distance = np.linalg.norm(points, axis=-1)
    if model == "unified":
        xi, k1, k2, p1, p2 = coefficients
        x, y = x / (z + xi * distance), y / (z + xi * distance)
        r2 = x * x + y * y
        radial = 1 + k1 * r2 + k2 * r2**2
        x, y = x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x), y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y * y)
        below = 1
    elif model == "equidistant":
        angle = np.maximum(np.arctan2(np.hypot(x, y), z), 1e-9)
        below = distance * np.sin(angle) / (angle * np.polyval([*coefficients[::-1], 1], angle**2))
    elif model == "double_sphere":
        xi, alpha = coefficients
        below = alpha * np.sqrt(x * x + y * y + (xi * distance + z) ** 2) + (1 - alpha) * (xi * distance + z)
    else:
        alpha, beta = coefficients
        below = alpha * np.sqrt(beta * (x * x + y * y) + z * z) + (1 - alpha) * z
    return np.stack([k[0] * x / below + k[2], k[1] * y / below + k[3]], axis=-1)


def cube_film(count, baseline_m, **options):
    """Return the five faces side by side for each frame of a left and a right camera, and the left one's poses."""
    sides = []
    for x in (0, baseline_m):
        faces = []
        for turn in TURNS:
            # The scene places only a right camera freely, and no nearer to the left one than this.
            face_from_left = make_pose(turn, turn @ [-x - 2e-4, 0, 0])
            film = street("stereo", count, rig=Rig(Camera(32, 32, 30, 30, 16, 16), FACE, face_from_left), **options)
            faces.append([frame.right for frame in film.frames()])
        sides.append([np.hstack(images) for images in zip(*faces, strict=True)])
    return sides, film.groundtruth


def through_lens(sides, stamps_ns, size, project, view_deg=195):
    """Return the frames of a lens that is symmetric about its axis. It is black beyond its field of view."""
    angles = np.radians(np.linspace(0, view_deg / 2, 2000))
    spoke = project(np.stack([np.sin(angles), 0 * angles, np.cos(angles)], axis=1))
    offsets = np.dstack(np.meshgrid(np.arange(size), np.arange(size))) - spoke[0]
    radius = np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-9)
    angle = np.interp(radius, spoke[:, 0] - spoke[0, 0], angles)
    turned = np.einsum("fij,hwj->fhwi", TURNS, np.dstack([np.sin(angle) * offsets / radius, np.cos(angle)]))
    face = turned[..., 2].argmax(0)
    spots = FACE.project(np.take_along_axis(turned, face[None, ..., None], 0)[0])
    spots[..., 0] += FACE.width * face
    spots[angle[..., 0] >= angles[-1]] = -9
    images = [[cv2.remap(cube, spots.astype(np.float32), None, cv2.INTER_LINEAR) for cube in side] for side in sides]
    return [Frame(int(stamp), left, right) for stamp, left, right in zip(stamps_ns, *images, strict=True)]


def mono(frames):
    return [replace(frame, right=None) for frame in frames]
