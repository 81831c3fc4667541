"""What a layout's reader is asked, and what it answers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.messages.registration import DepthOrigin
from vo_ros.recordings.calibration import Wanted
from vo_ros.recordings.image_files import read_image
from vo_ros.recordings.recording import Imu
from vo_ros.recordings.trajectory import Trajectory

DEFAULT_FPS = 10.0


@dataclass(frozen=True)
class Request:
    """The user's choices that bear on where a recording's images and stamps come from."""

    calib: Path | None = None
    fps: float | None = None
    #: Whether a second image, right or depth, may be of use. Asking for none spares a mono run its faults.
    right: bool = True
    depth: bool = True
    #: For bags: the image topics to read, the left or colour one first, and the IMU's.
    topics: tuple[str, ...] = ()
    #: What 16-bit depth files count in a metre, if not the layout's own figure.
    depth_scale: float | None = None
    #: Whether the user says that the images are rectified, or that they are not.
    rectified: bool | None = None
    #: Whether each image holds both views of a pair.
    split: bool = False

    def stamp_ns(self, index: int) -> int:
        """Return the stamp of a frame that has none of its own."""
        return round(index * 1e9 / (self.fps or DEFAULT_FPS))


@dataclass(frozen=True)
class EncodedImage:
    """An image that is not decoded yet."""

    #: Its file, or its place in a video or bag, for messages.
    name: str
    #: Returns grey or BGR pixels, or metres. Raises `BrokenImage` if it cannot.
    decode: Callable[[], Array]


@dataclass(frozen=True)
class EncodedFrame:
    """The images of one instant."""

    stamp_ns: int
    image: EncodedImage
    #: The right camera's image or the depth, where the source has one for this instant.
    partner: EncodedImage | None = None
    range_m: float | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """A recording as it lies on disk. What may not be needed is read on demand, so that its faults do no harm."""

    layout: str
    length: int
    encoded_frames: Callable[[], Iterable[EncodedFrame]]
    #: What the frames' partners are: "right", "depth" or nothing.
    partner: str = ""
    #: The recording's own calibration: a file, or a way to make the rig. `--calib` goes before it.
    calibration: Path | Callable[[Wanted], Rig] | None = None
    #: Which camera of a calibration file took the main images.
    first_camera: int = 0
    #: Whether to rectify the images before anyone sees them.
    rectify: bool = False
    groundtruth: Callable[[], Trajectory | None] = lambda: None
    #: None where the recording has no trace of an IMU.
    imu: Callable[[], Imu | None] | None = None
    #: Where the depth is taken from, if the recording says.
    depth_origin: Callable[[], DepthOrigin] | None = None
    #: Undoes the binning and the region of interest in the recording's own calibration.
    whole_sensor: Callable[[Camera], Camera] = lambda camera: camera


def file_frames(
    stamps_ns: Sequence[int],
    images: Sequence[Path],
    partners: Sequence[Path | None] = (),
    read_partner: Callable[[Path], Array] = read_image,
    read_main: Callable[[Path], Array] = read_image,
) -> Callable[[], Iterable[EncodedFrame]]:
    """Return `Source.encoded_frames` for images that are files."""

    def encoded_frames() -> Iterable[EncodedFrame]:
        for index, (stamp_ns, image) in enumerate(zip(stamps_ns, images, strict=True)):
            other = partners[index] if partners else None
            partner = EncodedImage(str(other), partial(read_partner, other)) if other else None
            yield EncodedFrame(stamp_ns, EncodedImage(str(image), partial(read_main, image)), partner)

    return encoded_frames


def first_file(*candidates: Path) -> Path | None:
    """Return the first of some paths that is a file."""
    return next((path for path in candidates if path.is_file()), None)
