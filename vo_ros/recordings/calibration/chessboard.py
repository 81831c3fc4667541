"""Calibrate one camera from images of a chessboard."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import MODELS, Camera
from vo_ros.geometry.rotation import so3_exp

#: Inner corners along the board's two sides.
Board = tuple[int, int]
MIN_VIEWS = 5
_MAX_VIEWS = 40
#: Boards that all face one way leave the focal length free: a far board through a long lens looks the same.
_MIN_TILT_DEG = 5.0
#: Larger images are searched at this size, which is faster and finds more boards.
_SEARCH_SIDE_PX = 1280
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 100, 1e-6)


@dataclass(frozen=True)
class Fit:
    """A calibration and how far to trust it."""

    camera: Camera
    views: int
    #: Root mean square of the corners' reprojection error.
    error_px: float
    #: The share of the image that the corners' convex hull covers.
    coverage: float
    #: The nearest and furthest board's centre, in squares.
    distances: tuple[float, float]


def count_corners(images: Iterable[Array]) -> Board | None:
    """Return the board that grey images show most often, or None. It stops once five agree."""
    votes: Counter[Board] = Counter()
    for image in images:
        found, _, grid = cv2.findChessboardCornersSBWithMeta(_shrunk(image), (3, 3), cv2.CALIB_CB_LARGER)
        if found:
            votes[max(grid.shape), min(grid.shape)] += 1
        if max(votes.values(), default=0) == MIN_VIEWS:
            break
    return votes.most_common(1)[0][0] if votes else None


def find_corners(image: Array, board: Board) -> "Array | None":
    """Return a whole board's corners (N, 2) in a grey image, row by row, or None."""
    small = _shrunk(image)
    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
    found, corners = cv2.findChessboardCorners(small, board, flags=flags)
    if not found:
        return None
    grid = (corners.reshape(board[1], board[0], 2) + 0.5) * (image.shape[1] / small.shape[1]) - 0.5
    spacing = min(np.linalg.norm(np.diff(grid, axis=axis), axis=-1).min() for axis in (0, 1))
    reach = int(np.clip(spacing / 3, 2, 15))  # a window must not hold a second corner
    start = grid.reshape(-1, 1, 2).astype(np.float32)
    return cv2.cornerSubPix(image, start, (reach, reach), (-1, -1), (_STOP[0], 30, 0.01)).reshape(-1, 2)


def calibrate(views: Sequence[Array], board: Board, size: tuple[int, int], model: str = "plumb_bob") -> Fit:
    """Return the camera that best explains corners (N, 2) from several views, leaving out blurred or misread ones."""
    if len(views) < MIN_VIEWS:
        raise InputError(
            f"a whole {board[0]}x{board[1]} chessboard shows in {len(views)} images, and {MIN_VIEWS} are needed; "
            "--board counts the inner corners, and all of them must be in view"
        )
    points = np.array([(x, y, 0) for y in range(board[1]) for x in range(board[0])], float)
    corners = _most_varied(np.array(views, float))
    camera, rotations, placed, errors = _solve(points, corners, size, model)
    good = errors <= max(3 * np.median(errors), 0.3)
    if MIN_VIEWS <= good.sum() < len(good):
        corners = corners[good]
        camera, rotations, placed, errors = _solve(points, corners, size, model)
    normals = rotations[:, :, 2]
    if np.abs(normals @ normals.T).min() > np.cos(np.radians(_MIN_TILT_DEG)):
        raise InputError("the chessboard faces the same way in every image; tilt it by 20 to 45 degrees in some")
    hull = cv2.convexHull(corners.reshape(-1, 2).astype(np.float32))
    distances = np.linalg.norm(placed.mean(1), axis=-1)
    error_px, coverage = float(np.sqrt(np.mean(errors**2))), cv2.contourArea(hull) / (size[0] * size[1])
    return Fit(camera, len(corners), error_px, coverage, (float(distances.min()), float(distances.max())))


def _shrunk(image: Array) -> Array:
    scale = _SEARCH_SIDE_PX / max(image.shape)
    return image if scale >= 1 else cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def _most_varied(corners: Array) -> Array:
    """A video repeats itself, and the solver's time is cubic in the views. Each pick is the furthest from the rest."""
    flat = corners.reshape(len(corners), -1)
    chosen, gaps = [0], np.full(len(flat), np.inf)
    while len(chosen) < min(len(flat), _MAX_VIEWS):
        gaps = np.minimum(gaps, np.linalg.norm(flat - flat[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return corners[sorted(chosen)]


def _solve(points: Array, corners: Array, size: tuple[int, int], model: str) -> tuple[Camera, Array, Array, Array]:
    """The camera, and each view's rotation (V, 3, 3), corners in space (V, N, 3) and error in pixels (V,)."""
    try:
        if model == "equidistant":
            flags = cv2.fisheye.CALIB_RECOMPUTE_EXTRINSIC | cv2.fisheye.CALIB_FIX_SKEW
            seen = [points[None]] * len(corners), list(corners[:, None])
            _, k, lens, turns, shifts = cv2.fisheye.calibrate(*seen, size, None, None, flags=flags, criteria=_STOP)
        else:
            # A free k3 bends the parts of the image that the board never reached.
            flags = cv2.CALIB_RATIONAL_MODEL if model == "rational_polynomial" else cv2.CALIB_FIX_K3
            seen = [points.astype(np.float32)] * len(corners), list(corners.astype(np.float32))
            _, k, lens, turns, shifts = cv2.calibrateCamera(*seen, size, None, None, flags=flags, criteria=_STOP)
    except cv2.error:
        raise InputError(
            f"the views do not determine a {model} camera; show the board at more places and angles"
        ) from None
    fx, fy, cx, cy = k[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()
    camera = Camera(*size, fx, fy, cx, cy, model, tuple(lens.ravel()[: MODELS[model]]))
    rotations = so3_exp(np.reshape(turns, (-1, 3)))
    placed = points @ rotations.swapaxes(1, 2) + np.reshape(shifts, (-1, 1, 3))
    return camera, rotations, placed, np.sqrt(((camera.project(placed) - corners) ** 2).sum(-1).mean(-1))
