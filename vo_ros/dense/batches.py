"""Gather each keyframe with the few frames around it that measure its depth best. It touches no pixel."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert
from vo_ros.odometry.frame import Estimate, Frame, Snapshot
from vo_ros.odometry.learned.prediction import DepthPrediction

#: Baselines are counted in the scene's median depth. On each side of a keyframe, the frames nearest to these are taken.
_BASELINES = (0.025, 0.06, 0.13)
#: A frame is kept if it is this far, or this long, from the last one kept.
_SPACING, _SPACING_NS = 0.008, 150_000_000
_MOST_KEPT = 32
#: A keyframe waits no longer for the frames that follow it, or for a live network's prediction.
_WAIT_NS = 600_000_000
#: The cosine of the turn beyond which two views share too little.
_LEAST_OVERLAP = np.cos(np.radians(30))


@dataclass(frozen=True, eq=False)
class TrackedFrame:
    """A frame with its pose and its tracks' pixels (N, 2)."""

    frame: Frame
    world_from_camera: Array
    pixels: Array
    snapshot: Snapshot
    metric: bool
    #: The estimate's stamp, which rises steadily even where the frame's own clock steps.
    clock_ns: int

    def known_inverse_depths(self) -> Array:
        """Return those of the tracks that are known to within a third."""
        return self.snapshot.inverse_depths[self.snapshot.inverse_depths * self.snapshot.depth_weights > 3]

    def baseline_to(self, other: "TrackedFrame") -> float:
        """Return the distance to another frame, in median depths."""
        known = self.known_inverse_depths()
        distance = np.linalg.norm(other.world_from_camera[:3, 3] - self.world_from_camera[:3, 3])
        return float(distance * np.median(known)) if len(known) else 0.0


@dataclass(frozen=True, eq=False)
class Batch:
    """All that one depth map is made from."""

    keyframe: TrackedFrame
    #: The nearest first.
    neighbours: list[TrackedFrame]
    prediction: DepthPrediction | None = None


class Batcher:
    """Holds at most 32 frames."""

    def __init__(self) -> None:
        self._kept: deque[TrackedFrame] = deque(maxlen=_MOST_KEPT)
        self._waiting: deque[TrackedFrame] = deque()
        self._predictions: deque[DepthPrediction] = deque(maxlen=8)
        self._resets = 0

    def add(self, frame: Frame, estimate: Estimate) -> list[Batch]:
        """Take the next frame, and return the keyframes that are now complete."""
        done = []
        if estimate.resets != self._resets:
            done, self._resets = self.finish(), estimate.resets
        if estimate.depth_prediction is not None:
            self._predictions.append(estimate.depth_prediction)
        if estimate.snapshot is not None and estimate.world_from_camera is not None:
            self._keep(
                TrackedFrame(
                    frame,
                    estimate.world_from_camera,
                    estimate.pixels,
                    estimate.snapshot,
                    estimate.metric,
                    estimate.stamp_ns,
                )
            )
        while self._waiting and self._is_complete(self._waiting[0], estimate.stamp_ns):
            done.append(self._batch(self._waiting.popleft()))
        return done

    def finish(self) -> list[Batch]:
        """Return the keyframes that still wait, and forget every frame."""
        done = [self._batch(keyframe) for keyframe in self._waiting]
        self._waiting.clear()
        self._kept.clear()
        return done

    def _keep(self, new: TrackedFrame) -> None:
        if new.snapshot.is_keyframe:
            self._waiting.append(new)
        elif self._kept:
            last = self._kept[-1]
            if new.clock_ns - last.clock_ns < _SPACING_NS and last.baseline_to(new) < _SPACING:
                return
        self._kept.append(new)

    def _is_complete(self, keyframe: TrackedFrame, now_ns: int) -> bool:
        is_due = bool(self._predictions) and self._predictions[-1].stamp_ns < keyframe.clock_ns
        return (
            now_ns - keyframe.clock_ns >= _WAIT_NS
            or (keyframe.baseline_to(self._kept[-1]) >= _BASELINES[-1] and not is_due)
            or (len(self._kept) == _MOST_KEPT and self._kept.index(keyframe) <= _MOST_KEPT // 2)
        )

    def _batch(self, keyframe: TrackedFrame) -> Batch:
        kept, camera_from_world = list(self._kept), invert(keyframe.world_from_camera)
        at = kept.index(keyframe)
        chosen: dict[TrackedFrame, float] = {}
        for side in (kept[at + 1 :], kept[:at]):
            baselines = {
                other: keyframe.baseline_to(other) + 1e-6
                for other in side
                if (camera_from_world @ other.world_from_camera)[2, 2] > _LEAST_OVERLAP
            }
            for wanted in _BASELINES[: len(baselines)]:
                best = list(baselines)[np.abs(np.log(np.array(list(baselines.values())) / wanted)).argmin()]
                if (baseline := baselines.pop(best)) < 2 * _BASELINES[-1] or not chosen:
                    chosen[best] = baseline
        prediction = next((each for each in self._predictions if each.stamp_ns == keyframe.clock_ns), None)
        return Batch(keyframe, sorted(chosen, key=chosen.__getitem__), prediction)
