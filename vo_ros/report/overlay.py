"""Draw on a camera's image: tracks, axes and a cube. Needs OpenCV only, so that a node can use it."""

import itertools

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import invert, transform
from vo_ros.odometry.frame import Estimate

Colour = tuple[int, int, int]
#: Blue, green, red, as OpenCV orders them.
LANDMARK, CANDIDATE, TROUBLE, CUBE = (90, 230, 60), (0, 190, 255), (70, 70, 255), (255, 210, 0)
_AXES = ((60, 60, 255), (60, 220, 60), (255, 120, 40))
_SUBPIXEL_BITS = 3
_VERTICES = itertools.product((-0.5, 0.5), (-0.5, 0.5), (0.0, 1.0))
_CUBE_EDGES = np.array([pair for pair in itertools.combinations(_VERTICES, 2) if np.not_equal(*pair).sum() == 1])


def draw_tracks(image: Array, estimate: Estimate, camera: Camera) -> Array:
    """Return a BGR copy of a grey image with the tracks, the ignored places, the state and any plane's axes."""
    canvas = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
    pixels, weight = estimate.pixels, _weight(canvas)
    for chosen, colour in ((~estimate.is_landmark, CANDIDATE), (estimate.is_landmark, LANDMARK)):
        draw_lines(canvas, np.stack([pixels - estimate.flow, pixels], 1)[chosen], colour, weight)
        draw_lines(canvas, np.stack([pixels, pixels], 1)[chosen], colour, 2 + 2 * weight)
    crosses = estimate.fixed_pixels[:, None, None] + 3 * weight * np.array([[[-1, -1], [1, 1]], [[-1, 1], [1, -1]]])
    draw_lines(canvas, crosses.reshape(-1, 2, 2), TROUBLE, weight)
    if estimate.world_from_plane is not None and estimate.world_from_camera is not None:
        _draw_plane(canvas, camera, invert(estimate.world_from_camera) @ estimate.world_from_plane)
    if estimate.state == "tracking":
        draw_label(canvas, f"tracking, {estimate.inliers} inliers", LANDMARK)
    else:
        draw_label(canvas, ": ".join(filter(None, (estimate.state, estimate.reason))), TROUBLE)
    return canvas


def draw_axes(canvas: Array, camera: Camera, camera_from_object: Array, length: float) -> None:
    """Draw an object's x, y and z in red, green and blue."""
    for tip, colour in zip(length * np.eye(3), _AXES, strict=True):
        _draw_edges(canvas, camera, transform(camera_from_object, np.array([[np.zeros(3), tip]])), colour)


def draw_cube(canvas: Array, camera: Camera, camera_from_object: Array, side: float) -> None:
    """Draw a cube that stands on the origin of an object's x-y plane."""
    _draw_edges(canvas, camera, transform(camera_from_object, side * _CUBE_EDGES), CUBE)


def draw_label(canvas: Array, text: str, colour: Colour) -> None:
    """Write one line on a dark strip in the top left corner."""
    scale = 0.5 * _weight(canvas)
    (width, height), below = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, scale, 1)
    canvas[: height + below + 10, : width + 14] //= 5
    cv2.putText(canvas, text, (7, height + 5), cv2.FONT_HERSHEY_SIMPLEX, scale, colour, 1, cv2.LINE_AA)


def draw_lines(canvas: Array, lines: Array, colour: Colour, thickness: int = 1) -> None:
    """Draw smooth lines (N, M, 2) through M pixels each."""
    lines = lines[(np.abs(lines) < 1e6).all((1, 2))]
    if lines.size:
        fixed = np.round(lines * 2**_SUBPIXEL_BITS).astype(np.int32)
        cv2.polylines(canvas, list(fixed), False, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)


def _draw_plane(canvas: Array, camera: Camera, camera_from_plane: Array) -> None:
    """Draw the plane's axes at its origin or, once that is far off, at the nearest point of a grid on the plane."""
    plane_from_camera = invert(camera_from_plane)
    position, forward = plane_from_camera[:3, 3], plane_from_camera[:3, 2]
    distance = -position[2] / min(forward[2], -0.1)
    if distance > 0:
        spacing = 2.0 ** np.floor(np.log2(distance * min(camera.width / camera.fx, camera.height / camera.fy)))
        node = spacing * np.round((position + distance * forward)[:2] / spacing)
        moved = camera_from_plane.copy()
        moved[:3, 3] += camera_from_plane[:3, :2] @ node
        draw_axes(canvas, camera, moved, 0.2 * distance)


def _draw_edges(canvas: Array, camera: Camera, edges: Array, colour: Colour) -> None:
    """Draw edges (N, 2, 3) given in the camera's frame, in short pieces that bend with the lens."""
    points = np.linspace(edges[:, 0], edges[:, 1], 17)
    pieces = np.stack([points[:-1], points[1:]], 2).reshape(-1, 2, 3)
    # Far outside the image a distortion polynomial folds back into it.
    corners = camera.normalize(np.array([[0.0, 0.0], [camera.width, camera.height]]))
    widest = 1.1 * np.linalg.norm(corners, axis=1).max()
    seen = (np.linalg.norm(pieces[..., :2], axis=-1) < widest * pieces[..., 2]).all(1)
    draw_lines(canvas, camera.project(pieces[seen]), colour, 2 * _weight(canvas))


def _weight(canvas: Array) -> int:
    """Return a line thickness that suits the image's size."""
    return max(1, round(canvas.shape[1] / 1000))
