"""Find out what a path holds."""

from pathlib import Path

from vo_ros.errors import InputError
from vo_ros.recordings.layouts import euroc, folder, kitti, kitti_raw, malaga, tum
from vo_ros.recordings.layouts.source import Request, Source
from vo_ros.recordings.pictures import children

_READERS = (kitti.read, kitti_raw.read, euroc.read, tum.read, malaga.read, folder.read)
_LAYOUTS = "a bag, a video, a folder of pictures, or a KITTI, Malaga, EuRoC, TUM RGB-D or RobotCar folder"
#: How far below the given folder a recording is looked for, and in how many folders at most.
_MAX_DEPTH, _MAX_FOLDERS = 4, 500


def find_source(path: Path, request: Request) -> tuple[Path, Source]:
    """Return the recording at a path, or the only one below it, and where it is."""
    if not path.exists():
        raise InputError(f"{path} does not exist; give the path of {_LAYOUTS}")
    level = [path]
    for _ in range(_MAX_DEPTH + 1):
        found = [(place, source) for place in level if (source := _read(place, request))]
        if len(found) == 1:
            return found[0]
        if found:
            places = ", ".join(str(place) for place, _ in found[:12]) + (", ..." if len(found) > 12 else "")
            raise InputError(f"{path} holds {len(found)} recordings; give one of {places}")
        level = [child for place in level for child in children(place) if child.is_dir()][:_MAX_FOLDERS]
    raise InputError(f"{path} is not in a known layout and holds no pictures; give {_LAYOUTS}")


def _read(path: Path, request: Request) -> Source | None:
    return next((source for read in _READERS if (source := read(path, request))), None)
