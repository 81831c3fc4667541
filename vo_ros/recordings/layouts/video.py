"""Video files, through OpenCV's FFmpeg."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2

from vo_ros.errors import InputError, naming
from vo_ros.messages.codecs import check_size
from vo_ros.recordings.layouts.folder import calibration_near
from vo_ros.recordings.layouts.source import DEFAULT_FPS, EncodedFrame, EncodedImage, Request, Source, first_file

_log = logging.getLogger(__name__)
_SUFFIXES = (".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".mts", ".ts", ".wmv", ".3gp", ".h264")
#: A damaged packet fails one read; only this many in a row are the end.
_FAILED_READS = 10


def read(path: Path, request: Request) -> Source | None:
    """Return the video in a file, if it is one."""
    if path.suffix.lower() not in _SUFFIXES or not path.is_file():
        return None
    capture = _open(path)
    length, rate = max(int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0), capture.get(cv2.CAP_PROP_FPS)
    capture.release()
    period_ns = round(1e9 / (rate if rate > 0 else DEFAULT_FPS))

    def encoded_frames() -> Iterator[EncodedFrame]:
        count, stamp_ns = 0, -period_ns
        for count, (own_ns, pixels) in enumerate(_images(path), 1):
            if request.fps:
                stamp_ns = request.stamp_ns(count - 1)
            else:  # phones vary their rate, so the container's own times go first
                stamp_ns = own_ns if own_ns > stamp_ns else stamp_ns + period_ns
            yield EncodedFrame(stamp_ns, EncodedImage(f"{path} frame {count - 1}", pixels.view))
        if 0 < count < 0.95 * length:  # some containers only estimate their length
            _log.warning("%s is cut short or damaged: %d of its %d frames decode", path, count, length)

    return Source(
        "video",
        length,
        encoded_frames,
        calibration=first_file(path.with_suffix(".yaml")) or calibration_near(path.parent),
    )


def _open(path: Path) -> Any:
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # quiet: a fault gets one message, ours
    capture = cv2.VideoCapture(str(path.resolve()), cv2.CAP_FFMPEG)
    if not capture.isOpened():
        raise InputError(
            f"{path} does not decode as a video; if it was cut short, copy it again or repair it with ffmpeg"
        )
    capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)  # the default differs between versions
    with naming(path):
        check_size(int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT)))
    return capture


def _images(path: Path) -> Iterator[tuple[int, Any]]:
    """Each frame's time in the container, to the microsecond, and its BGR pixels."""
    capture = _open(path)
    try:
        while True:
            reads = (capture.read() for _ in range(_FAILED_READS))
            pixels = next((pixels for decoded, pixels in reads if decoded), None)
            if pixels is None:
                return
            yield round(capture.get(cv2.CAP_PROP_POS_MSEC) * 1000) * 1000, pixels
    finally:
        capture.release()
