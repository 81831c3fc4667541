"""Read the messages of an MCAP or ROS 1 file from its start, for when a power loss took its index.

rosbags opens only files that were closed. Both formats are a row of records, so what was written can still be walked.
"""

import bz2
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from io import BytesIO
from typing import Any, BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

#: A topic, its message type as ROS 2 names it, and one serialised message.
Record = tuple[str, str, bytes]
MAX_RECORD_BYTES = 1 << 30
_BLOCK = 1 << 16
_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    b"zstd": zstd.ZstdDecompressor,
    b"lz4": lz4.frame.LZ4FrameDecompressor,
    b"bz2": bz2.BZ2Decompressor,
}
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK, _MCAP_END = 3, 4, 5, 6, 15
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"


def inflate(data: bytes, method: bytes) -> bytes:
    """Return as much as decompresses of data that may be cut short."""
    if method not in _DECOMPRESSORS:
        return data
    decompressor, result = _DECOMPRESSORS[method](), bytearray()
    with suppress(OSError, EOFError, RuntimeError, zstd.ZstdError):
        for start in range(0, len(data), _BLOCK):
            if decompressor.eof or len(result) >= MAX_RECORD_BYTES:
                break
            result += decompressor.decompress(data[start : start + _BLOCK], MAX_RECORD_BYTES - len(result))
    return bytes(result)


def unzstd(source: BinaryIO, target: BinaryIO) -> None:
    """Copy as much as decompresses of a zstd file."""
    with suppress(EOFError, zstd.ZstdError), zstd.open(source) as stream:
        while block := stream.read1(_BLOCK):
            target.write(block)


def scan_mcap(file: BinaryIO) -> Iterator[Record]:
    """Yield the whole messages of an MCAP file in the order of writing."""
    types: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}
    file.seek(8)
    for kind, body in _mcap_records(file):
        with suppress(struct.error, KeyError):
            (key,) = struct.unpack_from("<H", body)
            if kind == _MCAP_SCHEMA:
                types[key] = _text(_sized(body, 2))
            elif kind == _MCAP_CHANNEL:
                channels[key] = _text(_sized(body, 4)), types[struct.unpack_from("<H", body, 2)[0]]
            elif kind == _MCAP_MESSAGE:
                yield *channels[key], body[22:]


def scan_ros1(file: BinaryIO) -> Iterator[Record]:
    """Yield the whole messages of a ROS 1 bag in the order of writing."""
    connections: dict[bytes, tuple[str, str]] = {}
    file.seek(len(b"#ROSBAG V2.0\n"))
    for header, body in _ros1_records(file):
        with suppress(KeyError):
            if header[b"op"] == _ROS1_CONNECTION:
                kind = _text(_ros1_fields(body)[b"type"]).replace("/", "/msg/")
                connections[header[b"conn"]] = _text(header[b"topic"]), kind
            elif header[b"op"] == _ROS1_MESSAGE:
                yield *connections[header[b"conn"]], body


def _mcap_records(file: BinaryIO, in_chunk: bool = False) -> Iterator[tuple[int, bytes]]:
    while len(head := file.read(9)) == 9:
        kind, size = struct.unpack("<BQ", head)
        if kind in (0, _MCAP_END) or size > MAX_RECORD_BYTES:
            return
        body = file.read(size)
        if kind == _MCAP_CHUNK and not in_chunk:
            method = _sized(body, 28)
            yield from _mcap_records(BytesIO(inflate(body[40 + len(method) :], method)), in_chunk=True)
        elif len(body) == size:
            yield kind, body


def _ros1_records(file: BinaryIO, in_chunk: bool = False) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    while 0 < (size := _length(file.read(4))) <= MAX_RECORD_BYTES:
        header = _ros1_fields(file.read(size))
        if not 0 <= (size := _length(file.read(4))) <= MAX_RECORD_BYTES:
            return
        if header.get(b"op") == _ROS1_CHUNK and not in_chunk:
            # The chunk that was being written still has a size of 0, and runs to the end of the file.
            body = inflate(file.read(size or MAX_RECORD_BYTES), header.get(b"compression", b""))
            yield from _ros1_records(BytesIO(body), in_chunk=True)
        elif len(body := file.read(size)) == size:
            yield header, body


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while field := _sized(data, at):
        name, _, fields[name] = field.partition(b"=")
        at += 4 + len(field)
    return fields


def _length(data: bytes) -> int:
    return int.from_bytes(data, "little") if len(data) == 4 else -1


def _sized(data: bytes, at: int) -> bytes:
    return data[at + 4 : at + 4 + _length(data[at : at + 4])]


def _text(data: bytes) -> str:
    return data.decode(errors="replace")
