"""What a depth network says of one image, and how that fits depths which geometry has measured."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from vo_ros.arrays import Array

_FEWEST_POINTS = 15
_ROUNDS, _CAUCHY_WIDTH = 6, 0.1


@dataclass(frozen=True, eq=False)
class NetworkOutput:
    """Its images (h, w) are float32, and cover the camera's whole view at any size. NaN is unknown."""

    stamp_ns: int
    #: Metres or relative inverse depth, and one standard deviation in the same unit if the network gives one.
    values: Array
    sigmas: "Array | None" = None


@dataclass(frozen=True, eq=False)
class DepthPrediction:
    """A `NetworkOutput` whose kind is known."""

    stamp_ns: int
    #: Per metre if `metric`, and else up to a gain and an offset.
    inverse_depth: Array
    metric: bool
    #: One standard deviation as a share of the depth, where the network gives one.
    uncertainty: "Array | None" = None


class DepthSource(Protocol):
    """A network that answers at once, or some frames later, or skips an image."""

    def request(self, stamp_ns: int, image: Array) -> None:
        """Ask for the depth of a grey or BGR image."""

    def collect(self) -> NetworkOutput | None:
        """Return an output that has become ready, once."""


@dataclass(frozen=True)
class Alignment:
    """Takes a prediction's inverse depths to the map's."""

    gain: float
    offset: float
    #: Robust standard deviations of the logarithm of depth: about the aligned prediction, and about one constant.
    spread: float
    relief: float

    def __call__(self, predicted: Array) -> Array:
        """Return inverse depths in the map's unit."""
        return self.gain * predicted + self.offset


def align(predicted: Array, measured: Array, metric: bool) -> Alignment | None:
    """Fit predicted inverse depths (N,) to measured ones, which are positive. A metric prediction has no offset."""
    usable = predicted > 0 if metric else np.isfinite(predicted)
    predicted, measured = predicted[usable].astype(float), measured[usable].astype(float)
    if len(measured) < _FEWEST_POINTS:
        return None
    if metric:
        gain, offset = np.median(measured / predicted), 0.0
    else:
        rows, weights = (
            np.column_stack([predicted, np.ones(len(measured))]),
            1 / np.sqrt(measured * np.median(measured)),
        )
        for _ in range(_ROUNDS):
            gain, offset = np.linalg.lstsq(rows * weights[:, None], measured * weights, rcond=None)[0]
            weights = 1 / np.hypot(measured, (gain * predicted + offset - measured) / _CAUCHY_WIDTH)
        if gain <= 0:
            gain, offset = 0.0, np.median(measured)
    spread, relief = (
        1.48 * float(np.median(np.abs(np.log(np.maximum(guess / measured, 1e-3)))))
        for guess in (gain * predicted + offset, np.median(measured))
    )
    return Alignment(float(gain), float(offset), spread, relief)
