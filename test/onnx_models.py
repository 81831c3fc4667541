"""Tiny ONNX models, written as protocol buffers so that the tests need no exporter."""

import numpy as np


def _varint(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def _message(*fields):
    parts = []
    for number, value in fields:
        value = value.encode() if isinstance(value, str) else value
        number_only = isinstance(value, int)
        parts += [_varint(number << 3 | 2 * (not number_only))]
        parts += [_varint(value)] if number_only else [_varint(len(value)), value]
    return b"".join(parts)


def _info(name, shape, element=1):
    sizes = _message(*((1, _message((2 if isinstance(size, str) else 1, size))) for size in shape))
    return _message((1, name), (2, _message((1, _message((1, element), (2, sizes))))))


def _constant(name, values):
    return _message(*((1, size) for size in values.shape), (2, 1), (8, name), (9, values.astype("<f4").tobytes()))


def _node(kind, inputs, output, *attributes):
    return _message(*((1, name) for name in inputs), (2, output), (4, kind), *((5, each) for each in attributes))


def write_model(
    path, shape=(1, 3, 24, 32), weights=(1, 0, 0), plus=None, pool=False, second=None, element=1, last=None
):
    """Write a model that weighs each pixel's channels and adds an image. A `second` output is the sigmoid of that."""
    kernel = _message((1, "kernel_shape"), (8, 1), (8, 1), (20, 7))
    constants = [_constant("w", np.reshape(weights, (1, -1, 1, 1)))]
    nodes = [_node("Conv", ["image", "w"], "mixed", kernel)]
    if plus is None:
        nodes.append(_node(last or ("GlobalAveragePool" if pool else "Relu"), ["mixed"], "depth"))
    else:
        constants.append(_constant("plus", plus[None, None]))
        nodes.append(_node("Add", ["mixed", "plus"], "depth"))
    outputs = [_info("depth", (1, 1, 1, 1) if pool else (1, 1, *shape[2:]))]
    if second:
        nodes.append(_node("Sigmoid", ["mixed"], second))
        outputs.append(_info(second, (1, 1, *shape[2:])))
    parts = {1: nodes, 2: ["tiny"], 5: constants, 11: [_info("image", shape, element)], 12: outputs}
    graph = _message(*((number, value) for number, values in parts.items() for value in values))
    path.write_bytes(_message((1, 7), (7, graph), (8, _message((2, 11)))))
    return path


def write_road_model(path):
    """Write a metric model that takes every image for the rendered street's road, with walls 7 m to each side."""
    rows, columns = (np.indices((24, 32)) - np.reshape([11.5, 15.5], (2, 1, 1))) / (0.58 * 32)
    return write_model(path, weights=(1e-3, 0, 0), plus=1 / np.maximum(rows / 1.65, np.abs(columns) / 7))
