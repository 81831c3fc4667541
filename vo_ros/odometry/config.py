"""The core's settings: the one source of the ROS parameters, `--set`, the YAML files and the docs' table."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from vo_ros.errors import InputError
from vo_ros.odometry.frame import MODES

_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def setting(default: Any, description: str, *, limits: Any = None, choices: Any = None, live: bool = False) -> Any:
    """Declare a setting. `live` ones can change between frames."""
    metadata = {"description": description, "limits": limits, "choices": choices, "live": live}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Config:
    """Every setting of the odometry. The defaults serve all modes."""

    max_tracks: int = setting(250, "Points to follow.", limits=(50, 2000), live=True)
    window_keyframes: int = setting(7, "Keyframes in the bundle adjustment.", limits=(3, 20))
    min_parallax_deg: float = setting(
        1.0, "Bearing angle at which a candidate becomes a landmark.", limits=(0.1, 10.0), live=True
    )
    max_coast_s: float = setting(0.5, "How long to predict poses after tracking fails.", limits=(0.0, 5.0), live=True)
    mask: str = setting("", "An image that is black where the robot sees itself.")
    camera_height: float = setting(0.0, "Mono: metres above the ground, for scale. 0 is unknown.", limits=(0.0, 100.0))
    stereo_start: bool = setting(False, "Mono: take the first landmarks, and so the scale, from one stereo pair.")
    plane_distance: float = setting(
        0.0, "Planar: metres to the plane at the first frame. 0 is unknown.", limits=(0.0, 1e4)
    )
    motion: str = setting("2d3d", "How a frame's pose is found.", choices=("2d3d", "2d2d", "3d3d", "direct"))
    essential: str = setting("eight_point", "Essential matrix solver.", choices=("eight_point", "five_point", "opencv"))
    pnp: str = setting("p3p", "Solver inside the 2D-3D RANSAC.", choices=("p3p", "epnp", "dlt"))
    detector: str = setting(
        "shi_tomasi", "Where tracks begin.", choices=("shi_tomasi", "harris", "fast", "orb", "sift")
    )
    matcher: str = setting("klt", "How tracks are followed.", choices=("klt", "block", "descriptor", "projection"))
    refine: str = setting(
        "window", "What is optimised.", choices=("none", "pose", "structure", "window", "photometric", "epipolar")
    )
    loop_closure: bool = setting(False, "Recognise places and correct drift in the map frame.")
    loop_max_keyframes: int = setting(
        5000, "Keyframes kept for loop closure before old ones thin out.", limits=(50, 50000)
    )
    use_imu: bool = setting(False, "Fuse an IMU: for gravity, metres in mono, and motion while the camera is blind.")
    max_imu_coast_s: float = setting(
        2.0, "How long the IMU alone carries the pose after tracking fails.", limits=(0.0, 10.0), live=True
    )
    imu_calibration: str = setting("", "A file with the IMU's mount, time offset and noise.")
    imu_mount: str = setting("", "The IMU in the left optical frame: x,y,z,qx,qy,qz,qw. unknown finds it from motion.")
    imu_time_offset_s: float = setting(
        0.0, "What the IMU's clock reads more than an image's stamp. It is refined.", limits=(-1.0, 1.0)
    )
    imu_gyro_noise: float = setting(0.0, "Noise density in rad/s/sqrt(Hz). 0 is unknown.", limits=(0.0, 1.0))
    imu_accel_noise: float = setting(0.0, "Noise density in m/s^2/sqrt(Hz). 0 is unknown.", limits=(0.0, 10.0))
    imu_gyro_walk: float = setting(0.0, "Bias random walk in rad/s^2/sqrt(Hz). 0 is unknown.", limits=(0.0, 1.0))
    imu_accel_walk: float = setting(0.0, "Bias random walk in m/s^3/sqrt(Hz). 0 is unknown.", limits=(0.0, 1.0))

    def __post_init__(self) -> None:
        for key in fields(self):
            value = _convert(key.name, getattr(self, key.name), type(key.default))
            limits, choices = key.metadata["limits"], key.metadata["choices"]
            if limits and not limits[0] <= value <= limits[1]:
                raise InputError(f"{key.name}={value} is out of range; use {limits[0]} to {limits[1]}")
            if choices and value not in choices:
                raise InputError(f"{key.name}={value} is not an option; use one of {', '.join(choices)}")
            object.__setattr__(self, key.name, value)

    @property
    def adjusts_window(self) -> bool:
        """Whether `refine` moves the window's poses."""
        return self.refine in ("window", "photometric", "epipolar")

    def updated(self, settings: Mapping[str, Any]) -> "Config":
        """Return a copy with some keys changed. Values may be text, as typed after `--set`."""
        known = [key.name for key in fields(self)]
        for name in settings:
            if name not in known:
                close = difflib.get_close_matches(str(name), known, 1)
                hint = f"did you mean '{close[0]}'? The" if close else "the"
                raise InputError(f"unknown setting '{name}'; {hint} keys are {', '.join(known)}")
        return replace(self, **settings)

    def check(self, mode: str) -> None:
        """Refuse a combination that makes no sense in a mode."""
        if mode not in MODES:
            raise InputError(f"mode '{mode}' is not an option; use one of {', '.join(MODES)}")
        refusals = (
            (mode != "mono" and self.camera_height, f"camera_height gives mono its scale; unset it in {mode} mode"),
            (mode != "mono" and self.stereo_start, f"stereo_start gives mono its scale; unset it in {mode} mode"),
            (mode != "planar" and self.plane_distance, f"plane_distance is for planar mode; unset it in {mode} mode"),
            (
                self.motion == "3d3d" and mode not in ("stereo", "rgbd"),
                f"motion=3d3d needs a depth in every frame, which {mode} mode lacks; use stereo or rgbd",
            ),
            (
                mode == "planar" and self.motion != "2d3d",
                f"planar mode takes its motion from a homography, not from motion={self.motion}; unset motion",
            ),
            (
                mode == "planar" and (self.pnp != "p3p" or self.refine != "window"),
                "planar mode has no map for pnp or refine to act on; unset them",
            ),
            (
                self.refine == "epipolar" and mode != "stereo",
                f"refine=epipolar takes its scale from a stereo pair, which {mode} mode lacks; use refine=window",
            ),
            (
                self.essential != "eight_point" and mode != "mono" and self.motion != "2d2d",
                f"essential acts when mono starts and under motion=2d2d; set that too, or unset it in {mode} mode",
            ),
            (mode == "planar" and self.use_imu, "use_imu is for mono, stereo and rgbd; unset it in planar mode"),
            (
                mode == "planar" and self.loop_closure,
                "loop_closure is for mono, stereo and rgbd; unset it in planar mode",
            ),
        )
        for applies, reason in refusals:
            if applies:
                raise InputError(reason)


def _convert(name: str, value: Any, kind: type) -> Any:
    text = str(value).strip()
    try:
        return _BOOLEANS[text.lower()] if kind is bool else kind(text)
    except (KeyError, ValueError):
        wanted = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
        raise InputError(f"{name}={value} cannot be read; give {wanted}") from None
