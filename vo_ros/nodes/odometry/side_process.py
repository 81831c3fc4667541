"""Slow work beside a live node. It runs in another process, as a thread would take the interpreter from frames."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cv2


class SideProcess:
    """Runs a module that calls `serve`. One request may wait for it, and a newer one displaces that."""

    def __init__(self, module: str, on_reply: Callable[[Any], None], on_end: Callable[[], None]) -> None:
        """The callbacks run on a thread of this object's. `on_end` is called if the process dies."""
        self._on_reply, self._on_end = on_reply, on_end
        self._waiting: Callable[[], Any] | None = None
        self._changed, self._closed = threading.Condition(), False
        self._process = spawn(module)
        self._thread = threading.Thread(target=self._run, name=module.rpartition(".")[2], daemon=True)
        self._thread.start()

    def offer(self, make_request: Callable[[], Any]) -> None:
        """Queue a request, which is made only when its turn comes, and not on the caller's thread."""
        with self._changed:
            self._waiting = make_request
            self._changed.notify()

    def close(self) -> None:
        """End the process, which holds nothing that needs saving."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        stop(self._process, self._thread)

    def _run(self) -> None:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None and replies is not None
        try:
            while make_request := self._next():
                pickle.dump(make_request(), requests, protocol=5)
                requests.flush()
                self._on_reply(pickle.load(replies))
        except (OSError, EOFError, pickle.UnpicklingError):
            if not self._closed:
                self._on_end()

    def _next(self) -> Callable[[], Any] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed)
            waiting, self._waiting = self._waiting, None
            return None if self._closed else waiting


def spawn(module: str) -> "subprocess.Popen[bytes]":
    """Run a module with pipes. A session of its own keeps Ctrl-C from it, and it ends when its input closes."""
    pipe = subprocess.PIPE
    return subprocess.Popen([sys.executable, "-m", module], stdin=pipe, stdout=pipe, start_new_session=True)


def stop(process: "subprocess.Popen[bytes]", talker: threading.Thread) -> None:
    """End a process, and wait for the thread that talks to it."""
    process.kill()
    talker.join()
    with suppress(BrokenPipeError):
        process.communicate()


def serve(answer: Callable[..., Any]) -> None:
    """In the process: answer each request, which is a tuple of arguments, until the node ends."""
    os.nice(10)  # where cores are few, frames come first
    cv2.setNumThreads(1)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not pass for a reply
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):
        while True:
            pickle.dump(answer(*pickle.load(sys.stdin.buffer)), replies)
            replies.flush()
