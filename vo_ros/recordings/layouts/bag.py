"""Tell bags from other paths. Reading them is in `recordings.bags`, which alone needs the rosbags library."""

import re
from pathlib import Path

from vo_ros.recordings.image_files import children
from vo_ros.recordings.layouts.source import Request, Source

_STORE = re.compile(r"(?i)(.*?)(?:_(\d+))?\.(?:mcap|db3|bag)(?:\.zstd|\.active)?")


def read(path: Path, request: Request) -> Source | None:
    """Return the bag in a file, or in a folder that holds its parts and no other bag."""
    parts = {
        file: match for file in children(path) or [path] if (match := _STORE.fullmatch(file.name)) and file.is_file()
    }
    # A part that was being compressed when the power went is there twice.
    files = [file for file in parts if not (file.suffix == ".zstd" and file.with_suffix("") in parts)]
    if not files or not (
        path.is_file() or (path / "metadata.yaml").exists() or _split([parts[file] for file in files])
    ):
        return None
    from vo_ros.recordings.bags.source import open_bag

    return open_bag(path, files, request)


def _split(names: list[re.Match[str]]) -> bool:
    """Whether names are one recorder's numbered parts. ROS 1 puts each part's own date before its number."""
    stems = {re.sub(r"\d{4}(-\d\d){5}", "", name[1]) for name in names}
    return len(stems) == 1 and all(name[2] for name in names) and int(names[0][2]) == 0
