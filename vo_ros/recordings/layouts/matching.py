"""Match files with their frame numbers, stamps and partners."""

import itertools
import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vo_ros.errors import InputError
from vo_ros.recordings.image_files import SUFFIXES, list_images
from vo_ros.recordings.text import read_rows

_log = logging.getLogger(__name__)


def numbered_images(folder: Path) -> dict[int, Path]:
    """Return the images whose names are frame numbers, by number."""
    return {int(path.stem): path for path in list_images(folder) if path.stem.isdecimal()}


def warn_of_gaps(folder: Path, numbers: Sequence[int]) -> None:
    """Say which frames are missing from a rising run of numbers."""
    missing = numbers[-1] - numbers[0] + 1 - len(numbers)
    if missing and missing <= len(numbers) // 2:
        first = next(number + 1 for number, after in itertools.pairwise(numbers) if after > number + 1)
        _log.warning("%s: %d of the frames are missing, the first being number %d", folder, missing, first)


def stamps_of(numbers: Sequence[int], stamps_ns: Sequence[int], path: Path) -> list[int]:
    """Return numbered frames' stamps from a file's, which has a line for each frame from 0, or for each one kept."""
    if numbers[-1] < len(stamps_ns):
        return [stamps_ns[number] for number in numbers]
    if len(numbers) == len(stamps_ns):
        return list(stamps_ns)
    raise InputError(
        f"{path} has {len(stamps_ns)} stamps, but the images go up to number {numbers[-1]}; "
        "restore the file, or delete it and give --fps"
    )


def read_index(path: Path, folder: Path, unit_ns: int) -> tuple[list[int], list[Path]]:
    """Return the stamps and files, in order of time, of a list with lines `stamp file` relative to `folder`."""
    entries = []
    listings: dict[Path, dict[str, Path]] = {}
    for row in read_rows(path):
        row.require(2)
        end = next((end for end, word in enumerate(row.fields, 1) if word.lower().endswith(SUFFIXES)), None)
        image = folder / " ".join(row.fields[1:end]).replace("\\", "/")
        if not image.exists():  # re-encoded, or renamed to upper case
            if image.parent not in listings:
                listings[image.parent] = {found.stem.lower(): found for found in list_images(image.parent)}
            image = listings[image.parent].get(image.stem.lower(), image)
        entries.append((row.stamp_ns(unit_ns), image))
    if not entries:
        raise InputError(f"{path} lists no images; each line takes a stamp and a file name")
    entries.sort()
    return [stamp for stamp, _ in entries], [image for _, image in entries]


def nearest(
    stamps_ns: Sequence[int], others_ns: Sequence[int], others: Sequence[Path], within_ns: int
) -> list[Path | None]:
    """Return for each stamp the nearest of other files, whose stamps rise, or None if it is too far off."""
    wanted, known = np.array(stamps_ns, np.int64), np.array(others_ns, np.int64)
    after = np.searchsorted(known, wanted).clip(0, len(known) - 1)
    before = (after - 1).clip(0)
    best = np.where(abs(known[before] - wanted) <= abs(known[after] - wanted), before, after)
    return [
        others[index] if near else None
        for index, near in zip(best, abs(known[best] - wanted) <= within_ns, strict=True)
    ]


def stamp_in_name(path: Path) -> int | None:
    """Return the Unix time that a file's name holds in seconds, milliseconds, microseconds or nanoseconds."""
    if match := re.search(r"(?<![\d.])(\d{1,10})\.(\d{3,9})(?!\d)", path.stem):
        return int(match[1] + match[2].ljust(9, "0"))
    match = re.search(r"(?<!\d)1\d{12}(\d{3}){0,2}(?!\d)", path.stem)
    return int(match[0].ljust(19, "0")) if match else None
