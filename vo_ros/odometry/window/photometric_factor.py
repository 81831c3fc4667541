"""The factor between poses, points and brightness: what each keyframe's image shows where a point projects.

It follows DSO (Engel, Koltun and Cremers, "Direct sparse odometry"), and takes the place of the reprojection error. A
point has a pattern of intensities, and a keyframe a gain and an offset. Tracks only say which keyframes see a point and
how its pattern is warped there. Measured depths and the points' priors act as they do without it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.patches import ALONG_EDGE_PX
from vo_ros.odometry.window.normal_equations import NormalEquations
from vo_ros.odometry.window.reprojection_factor import CAUCHY_WIDTH, Bundle, Linearization

_STEPS_PX = np.arange(-3, 4) * 2.0
#: (2, S) the pattern's offsets in pixels.
PATTERN = np.stack([axis.ravel() for axis in np.meshgrid(_STEPS_PX, _STEPS_PX)])
#: Neighbouring residuals are alike, so a pattern holds this many times fewer measurements than samples.
_REDUNDANCY = 8.0
#: No pattern is surer than this, in pixels and in grey levels.
_FLOOR_PX, _FLOOR_GREY = 0.1, 0.3
#: Vignetting and gloss light a whole pattern at once, so its mean residual counts for only this share.
_MEAN_SHARE = 0.1
#: How far a gain and an offset may be from those of the keyframe before, in standard deviations.
_BRIGHTNESS_SIGMAS = np.array([0.5, 50.0])


@dataclass(eq=False)
class KeyframeImage:
    """A keyframe's image, and the patterns of the M points that it sees."""

    #: (H, W, 3) float32: the intensity, and its slopes along x and y.
    image: Array
    slots: Array
    #: (M, 2, S) where the tracks put the patterns, and (M, 2, 2) the derivatives of that by x/z and y/z.
    spots: Array
    pixels_per_ray: Array
    #: (M, S) the patterns' intensities, as the keyframe before would show them.
    patterns: Array
    #: The gain and the offset that take those to this image's.
    brightness: Array

    def residuals(self, rows: Array, shifts: Array, brightness: Array) -> tuple[Array, Array]:
        """Return the residuals (R, S) of some patterns whose rays lie `shifts` (R, 2) from their tracks'.

        With them come the derivatives (R, 4, S) by the shift, the gain and the offset.
        """
        per_ray, patterns = self.pixels_per_ray[rows], self.patterns[rows]
        found = sample_at(self.image, self.spots[rows] + per_ray @ shifts[:, :, None])
        terms = np.empty((len(rows), 5, patterns.shape[1]))
        terms[:, 0] = found[:, :, 0] - brightness[0] * patterns - brightness[1]
        terms[:, 1:3] = (found[:, :, 1:] @ per_ray).swapaxes(1, 2)
        terms[:, 3], terms[:, 4] = -patterns, -1
        terms -= (1 - _MEAN_SHARE) * terms.mean(2, keepdims=True)
        return terms[:, 0], terms[:, 1:]


def with_slopes(fine: Array) -> Array:
    """Return a `View.fine` as a `KeyframeImage.image`."""
    return cv2.merge([fine, *(cv2.Sobel(fine, cv2.CV_32F, x, 1 - x, ksize=1, scale=0.5) for x in (1, 0))])


