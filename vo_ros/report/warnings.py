"""Keep one warning of each kind, for a run's summary and page."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

_MOST_KINDS = 30


def kind_of(warning: str) -> str:
    """Return what warnings share that differ only in their numbers."""
    return re.sub(r"[-+.]?\d[\d.e+-]*", "", warning)


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.by_kind: dict[str, str] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if len(self.by_kind) < _MOST_KINDS:
            self.by_kind.setdefault(kind_of(record.getMessage()), record.getMessage())


@contextmanager
def collecting_warnings() -> Iterator[dict[str, str]]:
    """Yield a dict that gains the first warning of each kind that the package logs."""
    logger, collector = logging.getLogger("vo_ros"), _Collector()
    logger.addHandler(collector)
    try:
        yield collector.by_kind
    finally:
        logger.removeHandler(collector)
