"""Write images as a video that plays at the recording's rate."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError

#: The rate is that of the first few stamps.
_RATE_FRAMES = 5


class VideoWriter:
    """An MPEG-4 file, the one kind that every build of OpenCV with FFmpeg writes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._waiting: list[tuple[int, Array]] = []
        self._writer: Any = None

    def add(self, stamp_ns: int, image: Array) -> None:
        """Append a BGR image."""
        self._waiting.append((stamp_ns, image))
        if self._writer is not None or len(self._waiting) == _RATE_FRAMES:
            self._flush()

    def close(self) -> None:
        """Finish the file."""
        self._flush()
        if self._writer is not None and self._writer.isOpened():
            self._writer.release()
            if not cv2.VideoCapture(str(self._path.resolve())).isOpened():  # OpenCV keeps quiet about a full disk
                raise InputError(f"{self._path} could not be finished; make room or choose another --out")

    def _flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        if self._writer is None and waiting:
            period_ns = np.median(np.diff([stamp for stamp, _ in waiting])) if len(waiting) > 1 else 1e8
            fps = round(float(np.clip(1e9 / max(period_ns, 1), 1, 120)), 2)
            codec = cv2.VideoWriter.fourcc(*"mp4v")
            self._writer = cv2.VideoWriter(str(self._path.resolve()), codec, fps, waiting[0][1].shape[1::-1])
            if not self._writer.isOpened():
                raise InputError(f"{self._path} cannot be written; install an OpenCV with FFmpeg, or omit --video")
        for _, image in waiting:
            self._writer.write(image)
