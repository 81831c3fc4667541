"""How the map's points should look from a pose: where, how warped, and how surely."""

import cv2
import numpy as np

from vo_ros import kernel
from vo_ros.arrays import Array
from vo_ros.features.patches import inside
from vo_ros.features.tracker import Tracker
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View, sample
from vo_ros.geometry.refine import fit_pose
from vo_ros.geometry.reprojection import NEAREST, project, sqrt_info_from
from vo_ros.odometry.mapping.local_map import OUTLIER_SIGMAS, LocalMap
from vo_ros.odometry.mapping.observations import Observations
from vo_ros.odometry.sensor import Sensor

_SPACING_PX = 4
#: A search for fewer lost landmarks than this is not worth its overhead.
_FEWEST_SEARCHED = 10
_SURE_SCORE = 0.88


class Projector:
    """A map as a sensor sees it."""

    def __init__(self, sensor: Sensor, local: LocalMap) -> None:
        self.sensor, self.map = sensor, local
        camera = sensor.camera
        rim = np.array([(x, y) for x in (0, 0.5, 1) for y in (0, 0.5, 1)]) * (camera.width, camera.height)
        # Beyond the image's corners a distortion polynomial can fold back into it.
        self._widest = 1.1 * float(np.nanmax(np.abs(camera.normalize(rim))))

    def predict(self, slots: Array, camera_from_world: Array, angular_velocity: Array) -> tuple[Array, Array]:
        """Return the pixels (N, 2) and warps (N, 2, 2) of points. Unseen ones lie off the image."""
        rays, warps, unseen = self._rays(slots, camera_from_world, angular_velocity)
        pixels = self.sensor.camera.pixels(rays)
        pixels[unseen] = -1
        return pixels, warps

    def _rays(self, slots: Array, camera_from_world: Array, angular_velocity: Array) -> tuple[Array, Array, Array]:
        calibration = self.sensor.calibration
        if kernel.compiled:
            found = np.empty((len(slots), 2)), np.empty((len(slots), 2, 2)), np.empty(len(slots), bool)
            given = camera_from_world, self.map.all_points, self.map.patch_axes, slots
            numbers = calibration.numbers(angular_velocity, calibration.coefficients)
            kernel.compiled.predict(*given, numbers, self.sensor.focal, self._widest, NEAREST, *found)
            return found
        predicted, inverse_z = project(camera_from_world @ self.map.points(slots).T)
        rays, axes = predicted[:2].T, camera_from_world[:3, :3] @ self.map.patch_axes.take(slots, 0)
        warps = (axes[:, :2] - rays[:, :, None] * axes[:, 2:]) * (inverse_z[:, None] * self.sensor.focal)[:, :, None]
        unseen = (inverse_z == 0) | (np.abs(predicted[:2]).max(0) > self._widest)
        return rays - calibration.shifts(predicted, angular_velocity)[:2].T, warps, unseen

    def inverse_depths(self, slots: Array, camera_from_world: Array, known: Array) -> Array:
        """Return the inverse depths (N,) of points, and NaN for those whose slot is not marked in `known`."""
        return np.where(known[slots], project(camera_from_world @ self.map.points(slots).T)[0][2], np.nan)

    def weigh(self, slots: Array, camera_from_world: Array, covariances: Array) -> tuple[Array, Array]:
        """Return points (4, N), and the `sqrt_info` (4, N) of rays' covariances with the points' own doubt added."""
        if kernel.compiled:
            points, sqrt_info = np.empty((2, 4, len(slots)))
            given = camera_from_world, self.map.all_points, self.map.bases, self.map.covariances, slots, covariances
            kernel.compiled.weigh(*given, NEAREST, points, sqrt_info)
            return points, sqrt_info
        points = self.map.points(slots).T
        predicted, inverse_z = project(camera_from_world @ points)
        moves = camera_from_world[:3] @ self.map.bases.take(slots, 0)[:, :, :3]
        slopes = (moves[:, :2] - predicted[:2].T[:, :, None] * moves[:, 2:]) * inverse_z[:, None, None]
        doubt = slopes @ self.map.covariances.take(slots, 0) @ slopes.swapaxes(1, 2).copy()
        return points, sqrt_info_from(covariances + doubt)

    def note_warps(self, tracks: Tracks, camera_from_world: Array) -> None:
        """Store how each patch lies, taking it to face the camera, so that its look can be predicted."""
        if kernel.compiled:
            given = camera_from_world, self.map.all_points, tracks.slots, tracks.warps, self.sensor.focal
            kernel.compiled.note_warps(*given, self.map.patch_axes)
            return
        depths = self.map.points(tracks.slots) @ camera_from_world[2]
        steps = tracks.warps * (depths[:, None] / self.sensor.focal)[:, :, None]
        self.map.patch_axes[tracks.slots] = camera_from_world[:2, :3].T @ steps

    def revive(self, tracker: Tracker, view: View, observations: Observations, tracks: Tracks, budget: int) -> Tracks:
        """Return lost landmarks that are where they should be, so that a place seen again ties the pose to its past."""
        slots, pose = self.map.worth_searching(tracks.slots), observations.camera_from_world
        pixels, warps = self.predict(slots, pose, observations.angular_velocity)
        size = (warps * warps).sum((1, 2)) / 2
        free = np.ones((view.image.shape[0] // _SPACING_PX + 1, view.image.shape[1] // _SPACING_PX + 1), np.uint8)
        free[tuple((tracks.pixels[:, ::-1] / _SPACING_PX + 0.5).astype(np.intp).T)] = 0
        free = cv2.erode(free, np.ones((3, 3), np.uint8))
        chosen = np.flatnonzero(inside(view, pixels) & (size > 0.4) & (size < 2.5))
        chosen = chosen[sample(free, pixels[chosen] / _SPACING_PX) > 0]
        chosen = chosen[np.argsort(self.map.ids[slots[chosen]])][: budget // 2]
        if len(chosen) < _FEWEST_SEARCHED:
            return Tracks.none()
        self.map.searched(slots[chosen])
        found = tracker.find(view, slots[chosen], pixels[chosen], warps[chosen])
        found = found[found.scores > _SURE_SCORE]
        observed, covariances = self.sensor.observe(found)
        observed += self.sensor.calibration.shifts(observed, observations.angular_velocity)
        points, sqrt_info = self.weigh(found.slots, pose, covariances)
        sound = np.flatnonzero(fit_pose(pose, points, observed, sqrt_info, rounds=0).errors < OUTLIER_SIGMAS)
        return found[sound[: max(budget - len(tracks), 0)]]
