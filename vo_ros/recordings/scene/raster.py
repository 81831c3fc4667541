"""Draw faces through a pinhole camera, on a canvas with two samples per pixel along each axis."""

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import invert
from vo_ros.recordings.scene.textures import SIDE, Textures
from vo_ros.recordings.scene.world import Faces

REACH_M = 160.0
#: Faces fade into the sky over the last metres of the reach, so that none appears at once.
_HAZE_M = 50.0
_SKY = 222
_NEAR_M = 0.02


def draw(
    faces: Faces, textures: Textures, camera: Camera, world_from_camera: Array, with_depth: bool = False
) -> tuple[Array, "Array | None"]:
    """Return the uint8 image of faces sorted front to back and, if asked, float32 metres along z, 0 for sky."""
    # Even samples lie on pixel centres, which is what pyrDown keeps.
    width, height = 2 * camera.width, 2 * camera.height
    projection = np.diag([2.0, 2.0, 1.0]) @ camera.matrix @ invert(world_from_camera)[:3]
    corners = faces.corners @ projection[:, :3].T + projection[:, 3]
    canvas_from_texture = projection[:, :3] @ faces.placement
    canvas_from_texture[..., 2] += projection[:, 3]
    boxes = _bounds(corners, width, height)
    shown = (boxes[:, 2:] > boxes[:, :2]).all(1) & (np.linalg.det(corners[:, :3]) > 1e-6)
    faces, corners, boxes = faces[shown], corners[shown], boxes[shown]
    texture_from_canvas = np.linalg.inv(canvas_from_texture[shown])
    ranges = np.linalg.norm(faces.circle[:, :2] - world_from_camera[:3:2, 3], axis=1)
    haze = np.clip((ranges - REACH_M) / _HAZE_M + 1, 0, 1).tolist()
    starts, stops, offsets = _spans(corners, boxes, width)

    canvas, free = np.full((height, width), _SKY, np.uint8), np.ones((height, width), np.uint8)
    inverse_depth = np.zeros((camera.height, camera.width), np.float32) if with_depth else None
    columns = np.arange(width, dtype=np.int16)
    for index, (left, top, right, bottom) in enumerate(boxes.tolist()):
        vacant = free[top:bottom, left:right]
        if not cv2.countNonZero(vacant):
            continue
        rows, xs = slice(offsets[index], offsets[index + 1]), columns[left:right]
        mask = ((xs >= starts[rows]) & (xs < stops[rows])).view(np.uint8) & vacant
        x, y, w, h = cv2.boundingRect(mask)
        if not w:
            continue
        mask, x, y = mask[y : y + h, x : x + w], x + left, y + top
        free[y : y + h, x : x + w] ^= mask
        patch = _shade(textures, faces.texture[index].tolist(), texture_from_canvas[index], x, y, w, h)
        if haze[index]:
            patch = cv2.convertScaleAbs(patch, alpha=1 - haze[index], beta=_SKY * haze[index])
        cv2.copyTo(patch, mask, canvas[y : y + h, x : x + w])
        if inverse_depth is not None:
            a, b, c = texture_from_canvas[index, 2].tolist()
            us, vs = (np.arange(first + first % 2, first + count, 2, dtype="f4") for first, count in ((x, w), (y, h)))
            target = inverse_depth[(y + 1) // 2 :, (x + 1) // 2 :][: len(vs), : len(us)]
            np.copyto(target, a * us + (b * vs + c)[:, None], where=mask[y % 2 :: 2, x % 2 :: 2].view(bool))
    if inverse_depth is None:
        return cv2.pyrDown(canvas), None
    return cv2.pyrDown(canvas), np.divide(1, inverse_depth, out=inverse_depth, where=inverse_depth > 0)


def _bounds(corners: Array, width: int, height: int) -> Array:
    """Return left, top, right and bottom (F, 4) of what is in front of the camera of homogeneous corners (F, 4, 3)."""
    following = np.roll(corners, -1, 1)
    ahead = corners[..., 2:] > _NEAR_M
    crosses = ahead != np.roll(ahead, -1, 1)
    share = (_NEAR_M - corners[..., 2:]) / np.where(crosses, (following - corners)[..., 2:], 1)
    points = np.concatenate([corners, corners + share * (following - corners)], 1)
    pixels, valid = points[..., :2] / np.maximum(points[..., 2:], _NEAR_M), np.concatenate([ahead, crosses], 1)
    extent = np.hstack([np.where(valid, pixels, np.inf).min(1), np.where(valid, pixels, -np.inf).max(1)])
    return np.ceil(np.clip(extent, 0, [width, height, width, height])).astype(int)


def _spans(corners: Array, boxes: Array, width: int) -> tuple[Array, Array, list[int]]:
    """Return the first and the after-last column (R, 1) on every row of every box, and where each box's rows begin."""
    heights = boxes[:, 3] - boxes[:, 1]
    offsets = np.append(0, np.cumsum(heights))
    rows = np.arange(offsets[-1]) + (boxes[:, 1] - offsets[:-1]).repeat(heights)
    # A sample is inside where a x + b y + c >= 0 for every edge, even if corners lie behind the camera.
    a, b, c = np.cross(corners, np.roll(corners, -1, 1)).T
    a, c = np.where(np.abs(a) < 1e-12, 1e-12, a), np.where((a == 0) & (b == 0), 1, c)
    crossing = (-b / a).repeat(heights, 1) * rows + (-c / a).repeat(heights, 1)
    opens = (a > 0).repeat(heights, 1)
    limits = np.where(opens, crossing, 0).max(0), np.where(opens, width, crossing).min(0)
    starts, stops = (np.ceil(np.clip(limit, 0, width)).astype(np.int16)[:, None] for limit in limits)
    return starts, stops, offsets.tolist()


def _shade(textures: Textures, texture: list[int], texture_from_canvas: Array, x: int, y: int, w: int, h: int) -> Array:
    """Return a face's texture on a rectangle of the canvas, reduced to about one texel per sample."""
    (a, b, c), (d, e, f), (g, i, j) = texture_from_canvas.tolist()
    c, f, j = a * x + b * y + c, d * x + e * y + f, g * x + i * y + j
    inverse_z = max(j + (g * w + i * h) / 2, 1 / REACH_M)
    halvings, rows = [], []
    for p, q, r in ((a, b, c), (d, e, f)):
        middle = min(max((r + (p * w + q * h) / 2) / inverse_z, 0), 1)
        texels = SIDE * max(abs(p - middle * g), abs(q - middle * i)) / inverse_z
        halvings.append(min(int(1.6 * texels).bit_length(), 10) - (1.6 * texels >= 1))
        side = SIDE >> halvings[-1]
        rows.append((side * p - g / 2, side * q - i / 2, side * r - j / 2))  # texel centres lie at halves
    return cv2.warpPerspective(
        textures.reduced(*texture, *halvings),
        np.array([*rows, (g, i, j)]),
        (w, h),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )
