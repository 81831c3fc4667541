"""The files that `load_map` and `save_map` name: when a map is written, and what it may replace."""

import os
import threading
from collections.abc import Callable
from pathlib import Path
from time import monotonic

from vo_ros.errors import InputError, naming
from vo_ros.loops.maps.saved import SavedMap
from vo_ros.odometry.config import Config
from vo_ros.recordings.map_file import read_map, remove_leftovers, write_map

#: A changed map is saved after so long, and a large one more seldom, to spare a robot's flash memory.
_LEAST_PERIOD_S, _PERIOD_S_EACH = 2.0, 0.025


class MapStore:
    """Only the map that was loaded, or that this wrote, is ever replaced. Saves never overlap."""

    def __init__(self, config: Config, warn: Callable[[str], None]) -> None:
        """Read `load_map`, and refuse now a `save_map` that would fail later. Another thread may call `warn`."""
        source, self.path = (
            Path(name).expanduser().resolve() if name else None for name in (config.load_map, config.save_map)
        )
        self._warn, self._thread = warn, threading.Thread()
        #: The file as this last saw it, and the caller's count of changes that it holds.
        self._mark: tuple[int, int, int] | None = None
        self._revision: object = None
        self._due = monotonic() + _LEAST_PERIOD_S
        self._loaded: SavedMap | None = None
        if self.path is not None:
            with naming("save_map"):
                self._claim(self.path, source)
        if source is not None and source == self.path and self._mark is None:
            if not config.extend_map:
                raise InputError(f"load_map: {source}: no such file; make the map first, with extend_map=true")
            warn(f"load_map: {source} does not exist yet, so this run begins a new map there")
        elif source is not None:
            with naming("load_map"):
                self._loaded = read_map(source, config.loop_max_keyframes)
            self._revision = 0 if source == self.path else None

    def take(self) -> SavedMap | None:
        """Hand over the loaded map, if there is one."""
        loaded, self._loaded = self._loaded, None
        return loaded

    def save_if_due(self, revision: int, snapshot: Callable[[], SavedMap | None]) -> None:
        """Begin a save on another thread, if the map has changed and the last save is a while ago.

        `revision` counts the changes since the map was loaded.
        """
        if self.path is None or revision == self._revision or self._thread.is_alive() or monotonic() < self._due:
            return
        if (saved := snapshot()) is not None:
            self._thread = threading.Thread(target=self._write_or_warn, args=(revision, saved), daemon=True)
            self._thread.start()

    def save(self, revision: int, snapshot: Callable[[], SavedMap | None]) -> str:
        """Save now, and return what was done in words."""
        if self.path is None:
            raise InputError("there is no file to save the map in; start again with save_map=FILE")
        self.wait()
        if (saved := snapshot()) is None:
            raise InputError(f"{self.path} was not saved, as no frame has been tracked and the map is empty")
        if revision != self._revision or _mark_of(self.path) != self._mark:
            self._write(revision, saved)
        return f"{len(saved.keyframes)} keyframes are saved in {self.path}"

    def wait(self) -> None:
        """Return once no save is under way."""
        if self._thread.is_alive():
            self._thread.join()

    def _claim(self, path: Path, source: Path | None) -> None:
        self._mark = _mark_of(path)
        if self._mark is not None and path != source:
            raise InputError(f"{path} exists; extend it with load_map={path}, or delete it, or choose another name")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            remove_leftovers(path)
        except OSError as error:
            raise InputError(f"{path} cannot be written ({error.strerror}); choose another folder") from None
        if not os.access(path.parent, os.W_OK) or (self._mark is not None and not os.access(path, os.W_OK)):
            raise InputError(f"{path} cannot be written (permission denied); choose another file")

    def _write_or_warn(self, revision: int, saved: SavedMap) -> None:
        try:
            self._write(revision, saved)
        except InputError as error:
            self._warn(f"save_map: {error}")

    def _write(self, revision: int, saved: SavedMap) -> None:
        assert self.path is not None
        if _mark_of(self.path) not in (None, self._mark):
            taken, number = self.path, 1
            while self.path.exists():
                self.path, number = taken.with_name(f"{taken.stem}.{number}{taken.suffix}"), number + 1
            self._warn(f"save_map: something else has written {taken}, so this run's map goes to {self.path}")
        try:
            write_map(self.path, saved)
        finally:
            self._due = monotonic() + max(_LEAST_PERIOD_S, _PERIOD_S_EACH * len(saved.keyframes))
        self._mark, self._revision = _mark_of(self.path), revision


def _mark_of(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
