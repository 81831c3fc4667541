"""Find out what a path holds."""

import os
from pathlib import Path

from vo_ros.errors import InputError
from vo_ros.recordings.image_files import children
from vo_ros.recordings.layouts import bag, euroc, folder, kitti, kitti_raw, malaga, robotcar, tum, video
from vo_ros.recordings.layouts.source import Request, Source

_READERS = [layout.read for layout in (bag, video, kitti, kitti_raw, euroc, tum, malaga, robotcar, folder)]
_LAYOUTS = "a bag, a video, a folder of images, or a KITTI, Malaga, EuRoC, TUM RGB-D or RobotCar folder"
#: How far below the given folder a recording is looked for, and among how many entries on each level.
_MAX_DEPTH, _MAX_ENTRIES = 4, 2000


def find_source(path: Path, request: Request) -> tuple[Path, Source]:
    """Return the recording at a path, or the only one below it, and where it is."""
    try:
        return _search(path, request)
    except OSError as error:
        raise InputError(
            f"{error.filename or path} cannot be read ({error.strerror}); check the path and its permissions"
        ) from None


def _search(path: Path, request: Request) -> tuple[Path, Source]:
    if not path.exists():
        raise InputError(f"{path} does not exist; give the path of {_LAYOUTS}")
    level = [path]
    for _ in range(_MAX_DEPTH + 1):
        found = [(place, source) for place in level if (source := _read(place, request)) is not None]
        if len(found) > 1:
            places = ", ".join(str(place) for place, _ in found[:12]) + (", ..." if len(found) > 12 else "")
            raise InputError(f"{path} holds {len(found)} recordings; give one of {places}")
        for place, source in found:
            if isinstance(source, InputError):
                raise source
            return place, source
        level = [child for place in level for child in children(place) if os.access(child, os.R_OK)][:_MAX_ENTRIES]
    raise InputError(f"{path} is not in a known layout and holds no images; give {_LAYOUTS}")


def _read(path: Path, request: Request) -> Source | InputError | None:
    """A recording with a fault is still one of the choices."""
    try:
        return next((source for read in _READERS if (source := read(path, request))), None)
    except InputError as error:
        return error
