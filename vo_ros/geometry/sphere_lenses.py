"""Lens models that project through a sphere, and so reach 180 degrees and beyond.

Unified: Mei and Rives, "Single View Point Omnidirectional Camera Calibration from Planar Grids", 2007.
Extended unified: Khomutenko, Garcia and Martinet, "An Enhanced Unified Camera Model", 2016.
Double sphere: Usenko, Demmel and Cremers, "The Double Sphere Camera Model", 2018.

A point "on the plane" is what the paper's focal length and centre turn into a pixel. The unified model's radial and
tangential distortion comes after it, and is the camera's to apply.
"""

import math
from collections.abc import Sequence

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError

#: Each model's coefficients, in order.
COEFFICIENTS = {
    "unified": ("xi", "k1", "k2", "p1", "p2"),
    "double_sphere": ("xi", "alpha"),
    "extended_unified": ("alpha", "beta"),
}
#: x/z has no value at 90 degrees off the axis, so rays beyond this one are drawn in to it.
LAST_RAY_RAD = math.radians(88)


def check(model: str, coefficients: Sequence[float]) -> None:
    """Refuse coefficients with which the model is no lens."""
    for name, value in zip(COEFFICIENTS.get(model, ()), coefficients, strict=False):
        sound, allowed = {
            "xi": (value >= 0, "0 or more") if model == "unified" else (-1 < value <= 1, "over -1 and at most 1"),
            "alpha": (0 <= value <= 1, "0 to 1"),
            "beta": (value > 0, "over 0"),
        }.get(name, (True, ""))
        if not sound:
            raise InputError(
                f"{name} is {value:g}, but the {model} model takes {allowed}; check the order of its coefficients"
            )


def focal_ratio(model: str, coefficients: Sequence[float]) -> float:
    """Return the focal length that a model's paper and calibration files state, over that at the image's centre."""
    return 1 + coefficients[0] if model in ("unified", "double_sphere") and len(coefficients) else 1.0


def to_plane(model: str, coefficients: Sequence[float], normalized: Array) -> Array:
    """Return the points on the plane (..., 2) of rays given as x/z and y/z (..., 2)."""
    xi, alpha, beta = _terms(model, coefficients)
    squared = (normalized * normalized).sum(-1, keepdims=True)
    shifted = 1 + xi * np.sqrt(1 + squared)
    return normalized / (alpha * np.sqrt(beta * squared + shifted * shifted) + (1 - alpha) * shifted)


def from_plane(model: str, coefficients: Sequence[float], points: Array) -> Array:
    """Undo `to_plane`. Points that lie beyond the last ray, or on none, get the last ray in their direction."""
    xi, alpha, beta = _terms(model, coefficients)
    radius = np.hypot(points[..., :1], points[..., 1:])
    last = to_plane(model, coefficients, np.array([math.tan(LAST_RAY_RAD), 0]))[0]
    points = points * (last / np.maximum(radius, last))
    squared = np.minimum(radius, last) ** 2
    root = np.sqrt(np.maximum(1 - (2 * alpha - 1) * beta * squared, 0))
    z = (1 - beta * alpha * alpha * squared) / (alpha * root + 1 - alpha)
    reach = (z * xi + np.sqrt(np.maximum(z * z + (1 - xi * xi) * squared, 0))) / (z * z + squared)
    return points * (reach / (reach * z - xi))


def _terms(model: str, coefficients: Sequence[float]) -> tuple[float, float, float]:
    """All three are one formula: a unit sphere shifted by xi, and then the extended unified projection."""
    if model == "unified":
        return coefficients[0], 0.0, 1.0
    first, second = coefficients
    return (first, second, 1.0) if model == "double_sphere" else (0.0, first, second)
