"""Tell from the images why a stereo pair gives few depths, or poor ones."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.patches import appearance
from vo_ros.features.stereo import StereoMatcher
from vo_ros.features.tracker import lucas_kanade
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View
from vo_ros.odometry.mapping.observations import Observations
from vo_ros.odometry.sensor import PreparedFrame, Sensor

SWAPPED = "the left and right cameras are swapped: what both see lies behind them; exchange the two images"
_FEWEST_MATCHES = 20
_OFF_LINE_PX = 1.5
_ALIKE = 0.85
#: With a depth for more than this share of the tracks, the rig is as it was said to be.
_SOUND_SHARE = 0.5
_CHECK_EVERY = 20  # keyframes
_TOO_FAR = (
    "the scene is too far for this baseline: even its nearer points have under 2 px of disparity, so lengths are "
    "unsure; go nearer, or use a wider pair, or planar mode with a range finder"
)
#: The disparity of the nearest quarter of the points must reach the first, and may be off by the second.
_LEAST_DISPARITY_PX, _BIAS_PX = 2.0, 0.1


class StereoCheck:
    """Looks for a fault in the set-up at the start, and now and then while few tracks have a depth."""

    def __init__(self, sensor: Sensor) -> None:
        self._sensor, self.warning = sensor, ""
        #: The share by which an error in all disparities changes the lengths.
        self.scale_doubt = 0.0

    def update(self, frame: PreparedFrame, tracks: Tracks, keyframe: Observations, number: int) -> None:
        """Take a keyframe with depths, and its number in the map."""
        sensor = self._sensor
        inverse_depths = np.sort(keyframe.observed[2, keyframe.sqrt_info[3] > 0])
        if len(inverse_depths) > _SOUND_SHARE * len(tracks):
            self.warning = ""
            if sensor.extrinsics and sensor.mode != "rgbd":
                disparity = inverse_depths[3 * len(inverse_depths) // 4] * sensor.camera.fx * sensor.rig.baseline
                self.scale_doubt = _BIAS_PX / max(float(disparity), _BIAS_PX)
                self.warning = _TOO_FAR if disparity < _LEAST_DISPARITY_PX else ""
        elif sensor.extrinsics and number % _CHECK_EVERY == 0 and (right := sensor.right_view(frame)):
            self.warning = stereo_fault(
                sensor.extrinsics.matcher, frame.view, right, tracks.pixels, keyframe.observed[:2].T
            )


def stereo_fault(stereo: StereoMatcher, left: View, right: View, pixels: Array, rays: Array) -> str:
    """Match pixels (N, 2) of the left view anywhere in the right one, and return the fault that they show, if any."""
    if len(pixels) < _FEWEST_MATCHES or left.half.shape != right.half.shape:
        return ""
    there, found = lucas_kanade(left, right, pixels, pixels, True)
    back, found_back = lucas_kanade(right, left, there, there, True)
    good = found & found_back & (np.hypot(*(back - pixels).T) < 1)
    # Noise finds its way there and back often enough, but does not look alike.
    good &= np.einsum("ij,ij->i", appearance(left.fine, pixels), appearance(right.fine, there)) > _ALIKE
    if good.sum() < _FEWEST_MATCHES:
        return ""
    depths, misses, slopes = stereo.triangulate(rays[good], there[good])
    disparities, miss = depths * np.hypot(*slopes.T), float(np.median(np.abs(misses)))
    if np.mean(disparities < -1) > 0.5 and np.median(disparities) < -miss:
        return SWAPPED
    if miss > _OFF_LINE_PX:
        return (
            f"left and right matches miss their epipolar lines by {miss:.1f} px: the images are raw but called "
            "rectified, or the calibration is wrong; rectify them, say that they are not rectified, or calibrate again"
        )
    return ""
