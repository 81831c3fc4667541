"""A bag as a stream of messages, whatever its version, store, parts and state of repair."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from vo_ros.errors import InputError
from vo_ros.recordings.bags.salvage import Record, inflate, scan_mcap, scan_ros1, unzstd
from vo_ros.recordings.bags.salvage_sqlite import is_whole, scan_sqlite
from vo_ros.recordings.text import MAX_SETTINGS_BYTES, check_yaml_depth, read_text

_log = logging.getLogger(__name__)
_MCAP, _SQLITE, _ROS1, _ZSTD = b"\x89MCAP0\r\n", b"SQLite f", b"#ROSBAG ", b"\x28\xb5\x2f\xfd"


class Bag:
    """The files of one bag, in order. A rosbag2's metadata.yaml only repeats what they hold, so it is not needed."""

    #: Whether `messages` brings depth into the view of the camera that is read with it.
    registers_depth = False

    def __init__(self, path: Path, files: Sequence[Path]) -> None:
        self.path = path
        self._parts = [_Part(file) for file in files]
        self.ros1 = any(part.magic == _ROS1 for part in self._parts)
        #: Each topic's message type, and how many messages it has.
        self.types = {topic: kind for part in self._parts for topic, kind in part.counts}
        self.counts: Counter[str] = Counter()
        for part in self._parts:
            self.counts.update({topic: count for (topic, _), count in part.counts.items()})
        if not self.counts:
            raise InputError(
                f"{path} holds no message that can be read: it is empty, cut short or not a bag; record it again"
            )
        for file in [part.file for part in self._parts if part.damaged] or self._lost(files):
            _log.warning("%s is cut short or incomplete, as after a power loss; reading what the bag has", file)

    def topics_of(self, *kinds: str) -> list[str]:
        """Return the topics that carry some message types, named without their package, such as `Image`."""
        return sorted(topic for topic, kind in self.types.items() if kind.rpartition("/")[2] in kinds)

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int | None, Any]]:
        """Yield the topic, the time of recording if known, and the message, or None for one that does not decode."""
        for part in self._parts:
            for (topic, kind, data), logged_ns in part.records(topics):
                yield topic, logged_ns, self._decode(kind, data)

    def first(self, topic: str) -> Any:
        """Return a topic's first message that decodes, or None."""
        return next((message for _, _, message in self.messages([topic]) if message is not None), None)

    def _decode(self, kind: str, data: bytes) -> Any:
        # The generated decoders fail in any way that bad bytes lead to.
        if self.ros1:
            # The RealSense SDK appends a float32 to its Image, and keeps the type's name.
            for end in (None, -4) if kind == "sensor_msgs/msg/Image" else (None,):
                with suppress(Exception):
                    return typestore(Stores.ROS1_NOETIC).deserialize_ros1(data[:end], kind)
            return None
        # Range gained a field after Humble, so each of ROS 2's definitions gets a try.
        for store in (Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE):
            with suppress(Exception):
                return typestore(store).deserialize_cdr(inflate(data, b"zstd") if data[:4] == _ZSTD else data, kind)
        return None

    def _lost(self, files: Sequence[Path]) -> list[Path]:
        """The bag's folder, if the recorder never finished it or a part is gone."""
        if self.ros1 or self.path.is_file():
            return []
        metadata = self.path / "metadata.yaml"
        if not metadata.exists():
            return [self.path]
        text = read_text(metadata)
        check_yaml_depth(text[:MAX_SETTINGS_BYTES], metadata)
        return [self.path] if len(set(re.findall(r"(?<!\d)\d+\.(?:mcap|db3)", text))) > len(files) else []


@cache
def typestore(store: Stores) -> Any:
    """Return a distribution's message definitions."""
    types = get_typestore(store)
    if store == Stores.ROS1_NOETIC:
        for name in ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"):
            types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return types


class _Part:
    """One file. rosbags reads it by its index; where that fails, it is scanned from the start."""

    def __init__(self, file: Path) -> None:
        self.file = self._path = file
        try:
            if file.suffix == ".zstd":
                self._scratch = TemporaryDirectory(prefix="vo_ros-")
                self._path = Path(self._scratch.name, file.stem)
                with file.open("rb") as source, self._path.open("wb") as target:
                    unzstd(source, target)
            with self._path.open("rb") as stream:
                self.magic = stream.read(8)
            self.damaged = self.magic == _SQLITE and not is_whole(self._path)
        except OSError as error:
            raise InputError(
                f"{file} cannot be read ({error.strerror}); check its permissions and the free space"
            ) from None
        # rosbags picks the store by suffix, and puts a database's path into a URI as it is.
        odd_name = self._path.suffix not in (".mcap", ".db3") or (
            self.magic == _SQLITE and set("?#%") & set(str(self._path))
        )
        self._scanned = self.damaged or bool(odd_name and self.magic != _ROS1)
        self.counts: Counter[tuple[str, str]] = Counter()
        if not self._scanned:
            try:
                with self._reader() as reader:
                    for connection in reader.connections:
                        self.counts += {(connection.topic, connection.msgtype): connection.msgcount}
            except Exception:  # rosbags has no one error for a damaged file
                self.damaged = self._scanned = True
        if self._scanned or not self.counts:
            self._scanned = True
            self.counts = Counter((topic, kind) for topic, kind, _ in self._scan())

    def records(self, topics: Collection[str]) -> Iterator[tuple[Record, int | None]]:
        """Yield some topics' messages, each with its time of recording unless the file is scanned."""
        if not any(topic in topics for topic, _ in self.counts):
            return
        given: Counter[str] = Counter()
        if not self._scanned:
            try:
                with self._reader() as reader:
                    chosen = [connection for connection in reader.connections if connection.topic in topics]
                    for connection, logged_ns, data in reader.messages(chosen):
                        given[connection.topic] += 1
                        yield (connection.topic, connection.msgtype, data), logged_ns
                return
            except Exception as error:
                _log.warning("%s is damaged (%s); reading what can be read of it", self.file, error)
                self._scanned = True
        for record in self._scan():
            given[record[0]] -= 1
            if record[0] in topics and given[record[0]] < 0:
                yield record, None

    def _reader(self) -> Any:
        return rosbag1.Reader(self._path) if self.magic == _ROS1 else rosbag2.Reader(self._path)

    def _scan(self) -> Iterator[Record]:
        if self.magic == _SQLITE:
            yield from scan_sqlite(self._path)
        elif self.magic in (_MCAP, _ROS1):
            with self._path.open("rb") as file:
                yield from scan_mcap(file) if self.magic == _MCAP else scan_ros1(file)
