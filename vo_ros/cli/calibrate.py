"""`vo_ros calibrate`: a chessboard video or folder in, a ROS calibration YAML out."""

import argparse
import itertools
import logging
import re
from collections.abc import Iterator
from pathlib import Path

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import OPENCV_MODELS
from vo_ros.messages.codecs import size_of
from vo_ros.recordings.calibration.chessboard import Board, Fit, calibrate, count_corners, find_corners
from vo_ros.recordings.calibration.ros import to_yaml
from vo_ros.recordings.layouts import open_images
from vo_ros.report.output import writing_to
from vo_ros.report.progress import progress

_log = logging.getLogger(__name__)
#: Of a long video, about this many frames are searched for the board, and this many for its size.
_SEARCHED, _COUNTED = 200, 20
_POOR_ERROR_PX, _POOR_COVERAGE = 1.0, 0.3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments."""
    add = parser.add_argument
    add("path", metavar="PATH", type=Path, help="a video, a folder of images or a bag that shows a chessboard")
    add("--out", metavar="FILE", type=Path, default=Path("camera.yaml"), help="must not exist (default: camera.yaml)")
    add("--board", "--size", metavar="9x6", help="inner corners along each side (default: counted in the images)")
    add("--square", metavar="METRES", type=float, help="a square's side; only used to report the board's distance")
    add("--model", choices=OPENCV_MODELS, default="plumb_bob", help="equidistant is for fisheyes (default: plumb_bob)")
    add("--name", default="camera", help="the camera_name that the driver expects (default: camera)")
    add("--topic", help="a bag's image topic")


def run(options: argparse.Namespace) -> int:
    """Calibrate, write the file and report the fit."""
    if options.out.exists():
        raise InputError(f"{options.out} exists already and is never overwritten; delete it or choose another --out")
    if options.square is not None and not 0 < options.square < 10:
        raise InputError(f"--square {options.square:g} is out of range; give metres, such as 0.04")
    length, images = open_images(options.path, options.topic)

    def sample(count: int) -> Iterator[Array]:
        return itertools.islice(images(), 0, None, max(length // count, 1))

    board = _board(options.board) if options.board else count_corners(sample(_COUNTED))
    if board is None:
        raise InputError(f"{options.path} shows no chessboard; if there is one, give its inner corners, as --board 9x6")
    found = [
        (size_of(image), find_corners(image, board)) for image in progress(sample(_SEARCHED), min(length, _SEARCHED))
    ]
    views = [corners for _, corners in found if corners is not None]
    with naming(options.path):
        fit = calibrate(views, board, found[0][0], options.model)
    with writing_to(options.out.parent), options.out.open("x", encoding="utf-8") as file:
        file.write(to_yaml(fit.camera, options.name))
    print(f"Found the {board[0]}x{board[1]} board in {len(views)} of {len(found)} images, and used {fit.views}.")
    _describe(fit, options.square)
    print(f"Wrote {options.out}")
    return 0


def _board(text: str) -> Board:
    match = re.fullmatch(r"\s*(\d\d?)\s*[xX,*\u00d7]\s*(\d\d?)\s*", text)
    if not match or min(int(match[1]), int(match[2])) < 3:
        raise InputError(f"--board {text} cannot be read; give 3 to 99 inner corners along each side, such as 9x6")
    return int(match[1]), int(match[2])


def _describe(fit: Fit, square_m: float | None) -> None:
    camera = fit.camera
    print(f"fx {camera.fx:.2f}  fy {camera.fy:.2f}  cx {camera.cx:.2f}  cy {camera.cy:.2f}")
    print(f"{camera.model} distortion: {' '.join(f'{value:.5f}' for value in camera.distortion)}")
    print(f"Reprojection error: {fit.error_px:.3f} px RMS. The board covered {fit.coverage:.0%} of the image.")
    if square_m:
        print(f"It was {fit.distances[0] * square_m:.2f} to {fit.distances[1] * square_m:.2f} m away.")
    if fit.error_px > _POOR_ERROR_PX:
        _log.warning("the reprojection error is high; keep the board flat and still, or try another --model")
    if fit.coverage < _POOR_COVERAGE:
        _log.warning("the distortion is a guess where the board never was; move it into the image's corners")
