"""Inputs that repeat one image under new stamps.

A simulator at rest does that too, so a repeat is a fault only with evidence: another input moves on, the image has a
sensor's noise, or the camera was too fast to have stopped.
"""

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.noise import noise_level
from vo_ros.odometry.frame import Frame

_FROZEN = "the {} stream is frozen: it repeats the same image under new stamps; restart the driver, and check the cable"
_ROW_STRIDE, _STRIDE = 24, 6
#: An input has moved on when this share of it has changed by so many grey levels, or by this share of its depth.
_CHANGED_SHARE, _GREY_STEP, _DEPTH_STEP = 0.12, 8, 0.04
#: An image has noise if even its plainest blocks exceed the first level, and none if they stay below the second.
_PLAINEST_SHARE, _NOISY, _NOISELESS = 0.02, 0.8, 0.05
#: A depth camera may well be slower than the colour one. Its repeats are left out at once, but named only after this.
_PATIENCE_NS = 400_000_000


class FrozenStreams:
    """Compares some rows of each input with the one before."""

    def __init__(self) -> None:
        #: Whether the newest left image is a repeat.
        self.repeated = False
        #: The inputs, by their names in `Frame`, that are known to be frozen.
        self.frozen: set[str] = set()
        self.warning = ""
        self._prints: dict[str, bytes] = {}
        self._stamp_ns = 0
        #: For each input that repeats, the stamp at which it last changed, and samples of all inputs just after.
        self._changes: dict[str, tuple[int, dict[str, Array]]] = {}
        self._noise = 0.0

    @property
    def could_be_camera(self) -> bool:
        """Whether the image that was repeated last lacks the perfectly plain parts of a rendered one."""
        return self._noise > _NOISELESS

    def watch(self, frame: Frame, too_fast: bool) -> None:
        """Take each frame. `too_fast` says that the camera cannot have come to rest since the one before."""
        inputs = {"image": frame.image, "right": frame.right, "depth": frame.depth}
        given = {name: each for name, each in inputs.items() if each is not None}
        prints = {name: each[_ROW_STRIDE // 2 :: _ROW_STRIDE].tobytes() for name, each in given.items()}
        repeats, self._prints = {name for name in prints if prints[name] == self._prints.get(name)}, prints
        samples = {name: each[::_STRIDE, ::_STRIDE].copy() for name, each in given.items()} if repeats else {}
        self._changes = {name: self._changes.get(name, (self._stamp_ns, samples)) for name in repeats}
        self._stamp_ns = frame.stamp_ns
        self.frozen &= repeats
        if "image" in repeats and not self.repeated:
            self._noise = noise_level(frame.image, _PLAINEST_SHARE)
            if self._noise > _NOISY or (too_fast and self.could_be_camera):
                self.frozen.add("image")
        self.repeated = "image" in repeats
        for name in repeats - self.frozen:
            then = self._changes[name][1]
            moved_on = any(_differ(then[other], samples[other]) for other in (samples.keys() & then.keys()) - repeats)
            if moved_on and _has_detail(samples[name]):
                self.frozen.add(name)
        named = [
            name
            for name in inputs
            if name in self.frozen and (name == "image" or frame.stamp_ns - self._changes[name][0] > _PATIENCE_NS)
        ]
        self.warning = frozen_warning(named[0]) if named else ""


def frozen_warning(name: str) -> str:
    """Return the words for a frozen input."""
    return _FROZEN.format("right image" if name == "right" else name)


def _differ(before: Array, after: Array) -> bool:
    if before.shape != after.shape:
        return True
    if after.dtype.kind == "f":
        known = np.isfinite(before) & np.isfinite(after) & (before > 0) & (after > 0)
        return bool((np.abs(np.log(before[known] / after[known])) > _DEPTH_STEP).sum() > _CHANGED_SHARE * known.sum())
    change = cv2.blur(after.astype(np.float32) - before * np.float32((after.mean() + 1) / (before.mean() + 1)), (2, 2))
    return bool((np.abs(change) > _GREY_STEP).mean() > _CHANGED_SHARE)


def _has_detail(sample: Array) -> bool:
    """Whether motion would have changed it. A blank image stays the same, and so does the depth of a flat floor."""
    if sample.dtype.kind != "f":
        return bool(np.ptp(sample) > _GREY_STEP)
    inverse = 1 / np.where(np.isfinite(sample) & (sample > 0), sample, np.inf)
    bends = max(np.abs(np.diff(inverse, 2, axis)).max(initial=0) for axis in (0, 1))
    return bool(bends > _DEPTH_STEP * inverse.max())
