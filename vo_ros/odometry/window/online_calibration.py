"""Online calibration: the small correction to a calibration that the camera's own motion shows.

A lens that is one percent off makes mono's scale drift by a tenth in each turn, a stereo pair that has flexed shifts
every disparity, and a rolling shutter passes a quick turn off as a step. Real cameras are that far from their
calibrations, so the window of keyframes is asked for the rest.
"""

import math
from collections.abc import Callable

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera, trackable
from vo_ros.geometry.reprojection import residuals
from vo_ros.odometry.health.lens_check import LensCheck
from vo_ros.odometry.mapping.local_map import LocalMap
from vo_ros.odometry.mapping.observations import Observations
from vo_ros.odometry.window.bundle import weigh_evidence
from vo_ros.odometry.window.stereo_extrinsics import StereoExtrinsics

#: How far off a careful calibration may be: the focal length as a share, the radial distortion k1, the seconds that
#: the shutter takes from top to bottom, and the disparity at the centre and 45 degrees to the side.
_FOCAL, _RADIAL, _READOUT_S, _DISPARITY_PX, _SIDE_PX = 0.002, 0.04, 0.01, 0.05, 0.2
#: The tracks' own bias feigns this much of the first two, so smaller findings are hardly applied.
_SOUND_LENS = np.array([0.003, 0.009])
#: No correction grows beyond this many times those.
_LIMIT = 6.0
#: Certainty fades by these factors at each update. A rig changes as it warms up, and early updates understate the
#: readout, because the tracks that show it best were dropped as outliers.
_MEMORY, _READOUT_MEMORY = 0.999, 0.9
#: The robust loss is this much flatter than its weights suggest.
_CURVATURE = 0.4
#: Tracks' errors are not independent, so they count for this share of what they claim.
_TRUST = 0.2
_UPDATE_EVERY = 3  # keyframes
_READOUT, _DISPARITY = 2, 3  # their places among the coefficients
#: A pair that has turned apart shifts all disparities, and those to the side more.
_APART = np.array([0.0, 0, 0, 1, 1])
#: In pixels: how far it may have turned, beyond what it clearly has, and how far it is still off once that is mended.
_KNOCK_PX, _CLEAR_PX, _MENDED_PX = 6.0, 0.6, 0.08
#: Large misses make the robust loss look flatter than it is, so only this share of a turn is taken at once.
_CAUTION = 0.6
#: So many keyframes after the start, and after a turn, are each asked whether the pair has turned apart.
_EAGER_KEYFRAMES = 3