def sample_at(image: Array, spots: Array) -> Array:
    """Return a float32 image's values (M, S, ...) at pixels (M, 2, S)."""
    if not len(spots):
        return np.zeros((0, spots.shape[2], *image.shape[2:]), np.float32)
    columns, rows = spots.swapaxes(0, 1).astype(np.float32, order="C")
    return cv2.remap(image, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


class PhotometricFactor:
    """What stays fixed while a bundle is adjusted on the images of its last keyframes."""

    def __init__(self, bundle: Bundle, slots: Array, images: Sequence[KeyframeImage], focal: float) -> None:
        """`slots` (N,) are those of the bundle's points, in rising order."""
        self.bundle, self.images = bundle, images
        self.first = bundle.observed.shape[1] - len(images)
        #: For each image: its patterns' rows, their points' columns, 1 / variance, and the scales of their losses.
        self.links: list[tuple[Array, Array, Array, Array]] = []
        loose = bundle.sqrt_info.copy()
        for index, image in enumerate(images, self.first):
            columns = np.minimum(np.searchsorted(slots, image.slots), len(slots) - 1)
            rows = np.flatnonzero((slots[columns] == image.slots) & (bundle.sqrt_info[0, index, columns] > 0))
            # What a pattern leaves unexplained at its own track is its noise.
            misses, slopes = image.residuals(rows, np.zeros((len(rows), 2)), image.brightness)
            squares, grips = (misses**2).sum(1), (slopes[:, :2] ** 2).sum((1, 2)) / 2
            variances = _REDUNDANCY * (squares / misses.shape[1] + _FLOOR_GREY**2) + grips * (_FLOOR_PX / focal) ** 2
            self.links.append((rows, columns[rows], 1 / variances, CAUCHY_WIDTH**2 + squares / variances))
            loose[:3, index, columns[rows]] = np.array([[1], [0], [1]]) * focal / ALONG_EDGE_PX
        #: The bundle with the tracks loosened to where they only keep a point from sliding along its edge.
        self.rest = replace(bundle, sqrt_info=loose)

    def at(self, poses: Array, states: Array) -> "PhotometricLinearization":
        """Return the factor at poses (K, 4, 4), states (3, N) and the images' present brightness."""
        return PhotometricLinearization(self, poses, states, np.stack([image.brightness for image in self.images]))


class PhotometricLinearization:
    """See `Linearized`. Its own unknowns are the `brightness` (I, 2) of the images."""

    def __init__(self, factor: PhotometricFactor, poses: Array, states: Array, brightness: Array) -> None:
        self._factor, self.poses, self.states, self.brightness = factor, poses, states, brightness
        self._rest = Linearization(factor.rest, poses, states)
        shifts = (self._rest.predicted - factor.bundle.observed)[:2, factor.first :]
        self._strays = (brightness - (1, 0)) / _BRIGHTNESS_SIGMAS
        self.cost = self._rest.cost + float((self._strays**2).sum())
        #: (K, N, 4, 5): the products of each pattern's derivatives with themselves and, last, with its residuals.
        self._products = np.zeros((*self._rest.errors.shape, 4, 5))
        for index, (image, (rows, columns, weights, scales)) in enumerate(
            zip(factor.images, factor.links, strict=True)
        ):
            misses, slopes = image.residuals(rows, shifts[:, index, columns].T, brightness[index])
            errors = weights * (misses**2).sum(1)
            self.cost += float(scales @ np.log((CAUCHY_WIDTH**2 + errors) / scales))
            self.cost += float((scales - CAUCHY_WIDTH**2).sum())
            products = slopes @ np.concatenate([slopes, misses[:, None]], axis=1).swapaxes(1, 2)
            robust = weights * scales / (CAUCHY_WIDTH**2 + errors)
            self._products[factor.first + index, columns] = robust[:, None, None] * products

    @property
    def errors(self) -> Array:
        """See `Linearized`. A track that disagrees with the result is an outlier, as it is without images."""
        return Linearization(self._factor.bundle, self.poses, self.states).errors

    def moved(self, poses: Array, states: Array, steps: Array) -> "PhotometricLinearization":
        """See `Linearized`."""
        return PhotometricLinearization(self._factor, poses, states, self.brightness + steps.reshape(-1, 2))

    def normal_equations(self, fixed: int) -> NormalEquations:
        """See `Linearized`."""
        rest, first = self._rest.normal_equations(fixed), self._factor.first
        free = len(rest.shared)
        system = NormalEquations(free + self.brightness.size, rest.states, rest.state_gradient)
        system.shared[:free, :free], system.shared_gradient[:free] = rest.shared, rest.shared_gradient
        system.cross[:free] = rest.cross
        system.shared[free:, free:] = np.diag(np.tile(_BRIGHTNESS_SIGMAS**-2, len(self.brightness)))
        system.shared_gradient[free:] = (self._strays / _BRIGHTNESS_SIGMAS).ravel()
        # The chain rule, from a pattern's four derivatives to those by its state, its brightness and its pose.
        chain = np.zeros((*self._products.shape[:3], 11))
        by_pose, by_state = self._rest.ray_jacobians()
        chain[..., :2, :3], chain[..., :2, 5:] = by_state.transpose(2, 3, 1, 0), by_pose.transpose(2, 3, 1, 0)
        chain[..., 2:, 3:5] = np.eye(2)
        for index, (_, columns, _, _) in enumerate(self._factor.links, first):
            links, products = chain[index, columns], self._products[index, columns]
            halves = links.swapaxes(1, 2) @ products
            blocks, gradients = halves[:, :, :4] @ links, halves[:, :, 4]
            shared = free + 2 * (index - first) + np.arange(2)
            if index >= fixed:
                shared = np.concatenate([shared, 6 * (index - fixed) + np.arange(6)])
            own = slice(3, 3 + len(shared))
            system.states[:, :, columns] += blocks[:, :3, :3].transpose(1, 2, 0)
            system.state_gradient[:, columns] += gradients[:, :3].T
            system.cross[np.ix_(shared, np.arange(3), columns)] += blocks[:, own, :3].transpose(1, 2, 0)
            system.shared[np.ix_(shared, shared)] += blocks[:, own, own].sum(0)
            system.shared_gradient[shared] += gradients[:, own].sum(0)
        return system
