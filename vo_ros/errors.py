"""The one error that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, topic or key, the cause and the fix."""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's or a topic's name before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
