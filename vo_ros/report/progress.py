"""A progress bar for terminals."""

import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
_CLEAR = "\r\x1b[K"
_WIDTH, _REDRAW_S = 24, 0.1


def progress(items: Iterable[Item], total: int, label: str = "") -> Iterator[Item]:
    """Pass items through, with a bar on standard error if that is a terminal. The bar is wiped at the end."""
    if not sys.stderr.isatty():
        yield from items
        return
    start = drawn = time.monotonic()
    try:
        for done, item in enumerate(items, 1):
            yield item
            if (now := time.monotonic()) - drawn >= _REDRAW_S or done == 1:
                drawn, rate, whole = now, done / max(now - start, 1e-6), max(total, done)
                bar = ("#" * (_WIDTH * done // whole)).ljust(_WIDTH, "-")
                line = f"[{bar}] {done}/{whole}  {rate:.0f} frames/s  {(whole - done) / rate:.0f} s left  {label}"
                # The cursor waits at the start of the line, so that a warning overwrites the bar.
                print(_CLEAR + line[: shutil.get_terminal_size().columns - 1], end="\r", file=sys.stderr, flush=True)
    finally:
        print(_CLEAR, end="", file=sys.stderr, flush=True)
