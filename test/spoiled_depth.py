"""A stand-in for a depth network: true depth, spoiled as networks spoil it."""

import cv2
import numpy as np
from scipy.ndimage import distance_transform_edt

from vo_ros.odometry.learned.prediction import NetworkOutput

WRONG_KINDS = ("noise", "constant", "upside_down", "nan")


class SpoiledDepth:
    """Blurred edges, smooth errors of 10%, and a scale that wavers by 5%. It answers `delay` collections late."""

    def __init__(self, depths_by_stamp, kind="metric", seed=0, delay=0, waver=0.05, error=0.1):
        self._depths, self._kind, self._seed, self._delay, self._waver = depths_by_stamp, kind, seed, delay, waver
        self._working_on, self._left = None, 0
        self._error = error

    def request(self, stamp_ns, image):
        if self._working_on is None:
            self._working_on, self._left = stamp_ns, self._delay

    def collect(self):
        self._left -= 1
        if self._working_on is None or self._left >= 0:
            return None
        stamp_ns, self._working_on = self._working_on, None
        return NetworkOutput(stamp_ns, self._values(stamp_ns).astype(np.float32))

    def _values(self, stamp_ns):
        rng = np.random.default_rng([self._seed, stamp_ns])
        depth = self._depths[stamp_ns][1::3, 1::3]
        depth = depth[tuple(distance_transform_edt(~(depth > 0), return_distances=False, return_indices=True))]
        smooth = cv2.resize(rng.standard_normal((4, 5)), depth.shape[::-1], interpolation=cv2.INTER_CUBIC)
        smooth = (smooth - smooth.mean()) / smooth.std()
        metres = np.exp(self._error * smooth + self._waver * rng.standard_normal()) / cv2.GaussianBlur(
            1 / depth, (0, 0), 1.5
        )
        return {
            "metric": metres,
            "inverse": rng.uniform(5, 10) / metres + rng.uniform(-1, 1),
            "noise": 2 * np.exp(0.5 * smooth),
            "constant": np.full(depth.shape, 3.0),
            "upside_down": metres[::-1, ::-1],
            "nan": np.full(depth.shape, np.nan),
        }[self._kind]
