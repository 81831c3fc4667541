"""Faults in a camera's set-up that its messages show, in the same words for the node, `doctor` and `run`."""

from dataclasses import replace
from typing import Any

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera

#: Turning at 30 degrees a second, a 500 px lens moves by a pixel in this time, and so does every disparity.
HARMFUL_SKEW_MS = 4.0


def skew_fault(left_ns: int, right_ns: int) -> str:
    """Return a warning if a stereo pair's stamps are too far apart."""
    skew_ms = abs(left_ns - right_ns) / 1e6
    if skew_ms <= HARMFUL_SKEW_MS:
        return ""
    return (
        f"stereo skew of {skew_ms:.1f} ms between the left and right stamps, which makes depth wrong "
        "while the camera moves; trigger both cameras together"
    )


def calibrated_size(info: Any) -> tuple[int, int]:
    """Return the width and height of the images that a CameraInfo describes."""
    width, height = info.roi.width or info.width, info.roi.height or info.height
    return width // max(info.binning_x, 1), height // max(info.binning_y, 1)


def whole_sensor(info: Any, camera: Camera) -> Camera:
    """Undo a CameraInfo's binning and region of interest, which may put the principal point anywhere."""
    if not (info.width and info.height):
        return camera
    bin_x, bin_y = max(info.binning_x, 1), max(info.binning_y, 1)
    cx, cy = (camera.cx + 0.5) * bin_x - 0.5 + info.roi.x_offset, (camera.cy + 0.5) * bin_y - 0.5 + info.roi.y_offset
    return replace(
        camera, width=info.width, height=info.height, fx=camera.fx * bin_x, fy=camera.fy * bin_y, cx=cx, cy=cy
    )


def optical_frame_fault(frame: str, base: str, base_from_frame: Array) -> str:
    """Return a warning if the frame that images name lies like a link of the robot, with x forward and z up.

    Such a link keeps its y level however it is panned or tilted, and an optical frame its x (REP 103). A camera on
    its side, or one that faces the ceiling, lies like a link too, so there the frame's name decides.
    """
    x_up, y_up, z_up = base_from_frame[2, :3].tolist()
    named_optical, named_link = "optical" in frame.lower(), frame.lower().endswith("link")
    if "optical" in base.lower() or (frame == base and not named_link) or abs(y_up) > max(0.1, abs(x_up) / 2):
        return ""
    if z_up > 0.99:
        wrong, how = not named_optical or base_from_frame[0, 0] > 0.99, "looking straight up"
    else:
        wrong, how = z_up > 0.3 or (z_up > -0.3 and named_link), "lying on its side"
    if not wrong:
        return ""
    return (
        f"{frame} does not look like an optical frame: TF has the camera {how} in {base}, so its motion comes out "
        "along the wrong axes; stamp the images with a frame that has z forward and y down"
    )
