"""`vo_ros convert`: write any recording as a rosbag2."""

import argparse
import signal
from pathlib import Path

from vo_ros.cli.inputs import add_recording_arguments, recording_from
from vo_ros.recordings.bags.writer import write_bag
from vo_ros.report.output import writing_to
from vo_ros.report.progress import progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments."""
    add_recording_arguments(parser)
    parser.add_argument("--out", metavar="BAG", type=Path, required=True, help="the bag's folder; must not exist")
    parser.add_argument("--storage", choices=("mcap", "sqlite3"), default="mcap", help="default: mcap")
    parser.add_argument(
        "--compress",
        choices=("zstd", "png", "jpeg"),
        default="",
        help="zstd packs the file; png and jpeg (lossy) write CompressedImage topics, with depth in whole millimetres",
    )


def run(options: argparse.Namespace) -> int:
    """Write the bag and list its topics."""
    recording = recording_from(options)
    frames = progress((recording.colour_frames or recording.frames)(), recording.length, recording.name)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the unfinished bag is removed
    try:
        with writing_to(options.out.parent):
            counts = write_bag(recording, frames, options.out, options.storage, options.compress)
    finally:
        signal.signal(signal.SIGTERM, previous)
    print(f"Wrote {options.out} from {recording.layout}, for the {recording.mode} node:")
    for topic, count in sorted(counts.items()):
        print(f"{count:8d}  {topic}")
    return 0
