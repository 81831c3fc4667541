"""An inverse depth and a variance for each pixel, updated by one view after another.

The error model is that of Engel, Sturm and Cremers, "Semi-dense visual odometry for a monocular camera", ICCV 2013,
which LSD-SLAM uses. Here a measurement is a Gauss-Newton step along the epipolar line, over a small window.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.dense.views import PosedImage, window_mean
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import invert

_WINDOW = 7
#: Grey levels: the noise of a smoothed image, and the least gradient that is measured.
_NOISE, _LEAST_GRADIENT = 1.0, 2.0
#: How far the error of a tracked pose, and of a calibrated pair's, moves an epipolar line.
_LINE_ERROR_PX, _PAIR_ERROR_PX = 0.3, 0.15
#: How many independent samples a window of a smoothed image holds.
_SAMPLES = 8
#: One less the correlation of two windows: up to the first they match, and from the second on they conflict.
_MATCH, _CONFLICT = 0.15, 0.4
_LONGEST_STEP_PX = 1.5
#: The share by which the first guess is off. It keeps a view with no baseline from throwing the guess away.
_GUESS_NOISE = 0.1
#: In standard deviations: two depths further apart disagree.
_GATE = 2.5
_SMALLEST_PATCH = 30
#: Motion is judged over squares of this side, in which a pixel that stays put has this much of a vote.
_REGION, _DOUBT = 25, 0.5


@dataclass(frozen=True, eq=False)
class Observation:
    """What one view says of each pixel (H, W)."""

    inverse_depth: Array
    #: 1 / variance, and 0 where the view does not match.
    information: Array
    matches: Array
    conflicts: Array


class DepthFilter:
    """The depth of one keyframe."""

    def __init__(self, image: Array, camera: Camera, guess: Array) -> None:
        self._camera, self._detail = camera, _detail(image)
        self._gradients = _gradients(self._detail)
        squared = _squared(self._gradients)
        self._energy, self._steepness = window_mean(self._detail**2, _WINDOW), window_mean(squared, _WINDOW)
        # Of the image itself, since its detail has a halo beside each edge, which would give the sky a roof's depth.
        own = _squared(_gradients(image))
        self._has_gradient = window_mean(own, 3) > np.maximum(_LEAST_GRADIENT**2, 0.4 * self._steepness)
        self.inverse_depth, self.information = guess, (_GUESS_NOISE * (guess + float(guess.mean())) + 1e-6) ** -2
        #: How many sources of any kind back each pixel; how many other frames match it, and show something else.
        self._support, self._matches, self._conflicts = np.zeros((3, *guess.shape), np.uint8)
        self._refuted = np.zeros(guess.shape, bool)

    def update(self, view: PosedImage) -> None:
        """Measure in a view about the present depth, and fuse that."""
        found = self._observe(view, cv2.medianBlur(self.inverse_depth, 5))
        self._fuse(found.inverse_depth, found.information)
        self._support += found.matches
        if view.simultaneous:
            self._refuted |= found.conflicts
        else:
            self._matches += found.matches
            self._conflicts += found.conflicts

    def merge(self, inverse_depth: Array, information: Array) -> None:
        """Fuse an earlier keyframe's depth where it agrees. Where it lies in front, one of the two is wrong."""
        offset, combined = inverse_depth - self.inverse_depth, information * self.information
        agrees = offset * offset * combined < _GATE**2 * (information + self.information)
        self._refuted |= ~agrees & (offset > 0) & (information > 0)
        self._support += agrees & (information > 0)
        self._fuse(inverse_depth, information * agrees)

    def within(self, share: float) -> Array:
        """Return where the standard deviation is below a share of the depth."""
        return (self.inverse_depth > 0) & (self.information * (share * self.inverse_depth) ** 2 > 1)

    def confirmed(self) -> Array:
        """Return the pixels with a gradient that two sources support, and that stay put from frame to frame."""
        return self._has_gradient & (self._support >= 2) & (self._matches > self._conflicts) & ~self._refuted

    def moving(self) -> Array:
        """Return the regions in which other frames mostly show something else."""
        votes = (self._conflicts > 2 * self._matches).astype(np.float32) - _DOUBT * (self._matches > self._conflicts)
        return window_mean(votes, _REGION) > 0.1

    def regularize(self, keep: Array) -> None:
        """Forget all pixels but `keep`, and those that their neighbours do not back. Average the rest with them."""
        weights = self.information * keep
        mean = window_mean(weights * self.inverse_depth, 5) / (window_mean(weights, 5) + 1e-12)
        keep = keep & ((mean - self.inverse_depth) ** 2 * weights < _GATE**2)
        _, labels, sizes, _ = cv2.connectedComponentsWithStats(keep.view(np.uint8))
        keep &= (sizes[:, cv2.CC_STAT_AREA] >= _SMALLEST_PATCH)[labels]
        self.information = self.information * keep
        total = window_mean(self.information * self.inverse_depth, 3) * keep
        self.inverse_depth = total / (window_mean(self.information, 3) + 1e-12)

    def replace(self, inverse_depth: Array, noise: float) -> None:
        """Take a sensor's inverse depth where it is not 0, with a standard deviation of a share of it."""
        sensed = inverse_depth > 0
        self.inverse_depth[sensed], self.information[sensed] = (
            inverse_depth[sensed],
            (noise * inverse_depth[sensed]) ** -2,
        )

    def _fuse(self, inverse_depth: Array, information: Array) -> None:
        self.information = self.information + information
        gain = information / (self.information + 1e-12)
        self.inverse_depth = self.inverse_depth + gain * (inverse_depth - self.inverse_depth)

    def _observe(self, view: PosedImage, inverse_depth: Array) -> Observation:
        """Return what a view says, near a smooth guess (H, W) that gives each window its slant."""
        x, y, _ = view.project(self._camera, inverse_depth)
        height, width = view.image.shape
        inside = (x > 3) & (y > 3) & (x < width - 4) & (y < height - 4)
        detail = _detail(cv2.remap(view.image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE))
        energy = window_mean(detail * detail, _WINDOW)
        # Exposure and blur change the contrast, but by no more than this.
        gain = np.clip(np.sqrt((self._energy + 1) / (energy + 1)), 0.6, 1.6)
        residual = self._detail - gain * detail
        along_x, along_y = self._epipolar_lines(view, inverse_depth)
        squared_length = along_x * along_x + along_y * along_y + 1e-12
        slope = self._gradients[0] * along_x + self._gradients[1] * along_y
        curvature = window_mean(slope * slope, _WINDOW) + 1e-3 * squared_length
        pull = window_mean(slope * residual, _WINDOW)
        step = pull / curvature
        short = step * step * squared_length < _LONGEST_STEP_PX**2
        left = np.maximum(window_mean(residual * residual, _WINDOW) - short * step * pull, 0)
        mismatch = left / (2 * self._energy + 4 * _NOISE**2)
        matches = inside & short & (mismatch < _MATCH)
        # The first term is the images' noise. The second grows as the gradient turns across the line.
        line_error = _PAIR_ERROR_PX if view.simultaneous else _LINE_ERROR_PX
        information = curvature / ((left + _NOISE**2) / _SAMPLES + line_error**2 * self._steepness)
        return Observation(inverse_depth + step, information * matches, matches, inside & (mismatch > _CONFLICT))

    def _epipolar_lines(self, view: PosedImage, inverse_depth: Array) -> tuple[Array, Array]:
        """Return by how many of the keyframe's pixels, in x and y (H, W), a unit of inverse depth moves the match."""
        camera = self._camera
        x, y, z = (camera.matrix @ invert(view.view_from_keyframe)[:3, 3]).tolist()
        columns, rows = (np.arange(count, dtype=np.float32) for count in (camera.width, camera.height))
        nearing = 1 / np.maximum(1 - z * inverse_depth, 0.1)
        return (z * columns - x) * nearing, (z * rows - y)[:, None] * nearing


def _gradients(image: Array) -> list[Array]:
    return [cv2.Sobel(image, -1, *order, ksize=1, scale=0.5) for order in ((1, 0), (0, 1))]


def _squared(gradients: list[Array]) -> Array:
    return gradients[0] ** 2 + gradients[1] ** 2


def _detail(image: Array) -> Array:
    return image - window_mean(image, 11)
