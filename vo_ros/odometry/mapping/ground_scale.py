"""Mono's scale from `camera_height`: measure the height in the map's lengths again and again, and filter it."""

from dataclasses import replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.linear import unit
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.geometry.rotation import so3_log
from vo_ros.odometry.estimator import Measurement, PosedFrame
from vo_ros.odometry.mapping.ground_fit import GroundFit, GroundFitter
from vo_ros.odometry.mapping.local_map import LocalMap
from vo_ros.odometry.sensor import PreparedFrame, Sensor

#: Two images are compared once the camera has moved by this share of its height,
_LEAST_STEP = 0.25
#: or, while that is unknown, of the nearer landmarks' distance.
_LEAST_PARALLAX = 0.02
#: The share by which the map's scale drifts over a path as long as the height.
_DRIFT = 0.005
#: While the scale is known to within this share, measuring it is not worth the time.
_CONTENT = 0.011
#: The share by which bumps, springs and the road's camber change the height.
_ROUGHNESS = 0.02
#: In a bend the camera looks at the verge. This much more doubt goes with a radius as long as the height.
_BEND_DOUBT = 0.3
#: How far the ground may lean around the direction of travel: from upright at first, and then from its last estimate.
_FIRST_BANK_RAD, _BANK_RAD = 0.2, 0.03
_NORMAL_GAIN = 0.2
#: A first scale must be known to within this share.
_FIRST_DOUBT = 0.06
#: After this many failures in a row the ground is searched for anew.
_PATIENCE = 3
#: Surprises that agree are believed once they outnumber the measurements behind the scale, or this many.
_MOST_SURPRISES = 10


class GroundScale:
    """For a camera that is carried upright at a fixed height, and so moves along the ground."""

    def __init__(self, sensor: Sensor, height_m: float) -> None:
        #: Whether the map's lengths are metres.
        self.settled = self._begun = False
        self._height_m, self._fitter = height_m, GroundFitter(sensor.camera, sensor.mask)
        # Leaning forward a little, so that the side of the ground is clear for a camera that looks straight down.
        self._normal = unit(np.array([0.0, 1, 0.1]))
        #: The older image of the next comparison.
        self._anchor: Array | None = None
        self._anchor_from_camera = np.eye(4)
        #: Of the logarithm of the map's scale.
        self._variance = 0.0
        self._failures = self._support = 0
        self._surprises: list[float] = []

    @property
    def doubt(self) -> float:
        """The standard deviation of the scale, as a share of it."""
        return float(np.sqrt(self._variance + _ROUGHNESS**2))

    @property
    def known(self) -> bool:
        """Whether the map's lengths are metres, and the ground has not been out of sight for long."""
        return self.settled and self._variance < (2 * _FIRST_DOUBT) ** 2

    def rescale(
        self, local_map: LocalMap, last: PosedFrame, current: PosedFrame, measurement: Measurement
    ) -> Measurement:
        """Scale the map so that the ground lies `camera_height` below the camera, and the measurement with it."""
        slots = current.tracks.slots[local_map.is_landmark[current.tracks.slots]]
        first_step, self._begun = not (self._begun or self.settled), True
        before = last.frame, last.camera_from_world
        scale = self.measure(*before, current.frame, current.camera_from_world, local_map.points(slots))
        if scale == 1:
            return measurement
        # The camera stays where it is, except that a first step is put into metres too, which is no jump.
        position = invert(measurement.camera_from_world)[:3, 3]
        pivot = invert(last.camera_from_world)[:3, 3] if first_step else position
        local_map.move(make_pose(np.eye(3), (1 - scale) * pivot), scale)
        pose = measurement.camera_from_world @ make_pose(np.eye(3), (1 - scale) * (position - pivot))
        covariance = measurement.covariance * np.outer(*[np.repeat([scale, 1.0], 3)] * 2)
        return replace(measurement, camera_from_world=pose, covariance=covariance, rescaled=scale)

    def measure(
        self,
        before: PreparedFrame,
        before_from_world: Array,
        frame: PreparedFrame,
        camera_from_world: Array,
        points: Array,
    ) -> float:
        """Take each tracked frame with the one before it, and return the factor by which to scale the map now.

        `points` (N, 4) are the tracked landmarks, homogeneous and in the world.
        """
        if self._anchor is None:
            self._anchor = before.view.half
        motion = self._anchor_from_camera @ before_from_world @ invert(camera_from_world)
        travel = float(np.linalg.norm(motion[:3, 3]))
        if not self._far_enough(travel, camera_from_world, points):
            self._anchor_from_camera = motion
            return 1.0
        anchor, self._anchor, self._anchor_from_camera = self._anchor, frame.view.half, np.eye(4)
        self._variance += _DRIFT**2 * travel / self._height_m
        if self.settled and self._variance < _CONTENT**2:
            return 1.0
        fit = self._fit(anchor, frame.view.half, motion, travel / self._height_m)
        self._failures = self._failures + 1 if fit is None else 0
        if fit is None:
            if not self.settled and self._failures % _PATIENCE:  # a longer baseline may yet show a faint ground
                self._anchor, self._anchor_from_camera = anchor, motion
            return 1.0
        bend = so3_log(motion[:3, :3]) @ fit.normal / fit.step
        noise = fit.variance + _ROUGHNESS**2 + (_BEND_DOUBT * bend) ** 2
        return float(np.exp(self._correct(np.log(fit.step * self._height_m / travel), noise, fit.normal)))

    def _far_enough(self, travel: float, camera_from_world: Array, points: Array) -> bool:
        if self.settled:
            return travel > _LEAST_STEP * self._height_m
        inverse_z = points[:, 3] / np.maximum(points @ camera_from_world[2], 1e-6)
        return len(points) > 0 and bool(travel * np.quantile(inverse_z, 0.8) > _LEAST_PARALLAX)

    def _fit(self, before: Array, image: Array, motion: Array, step: float) -> GroundFit | None:
        ahead = unit(motion[:3, 3] @ motion[:3, :3]) + unit(motion[:3, 3])
        normal = unit(self._normal - ahead * (ahead @ self._normal) / max(ahead @ ahead, 1e-9))
        if self.settled and not self._surprises and self._failures % _PATIENCE < _PATIENCE - 1:
            return self._fitter.fit(before, image, motion, normal, step, _BANK_RAD)
        if (found := self._fitter.search(before, image, motion, normal)) is None:
            return None
        fit = self._fitter.fit(before, image, motion, normal, found, _FIRST_BANK_RAD)
        fit = fit and self._fitter.fit(before, image, motion, fit.normal, fit.step, _FIRST_BANK_RAD)
        return fit if fit and fit.variance < _FIRST_DOUBT**2 else None

    def _correct(self, miss: float, noise: float, normal: Array) -> float:
        """Filter the logarithm of a measured factor, whose variance is `noise`, and return the part to apply."""
        if self.settled and miss**2 < 9 * (self._variance + noise):
            gain = self._variance / (self._variance + noise)
            self._variance, self._surprises, self._support = (1 - gain) * self._variance, [], self._support + 1
            self._normal = unit(self._normal + _NORMAL_GAIN * (normal - self._normal))
            return gain * miss
        self._surprises = [earlier for earlier in self._surprises if abs(earlier - miss) < abs(miss) / 2] + [miss]
        if len(self._surprises) <= min(self._support, _MOST_SURPRISES):
            return 0.0
        miss, self._support = float(np.median(self._surprises)), len(self._surprises)
        self.settled, self._variance, self._normal, self._surprises = True, noise, normal, []
        return miss
