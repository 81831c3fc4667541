"""The right camera's rotation, estimated as the rig goes, as in SOFT2 (Cvisic, Markovic and Petrovic).

Matches off their epipolar lines show the turn about two axes at once. The third, towards the other camera, shifts the
disparities: after a knock that shows against the landmarks' depths, and else only in the motion.
"""

from collections.abc import Callable

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.stereo import StereoMatcher
from vo_ros.features.view import View
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.linear import unit
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import hat, so3_exp, so3_log

_TURNED = (
    "the right camera is turned by {} degrees about x, y and z against its calibration, which is being corrected; "
    "save the learned calibration, or calibrate again"
)
#: A sound rig's matches miss by less than this many pixels: across their lines, and along them against the map.
_ACROSS_PX, _ALONG_PX = 0.45, 0.6
#: With a depth for fewer than this share of the tracks, they may lie beyond the reach of the search along the lines.
_SOUND_SHARE, _CHECK_EVERY = 0.4, 5
_FEWEST_MATCHES = 25
#: A larger turn is no knock but a wrong calibration, which `StereoCheck` names.
_LARGEST_RAD = np.radians(1.2)
#: From this size on it is worth a word, and the word is renewed when it has changed by this much.
_NEWS_RAD = np.radians(0.085)


class StereoExtrinsics:
    """Holds the matcher, and replaces it whenever the rotation changes."""

    def __init__(self, left: Camera, right: Camera, right_from_left: Array) -> None:
        self._cameras, self._given = (left, right), right_from_left
        self.right_from_left, self.matcher = right_from_left, StereoMatcher(left, right, right_from_left)
        self.warning, self._told = "", np.zeros(3)
        #: Two axes that move matches off their lines, and the one that moves them along, as rows.
        along = unit(right_from_left[:3, 3])
        upright = unit(hat(np.eye(3)[2]) @ along)
        self._axes = np.stack([along, hat(along) @ upright, upright])
        self._focal_baseline, self._keyframes = right.fx * float(np.linalg.norm(right_from_left[:3, 3])), 0

    def turn(self, rotation_vector: Array) -> bool:
        """Turn the right camera further, unless that takes it too far. Returns whether it did."""
        turned = make_pose(so3_exp(rotation_vector), np.zeros(3)) @ self.right_from_left
        total = so3_log(turned[:3, :3] @ self._given[:3, :3].T)
        if np.linalg.norm(total) > _LARGEST_RAD:
            return False
        self.right_from_left, self.matcher = turned, StereoMatcher(*self._cameras, turned)
        if np.linalg.norm(total - self._told) > _NEWS_RAD:
            self._told, figures = total, ", ".join(f"{angle:.2f}" for angle in np.degrees(total).round(2) + 0.0)
            self.warning = _TURNED.format(figures) if np.linalg.norm(total) > _NEWS_RAD else ""
        return True

    def converge(self, inverse_depth: float) -> bool:
        """Like `turn`, towards the other camera, so that the middle of the view gains an inverse depth."""
        slope = self.matcher.turn_slopes(np.zeros((1, 2)), np.zeros(1))[0, 0] @ self._axes[2]
        return self.turn(inverse_depth / slope * self._axes[2])

    def measure(
        self, measure: Callable[[], Array], views: tuple[View, View], pixels: Array, rays: Array, expected: Array
    ) -> tuple[Array, bool]:
        """Return the result of `measure`, as `StereoMatcher.measure` gives it, and whether the rig was turned for it.

        `expected` (N,) holds the map's inverse depths, and NaN where it has none.
        """
        measured, turned, self._keyframes = measure(), False, self._keyframes + 1
        corners = ~np.isnan(measured[2])
        known = ~np.isnan(expected) & corners
        judged = known if known.sum() >= _FEWEST_MATCHES else corners
        if not judged.any() or np.mean(measured[1, judged] > 0) > _SOUND_SHARE:
            self._keyframes = 0
        elif self._keyframes % _CHECK_EVERY == 1 and len(pixels) >= _FEWEST_MATCHES:
            there, found = self.matcher.match_anywhere(*views, pixels, rays, np.nan_to_num(expected))
            found &= corners
            if turned := self._fit(
                rays[found], *self.matcher.triangulate(rays[found], there[found])[:2], expected[found]
            ):
                measured = measure()
        found = (measured[1] > 0) & corners
        if self._fit(rays[found], measured[0, found], measured[2, found], expected[found], 0.1 if turned else 1.0):
            return measure(), True
        return measured, turned

    def _fit(self, rays: Array, inverse_depths: Array, misses: Array, expected: Array, tolerance: float = 1.0) -> bool:
        """Turn the rig so that matches lie on their lines and at their depths, if they clearly do not."""
        if len(rays) < _FEWEST_MATCHES:
            return False
        known = ~np.isnan(expected)
        known &= known.sum() >= _FEWEST_MATCHES
        shifts = (inverse_depths - expected)[known] * self._focal_baseline
        across, along = _middle(np.abs(misses)), abs(_middle(shifts)) if len(shifts) else 0.0
        if across < tolerance * _ACROSS_PX and along < tolerance * _ALONG_PX:
            return False
        by_depths, by_misses = self.matcher.turn_slopes(rays, inverse_depths) @ self._axes.T
        rows = np.vstack([by_misses, by_depths[known] * self._focal_baseline])[:, : 3 if known.any() else 2]
        errors, step = np.concatenate([misses, shifts]), np.zeros(rows.shape[1])
        for _ in range(8):
            left = errors + rows @ step
            weighted = rows.T / (1 + np.square(left / (2 * _middle(np.abs(left)) + 0.05)))
            step = -np.linalg.solve(weighted @ rows + np.eye(len(step)), weighted @ errors)
        # What a turn does not explain is another fault, such as raw images that are called rectified.
        left = errors + rows @ step
        explains = max(_middle(np.abs(left[: len(misses)])) - _ACROSS_PX / 3, 0) < across / 2 or along > _ALONG_PX
        return bool(explains and _middle(np.abs(left)) < 0.7 * _middle(np.abs(errors))) and self.turn(
            step @ self._axes[: len(step)]
        )


def _middle(values: Array) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
