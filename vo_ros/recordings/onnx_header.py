"""The names and shapes of an ONNX model's inputs and outputs, which OpenCV's DNN module does not tell."""

from collections.abc import Iterator
from dataclasses import dataclass

#: Field numbers in onnx.proto.
_GRAPH, _INITIALIZER, _INPUT, _OUTPUT, _INITIALIZER_NAME = 7, 5, 11, 12, 8
FLOAT32 = 1


@dataclass(frozen=True)
class Tensor:
    """An input or an output."""

    name: str
    #: ONNX's number for the type of its elements.
    element: int
    #: 0 where a size is free.
    shape: tuple[int, ...]


def read_header(model: bytes) -> tuple[list[Tensor], list[Tensor]]:
    """Return the inputs and the outputs. Raises `ValueError` if the bytes are no model."""
    graph = _message(memoryview(model), _GRAPH)
    weights = {bytes(_message(tensor, _INITIALIZER_NAME)) for tensor in _messages(graph, _INITIALIZER)}
    inputs = [_tensor(info) for info in _messages(graph, _INPUT) if bytes(_message(info, 1)) not in weights]
    if not (outputs := [_tensor(info) for info in _messages(graph, _OUTPUT)]):
        raise ValueError("it holds no graph")
    return inputs, outputs


def _tensor(info: memoryview) -> Tensor:
    kind = _message(_message(info, 2), 1)
    sizes = (_number(size, 1) for size in _messages(_message(kind, 2), 1))
    name = bytes(_message(info, 1)).decode(errors="replace")
    return Tensor(name, _number(kind, 1), tuple(size * (size < 2**63) for size in sizes))


def _messages(message: memoryview, wanted: int) -> Iterator[memoryview]:
    return (value for number, value in _fields(message) if number == wanted and not isinstance(value, int))


def _message(message: memoryview, wanted: int) -> memoryview:
    return next(_messages(message, wanted), memoryview(b""))


def _number(message: memoryview, wanted: int) -> int:
    return next((value for number, value in _fields(message) if number == wanted and isinstance(value, int)), 0)


def _fields(message: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    """Yield the number and the value of each field of a protocol buffer."""
    at = 0
    while at < len(message):
        key, at = _varint(message, at)
        if key & 7 == 0:
            value, at = _varint(message, at)
            yield key >> 3, value
            continue
        length, at = _varint(message, at) if key & 7 == 2 else ({1: 8, 5: 4}.get(key & 7, len(message)), at)
        if at + length > len(message):
            raise ValueError("it is cut short, or of another format")
        yield key >> 3, message[at : at + length]
        at += length


def _varint(message: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(message[at : at + 10]):
        value |= (byte & 127) << 7 * count
        if byte < 128:
            return value, at + count + 1
    raise ValueError("it is cut short, or of another format")