class OnlineCalibration:
    """A true observation is the measured one plus `coefficients` times `terms`."""

    def __init__(self, camera: Camera, baseline: float, extrinsics: StereoExtrinsics | None = None) -> None:
        """`baseline` and `extrinsics` are those of a stereo pair. Other rigs have 0 and None."""
        self._extrinsics, self._baseline, self._eager = extrinsics, baseline, _EAGER_KEYFRAMES * bool(extrinsics)
        disparities = [px / (camera.fx * baseline) for px in (_DISPARITY_PX, _SIDE_PX)] if baseline else []
        self._spreads = np.array([_FOCAL, _RADIAL, _READOUT_S, *disparities])
        self._middle, self._height = (camera.height / 2 - camera.cy) / camera.fy, camera.height / camera.fy
        self._focal = camera.fx
        # The terms are a pinhole's, and far off the axis of a wide lens they bend a sound calibration.
        self._applies = trackable(camera, None) is None
        self.coefficients, self._covariance = np.zeros(len(self._spreads)), np.diag(self._spreads**2)
        self._estimate, self.check = self.coefficients, LensCheck(self._spreads)

    def terms(self, observed: Array, angular_velocity: Array) -> Array:
        """Return the derivatives (P, 3, ...) by the coefficients of observations (3, ...) at an angular velocity."""
        x, y, inverse_depth = observed
        terms = np.zeros((len(self.coefficients), *observed.shape))
        squared = np.minimum(x * x + y * y, 1.0)
        terms[0, :2], terms[1, :2] = observed[:2], observed[:2] * squared
        early, sweep = (self._middle - y) / self._height, angular_velocity[1] * x - angular_velocity[0] * y
        terms[2, 0] = early * (x * sweep + angular_velocity[1] - angular_velocity[2] * y)
        terms[2, 1] = early * (y * sweep - angular_velocity[0] + angular_velocity[2] * x)
        if len(terms) > 3:
            terms[4, 2] = np.minimum(x * x, 1.0)
            terms[0, 2], terms[1, 2], terms[3, 2] = inverse_depth, inverse_depth * (squared + 2 * terms[4, 2]), 1
        return terms

    def shifts(self, observed: Array, angular_velocity: Array, coefficients: "Array | None" = None) -> Array:
        """Return what to add to observations (3, N) for some coefficients, which by default are the present ones."""
        coefficients = self.coefficients if coefficients is None else coefficients
        focal, radial, readout_s, *disparities = coefficients.tolist()
        (x, y, inverse_depth), (about_x, about_y, about_z) = observed, (readout_s * angular_velocity).tolist()
        # The sum of `terms`, written out because every frame needs it.
        across, early = x * x, (self._middle - y) / self._height
        stretch = focal + radial * np.minimum(across + y * y, 1.0)
        gain = stretch + early * (about_y * x - about_x * y)
        shifts = np.zeros_like(observed)
        shifts[0], shifts[1] = x * gain + early * (about_y - about_z * y), y * gain + early * (about_z * x - about_x)
        if disparities:
            across = np.minimum(across, 1.0)
            shifts[2] = inverse_depth * (stretch + 2 * radial * across) + disparities[0] + disparities[1] * across
        return shifts

    def correct(self, measured: Observations, angular_velocity: Array) -> Observations:
        """Return observations as measured, corrected."""
        observed = measured.observed + self.shifts(measured.observed, angular_velocity)
        return Observations(measured.camera_from_world, measured.slots, observed, measured.sqrt_info, angular_velocity)

    def follow_keyframe(
        self, local_map: LocalMap, angular_velocity: "Array | None", hurry: Callable[[], bool] | None
    ) -> bool:
        """Now and then update from the window. Unless a gyroscope knew it, take the next frame's angular velocity.

        Returns whether the pair has been turned so far that the map's depths are void.
        """
        if angular_velocity is not None:  # the keyframe itself turned at the mean of the rates before and after it
            keyframe = local_map.window[-1]
            change = (angular_velocity - keyframe.angular_velocity) / (2 if keyframe.angular_velocity.any() else 1)
            keyframe.observed = keyframe.observed + self.shutter_shifts(keyframe.observed, change)
            keyframe.angular_velocity = keyframe.angular_velocity + change
        due = local_map.keyframes % _UPDATE_EVERY == 0 and not (hurry and hurry())
        if not (self._applies and (due or self._eager) and len(local_map.window) > 1):
            return False
        gradient, information = self._evidence(local_map)
        if self._turn_apart(gradient, information):
            return True
        if due:
            self._update_from(local_map.window, gradient, information)
        return False

    def note_turn(self) -> None:
        """Take it that the right camera has been turned, so that the evidence so far is of another rig."""
        self._eager, self.check = _EAGER_KEYFRAMES * bool(self._extrinsics), LensCheck(self._spreads)

    def shutter_shifts(self, observed: Array, angular_velocity: Array) -> Array:
        """Return the part of `shifts` that is due to an angular velocity."""
        return self.shifts(observed, angular_velocity, self.coefficients[:3] * (0, 0, 1))

    def shear_px(self, angular_velocity: Array) -> float:
        """Return by about how much an angular velocity moves the top row against the middle one."""
        return math.hypot(*angular_velocity) * abs(self.coefficients[_READOUT]) * self._focal / 2

    def update(self, gradient: Array, information: Array) -> Array:
        """Take new evidence, as a cost's gradient (P,) and curvature (P, P), and return the step (P,) that it makes."""
        before, limit = self.coefficients, _LIMIT * self._spreads
        memory = np.where(np.arange(len(before)) == _READOUT, _READOUT_MEMORY, _MEMORY)
        doubt = self._covariance * np.outer(memory, memory) + np.diag((1 - memory**2) * self._spreads**2)
        self._covariance = np.linalg.inv(np.linalg.inv(doubt) + _TRUST * _CURVATURE * information)
        gradient = gradient + _CURVATURE * information @ (self._estimate - before)
        self._estimate = np.clip(self._estimate - _TRUST * self._covariance @ gradient, -limit, limit)
        self.coefficients = self._estimate.copy()
        self.coefficients[:2] *= 1 - 1 / (1 + (self._estimate[:2] / _SOUND_LENS) ** 4)
        return self.coefficients - before

    def _per_pixel(self, disparity_px: float) -> float:
        return disparity_px / (self._focal * self._baseline)

    def _turn_apart(self, gradient: Array, information: Array) -> bool:
        """Turn the right camera if a window's evidence shows far more disparity than a sound rig is off by."""
        if self._extrinsics is None:
            return False
        wide = self._covariance + np.outer(_APART, _APART) * self._per_pixel(_KNOCK_PX) ** 2
        covariance = np.linalg.inv(np.linalg.inv(wide) + _TRUST * _CURVATURE * information)
        shift, sigma = -_TRUST * covariance[_DISPARITY] @ gradient, math.sqrt(covariance[_DISPARITY, _DISPARITY])
        self._eager = max(self._eager - 1, 0)
        if abs(shift) - 2 * sigma < self._per_pixel(_CLEAR_PX) or not self._extrinsics.converge(_CAUTION * shift):
            return False
        self.note_turn()
        self._covariance = self._covariance + np.outer(_APART, _APART) * self._per_pixel(_MENDED_PX) ** 2
        return True

    def _evidence(self, local_map: LocalMap) -> tuple[Array, Array]:
        # The priors were made with the old calibration, and would vouch for it.
        window, point = local_map.window, local_map.linearize_without_priors()
        turning = np.stack([keyframe.angular_velocity for keyframe in window], axis=1)[:, :, None]
        # Taken at the observations, the terms would also shrink the noise, and so favour ever longer lenses.
        terms = self.terms(point.predicted, turning)
        slopes = np.stack([residuals(np.zeros(()), term, point.bundle.sqrt_info) for term in terms])
        return weigh_evidence(point, slopes)

    def _update_from(self, window: list[Observations], gradient: Array, information: Array) -> None:
        new_share = _UPDATE_EVERY / len(window)
        gradient, information = new_share * gradient, new_share * information
        curvature = _TRUST * _CURVATURE * information
        self.check.add(_TRUST * gradient - curvature @ self.coefficients, curvature)
        step = self.update(gradient, information)
        for keyframe in window:
            keyframe.observed = keyframe.observed + self.shifts(keyframe.observed, keyframe.angular_velocity, step)


def angular_velocity_between(before_from_world: Array, camera_from_world: Array, seconds: float) -> Array:
    """Return how fast the world turns (3,) in the frame of a camera that went from one pose to another, in rad/s."""
    return cv2.Rodrigues(camera_from_world[:3, :3] @ before_from_world[:3, :3].T)[0][:, 0] / seconds
