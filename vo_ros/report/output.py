"""Writing where the user said to."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vo_ros.errors import InputError


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Make a folder, and turn a failure to write in it, such as a full disk, into one message."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        where = error.filename or folder
        raise InputError(f"{where} cannot be written ({error.strerror}); make room or choose another --out") from None
