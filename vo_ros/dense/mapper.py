"""Semi-dense depth, after Engel, Schöps and Cremers, "LSD-SLAM: Large-scale direct monocular SLAM", ECCV 2014."""

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.dense.batches import Batch, TrackedFrame
from vo_ros.dense.depth_filter import DepthFilter
from vo_ros.dense.depth_map import DepthMap
from vo_ros.dense.filling import fill
from vo_ros.dense.propagation import Propagation
from vo_ros.dense.search import search
from vo_ros.dense.views import Lens, PosedImage, relative_pose, window_mean
from vo_ros.geometry.camera import Rig
from vo_ros.odometry.frame import Mode

_FEWEST_LANDMARKS = 10
#: The search reaches this much nearer than the nearest landmarks, in the views nearest to this baseline.
_REACH, _SEARCH_BASELINE, _SEARCH_VIEWS = 1.6, 0.05, 4
#: A pixel is kept if its standard deviation is below this share of its depth.
_SURE = 0.025
#: A window with a step of this share of its depth may have taken the depth of the wrong side.
_EDGE = 0.25
_SENSOR_NOISE = 0.01


class DenseMapper:
    """Turns the batches of one run into depth maps. Batches may be skipped. The same ones give the same maps."""

    def __init__(self, rig: Rig, mode: Mode, mask: "Array | None" = None) -> None:
        self._lens, self._mode, self._right_from_left = Lens(rig.camera), mode, rig.right_from_left
        self._right = Lens(rig.right) if rig.right is not None and mode == "stereo" else None
        #: That of the depth maps.
        self.camera = self._lens.pinhole
        whole = np.ones((rig.camera.height, rig.camera.width), np.uint8)
        self._usable = cv2.erode(self._lens.undistort(whole if mask is None else mask, True), np.ones((9, 9))) > 0
        self._propagation = Propagation(self.camera)

    def process(self, batch: Batch) -> DepthMap | None:
        """Return a keyframe's depth, or None if none of its pixels is sure."""
        keyframe = batch.keyframe
        if len(keyframe.known_inverse_depths()) < _FEWEST_LANDMARKS:
            return None
        image, views, sensed = self._lens.grey(keyframe.frame.image), self._views(batch), self._sensed(keyframe)
        guess, unique = self._search(keyframe, image, views)
        depths = DepthFilter(image, self.camera, np.where(sensed > 0, sensed, guess))
        for view in views:
            depths.update(view)
        depths.merge(*self._propagation.carry(keyframe.world_from_camera, depths.inverse_depth, depths.within(_SURE)))
        moving = depths.moving() | self._vacated(sensed, batch, views)
        depths.regularize(unique & depths.confirmed() & depths.within(2 * _SURE) & ~_at_edge(depths.inverse_depth))
        depths.replace(sensed, _SENSOR_NOISE)
        usable = self._usable & ~moving
        inverse_depth = depths.inverse_depth * (depths.within(_SURE) & usable)
        self._propagation.keep(keyframe.world_from_camera, inverse_depth, depths.information)
        if batch.prediction is not None:
            inverse_depth = fill(inverse_depth, batch.prediction, self._lens) * usable
        if not inverse_depth.any():
            return None
        depth = np.divide(1, inverse_depth, out=np.zeros_like(inverse_depth), where=inverse_depth > 0)
        colour = self._lens.undistort(keyframe.frame.image if keyframe.frame.colour is None else keyframe.frame.colour)
        return DepthMap(
            keyframe.frame.stamp_ns, self.camera, keyframe.world_from_camera, depth, colour, keyframe.metric
        )

    def _views(self, batch: Batch) -> list[PosedImage]:
        """Return the neighbours, and last of all the right image."""
        keyframe, lens = batch.keyframe, self._lens
        views = [
            PosedImage(lens.grey(other.frame.image), self.camera, relative_pose(keyframe, other, lens.camera))
            for other in batch.neighbours
        ]
        if self._right is not None and keyframe.frame.right is not None and self._right_from_left is not None:
            views.append(
                PosedImage(self._right.grey(keyframe.frame.right), self._right.pinhole, self._right_from_left, True)
            )
        return views

    def _sensed(self, tracked: TrackedFrame) -> Array:
        """Return the sensor's inverse depth, which is 0 throughout where there is none."""
        if self._mode == "rgbd" and tracked.frame.depth is not None:
            return self._lens.inverse_depth(tracked.frame.depth)
        return np.zeros(self._usable.shape, np.float32)

    def _search(self, keyframe: TrackedFrame, image: Array, views: list[PosedImage]) -> tuple[Array, Array]:
        if not views:
            return np.zeros_like(image), np.zeros(image.shape, bool)
        median, nearest = np.percentile(keyframe.known_inverse_depths(), [50, 98])

        def unfitness(view: PosedImage) -> float:
            baseline = np.linalg.norm(view.view_from_keyframe[:3, 3]) * median + 1e-6
            return 0.0 if view.simultaneous else abs(np.log(baseline / _SEARCH_BASELINE))

        return search(image, self.camera, sorted(views, key=unfitness)[:_SEARCH_VIEWS], _REACH * nearest)

    def _vacated(self, sensed: Array, batch: Batch, views: list[PosedImage]) -> Array:
        """Return where the sensor saw, in another frame, through the place of a keyframe's point."""
        vacated = np.zeros(sensed.shape, bool)
        for other, view in zip(batch.neighbours if sensed.any() else (), views, strict=False):
            x, y, nearing = view.project(self.camera, sensed)
            there = cv2.remap(cv2.dilate(self._sensed(other), np.ones((7, 7))), x, y, cv2.INTER_NEAREST)
            vacated |= (there > 0) & (there < 0.9 * sensed * nearing)
        return window_mean(vacated.astype(np.float32), 5) > 0.5


def _at_edge(inverse_depth: Array) -> Array:
    smooth = cv2.medianBlur(inverse_depth, 5)
    return cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, np.ones((7, 7))) > _EDGE * smooth
