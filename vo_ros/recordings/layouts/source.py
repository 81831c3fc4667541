"""What a layout's reader is asked, and what it answers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Rig
from vo_ros.recordings.calibration import Wanted
from vo_ros.recordings.pictures import read_picture
from vo_ros.recordings.recording import Imu
from vo_ros.recordings.trajectory import Trajectory

DEFAULT_FPS = 10.0


@dataclass(frozen=True)
class Request:
    """The user's choices that bear on where a recording's pictures and stamps come from."""

    calib: Path | None = None
    fps: float | None = None
    #: Whether a second picture, right or depth, may be of use. Asking for none spares a mono run its faults.
    right: bool = True
    depth: bool = True
    #: For bags: the picture topics to read, the left or colour one first.
    topics: tuple[str, ...] = ()
    #: What 16-bit depth files count in a metre, if not the layout's own figure.
    depth_scale: float | None = None
    #: Whether the user says that the pictures are rectified, or that they are not.
    rectified: bool | None = None

    def stamp_ns(self, index: int) -> int:
        """Return the stamp of a frame that has none of its own."""
        return round(index * 1e9 / (self.fps or DEFAULT_FPS))


@dataclass(frozen=True)
class Picture:
    """A picture that is not decoded yet."""

    #: Its file, or its place in a video or bag, for messages.
    name: str
    #: Returns grey or BGR pixels, or metres. Raises `BrokenPicture` if it cannot.
    decode: Callable[[], Array]


@dataclass(frozen=True)
class Shot:
    """The pictures of one instant."""

    stamp_ns: int
    image: Picture
    #: The right camera's picture or the depth, where the source has one for this instant.
    partner: Picture | None = None
    range_m: float | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """A recording as it lies on disk. What may not be needed is read on demand, so that its faults do no harm."""

    layout: str
    length: int
    shots: Callable[[], Iterable[Shot]]
    #: What the shots' partners are: "right", "depth" or nothing.
    partner: str = ""
    #: The recording's own calibration: a file, or a way to make the rig. `--calib` goes before it.
    calibration: Path | Callable[[Wanted], Rig] | None = None
    #: Which camera of a calibration file took the main pictures.
    first_camera: int = 0
    #: Whether to rectify the pictures before anyone sees them.
    rectify: bool = False
    groundtruth: Callable[[], Trajectory | None] = lambda: None
    imu: Callable[[], Imu | None] = lambda: None


def file_shots(
    stamps_ns: Sequence[int],
    images: Sequence[Path],
    partners: Sequence[Path | None] = (),
    read_partner: Callable[[Path], Array] = read_picture,
    read_image: Callable[[Path], Array] = read_picture,
) -> Callable[[], Iterable[Shot]]:
    """Return `Source.shots` for pictures that are files."""

    def shots() -> Iterable[Shot]:
        for index, (stamp_ns, image) in enumerate(zip(stamps_ns, images, strict=True)):
            other = partners[index] if partners else None
            partner = Picture(str(other), partial(read_partner, other)) if other else None
            yield Shot(stamp_ns, Picture(str(image), partial(read_image, image)), partner)

    return shots


def first_file(*candidates: Path) -> Path | None:
    """Return the first of some paths that is a file."""
    return next((path for path in candidates if path.is_file()), None)
