"""Load and run a single-image depth network, with ONNX Runtime if it is installed and else with OpenCV."""

import importlib
import re
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.odometry.learned.prediction import NetworkOutput
from vo_ros.recordings.onnx_header import FLOAT32, Tensor, read_header

#: ImageNet's, for red, green and blue from 0 to 1.
_MEAN, _DEVIATION = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], np.float32)
#: A model of free size gets about this many pixels, in whole patches of a transformer or else of a convolutional net.
_PIXELS, _PATCHES = 200_000, (14, 32)
_LEAST_SIDE, _MOST_SIDE = 8, 4096
_UNCERTAINTY = re.compile(r"(?i)uncertain|sigma|std")
_EXPORT = "export it with one float32 input of 1x3xHxW or 1x1xHxW, and a first output of 1xHxW or 1x1xHxW"

_Run = Callable[[Array], Sequence[Array]]


class DepthNetwork:
    """A `DepthSource` that answers at once. A trial run at the start shows every fault of the file."""

    def __init__(self, path: str | Path, aspect: float = 4 / 3) -> None:
        """`aspect` is the images' width over their height."""
        self._path = Path(path).expanduser()
        self._ready: NetworkOutput | None = None
        with naming(self._path):
            image, outputs = _header(self._path)
            self._channels = image.shape[1]
            names = [outputs[0].name, *(each.name for each in outputs[1:] if _UNCERTAINTY.search(each.name))][:2]
            self._run = _load(self._path, image.name, names)
            self._find_size(image.shape[2:], aspect)

    def request(self, stamp_ns: int, image: Array) -> None:
        """See `DepthSource`."""
        with naming(self._path):
            self._ready = NetworkOutput(stamp_ns, *self._infer(image))

    def collect(self) -> NetworkOutput | None:
        """See `DepthSource`."""
        ready, self._ready = self._ready, None
        return ready

    def _find_size(self, fixed: tuple[int, ...], aspect: float) -> None:
        for patch in _PATCHES:
            free = (patch * max(1, round((_PIXELS * ratio) ** 0.5 / patch)) for ratio in (1 / aspect, aspect))
            height, width = (given or chosen for given, chosen in zip(fixed, free, strict=True))
            self._size = width, height
            try:
                self._infer(np.zeros((height, width), np.uint8))
                return
            except InputError:
                if all(fixed) or patch == _PATCHES[-1]:
                    raise

    def _infer(self, image: Array) -> list[Array]:
        image = cv2.resize(image, self._size, interpolation=cv2.INTER_AREA)
        rgb = cv2.cvtColor(image, cv2.COLOR_GRAY2RGB if image.ndim == 2 else cv2.COLOR_BGR2RGB)
        planes = ((rgb / np.float32(255) - _MEAN) / _DEVIATION).transpose(2, 0, 1)
        blob = np.ascontiguousarray(planes if self._channels == 3 else planes.mean(0, keepdims=True))[None]
        try:
            outputs = self._run(blob)
        except Exception as error:  # each runtime has errors of its own
            raise InputError(
                f"the model fails on an input of {_shape(blob.shape)} ({_gist(error)}); {_advice()}"
            ) from None
        maps = [np.squeeze(output) for output in outputs]
        for output, values in zip(outputs, maps, strict=True):
            if values.ndim != 2 or min(values.shape) < _LEAST_SIDE:
                raise InputError(f"an output is {_shape(np.shape(output))}, which is no depth image; {_EXPORT}")
        return [np.where(np.isfinite(values), values, np.nan).astype(np.float32) for values in maps]


def _header(path: Path) -> tuple[Tensor, list[Tensor]]:
    try:
        inputs, outputs = read_header(path.read_bytes())
    except OSError as error:
        raise InputError(f"the depth model cannot be read ({error.strerror}); check depth_model") from None
    except ValueError as error:
        raise InputError(f"this is no ONNX model: {error}; download or export it again") from None
    if len(inputs) != 1:
        raise InputError(f"the model takes {len(inputs)} inputs, not one image; {_EXPORT}")
    image = inputs[0]
    if len(image.shape) != 4 or image.shape[0] > 1 or image.shape[1] not in (0, 1, 3) or max(image.shape) > _MOST_SIDE:
        raise InputError(f"the model's input is {_shape(image.shape)}; {_EXPORT}")
    if image.element != FLOAT32:
        raise InputError(f"the model's input is not float32; {_EXPORT}")
    return Tensor(image.name, FLOAT32, (1, image.shape[1] or 3, *image.shape[2:])), outputs


def _load(path: Path, input_name: str, names: list[str]) -> _Run:
    try:
        if find_spec("onnxruntime"):
            runtime = importlib.import_module("onnxruntime")
            options = runtime.SessionOptions()
            # One thread gives the same numbers in every run, and leaves a live node its cores.
            options.intra_op_num_threads, options.log_severity_level = 1, 4
            session = runtime.InferenceSession(str(path), options, providers=["CPUExecutionProvider"])
            return lambda blob: session.run(names, {input_name: blob})
        net = cv2.dnn.readNetFromONNX(str(path))
    except Exception as error:  # each runtime has errors of its own
        raise InputError(f"the model does not load ({_gist(error)}); {_advice()}") from None

    def run(blob: Array) -> Sequence[Array]:
        net.setInput(blob)
        return net.forward(names)

    return run


def _advice() -> str:
    if find_spec("onnxruntime"):
        return "export it again, with a fixed size and standard operators"
    return "`pip install onnxruntime`, which runs more models than OpenCV, or export it again with a fixed size"


def _shape(shape: Sequence[int]) -> str:
    return "x".join(str(size or "?") for size in shape) or "of no stated shape"


def _gist(error: Exception) -> str:
    return " ".join(str(getattr(error, "err", None) or error).split())[:200]
