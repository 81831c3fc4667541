"""Read the messages of a sqlite3 bag page by page, for when a power loss left a database that SQLite rejects.

The format is at sqlite.org/fileformat.html. Every row lies in a leaf page, so the tree above those may be lost.
"""

import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

from vo_ros.recordings.bags.salvage import MAX_RECORD_BYTES, Record

_TABLE_LEAF = b"\x0d"
_INTEGER_BYTES = {0: 0, 1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 7: 8, 8: 0, 9: 0}


def is_whole(path: Path) -> bool:
    """Whether a database has all the pages that its header counts, and none waiting in a write-ahead log."""
    with path.open("rb") as file:
        header = file.read(100)
    log = _log_of(path)
    counted = _page_size(header) * int.from_bytes(header[28:32], "big")
    return path.stat().st_size == counted and not (log.exists() and log.stat().st_size)


def scan_sqlite(path: Path) -> Iterator[Record]:
    """Yield the whole messages in the order of writing."""
    with ExitStack() as stack:
        log = stack.enter_context(_log_of(path).open("rb")) if _log_of(path).exists() else None
        pages = _Pages(stack.enter_context(path.open("rb")), log)
        topics: dict[int, tuple[str, str]] = {}
        messages: dict[int, tuple[int, int]] = {}
        for number, offset in pages.cells():
            with suppress(IndexError, KeyError, ValueError):
                rowid, kinds, values = pages.row(number, offset, whole=False)
                if len(kinds) == 4 and kinds[0] == 0 and kinds[3] >= 12 and kinds[3] % 2 == 0:
                    messages[rowid] = number, offset  # id, topic_id, timestamp, and a blob
                elif len(kinds) >= 4 and kinds[0] == 0 and values[3] == b"cdr":
                    topics[rowid] = values[1].decode(), values[2].decode()
        for rowid in sorted(messages):
            with suppress(IndexError, KeyError):
                _, kinds, values = pages.row(*messages[rowid], whole=True)
                yield *topics[1 if kinds[1] == 9 else int.from_bytes(values[1], "big")], values[3]


class _Pages:
    """A database's pages by their number from 1, with newer copies from its write-ahead log."""

    def __init__(self, file: BinaryIO, log: BinaryIO | None) -> None:
        self._file, self._log = file, log
        self._size = max(_page_size(file.read(100)), 512)
        self._count = file.seek(0, 2) // self._size
        self._logged: dict[int, int] = {}
        salt = log.read(32)[16:24] if log else b""
        while log and len(frame := log.read(24 + self._size)) == 24 + self._size and frame[8:16] == salt:
            self._logged[int.from_bytes(frame[:4], "big")] = log.tell() - self._size

    def cells(self) -> Iterator[tuple[int, int]]:
        """Yield the page and the offset in it of every row but those of the first page, which hold the schema."""
        for number in sorted({*range(2, self._count + 1), *self._logged} - {0, 1}):
            page = self._read(number)
            if page[:1] == _TABLE_LEAF:
                count = min(int.from_bytes(page[3:5], "big"), self._size // 2 - 4)
                yield from ((number, offset) for offset in struct.unpack_from(f">{count}H", page, 8))

    def row(self, number: int, offset: int, whole: bool) -> tuple[int, list[int], list[bytes]]:
        """Return a row's id, and its columns' serial types and bytes. Unless `whole`, only what its own page holds."""
        page = self._read(number)
        total, at = _varint(page, offset)
        rowid, at = _varint(page, at)
        local, most, least = total, self._size - 35, (self._size - 12) * 32 // 255 - 23
        if total > most:
            local = least + (total - least) % (self._size - 4)
            local = local if local <= most else least
        payload, following = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while whole and len(payload) < total:
            page = self._read(int.from_bytes(following, "big"))
            if len(page) < self._size or total > MAX_RECORD_BYTES:
                raise IndexError("the row goes on past the end of the file")
            following = page[:4]
            payload += page[4:]
        kinds, values = [], []
        header_end, at = _varint(payload, 0)
        start = header_end
        while at < header_end:
            kind, at = _varint(payload, at)
            length = (kind - 12) // 2 if kind >= 12 else _INTEGER_BYTES[kind]
            kinds.append(kind)
            values.append(bytes(payload[start : start + length]))
            start += length
        return rowid, kinds, values

    def _read(self, number: int) -> bytes:
        if self._log and number in self._logged:
            self._log.seek(self._logged[number])
            return self._log.read(self._size)
        self._file.seek((number - 1 if 0 < number <= self._count else self._count) * self._size)
        return self._file.read(self._size)


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def _page_size(header: bytes) -> int:
    size = int.from_bytes(header[16:18], "big")
    return 65536 if size == 1 else size


def _varint(data: bytes | bytearray, at: int) -> tuple[int, int]:
    """A number in 7-bit groups, high ones first, and where it ends."""
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[at + 8], at + 9
