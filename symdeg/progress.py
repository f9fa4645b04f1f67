"""One line on a terminal's standard error that says what a long job is doing.

    with progress() as stage:
        for done, part in enumerate(parts):
            stage(f"{done} of {len(parts)} parts")

Nothing shows until the job has taken two seconds, and the line is erased when the job ends. A job inside another
shares the outer job's line and clock.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TextIO

Stage = Callable[[str], object]
"""Is told what the job is doing now. It is cheap enough to call in a loop."""

DELAY = 2.0
"""The seconds after which a job shows its progress."""
_REFRESH = 0.2


def printable(text: str) -> str:
    """With every control character spelt out, so that a name from a file can't steer the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in text)


class _Line(threading.Thread):
    """Drawn by a thread of its own, so that it also appears in the middle of one long computation."""

    def __init__(self, stream: TextIO, text: str) -> None:
        super().__init__(name="symdeg progress", daemon=True)
        self.stream, self.text, self.ended, self.began = stream, text, threading.Event(), time.monotonic()

    def say(self, text: str) -> None:
        self.text = text

    def run(self) -> None:
        drawn, wait = 0, DELAY
        with suppress(OSError, ValueError):  # a terminal that has gone must not cost the result
            while not self.ended.wait(wait):
                text = printable(f"{self.text} ({time.monotonic() - self.began:.0f} s)").replace("\n", " ")
                text = text[: self._width() - 1]  # a line that wraps could not be erased
                drawn, wait = max(drawn, len(text)), _REFRESH
                self._write(f"\r{text:<{drawn}}")
            if drawn:
                self._write(f"\r{' ' * drawn}\r")

    def _write(self, text: str) -> None:
        self.stream.write(text)
        self.stream.flush()

    def _width(self) -> int:
        with suppress(OSError, ValueError, AttributeError):
            return os.get_terminal_size(self.stream.fileno()).columns or 80
        return 80


_shown: ContextVar[_Line | None] = ContextVar("progress", default=None)


_drawing = threading.Lock()


def _on_terminal() -> bool:
    """A worker process leaves the terminal to its parent."""
    if (workers := sys.modules.get("multiprocessing")) is not None and workers.parent_process() is not None:
        return False
    with suppress(OSError, ValueError, AttributeError):
        return sys.stderr.isatty()
    return False


@contextmanager
def progress(text: str = "Working") -> Iterator[Stage]:
    """A function that says what is being done, which is `text` at first."""
    if (outer := _shown.get()) is not None:
        before, outer.text = outer.text, text
        try:
            yield outer.say
        finally:
            outer.text = before
    elif not (_on_terminal() and _drawing.acquire(blocking=False)):  # another thread may have the line
        yield lambda stage: None
    else:
        line = _Line(sys.stderr, text)
        token = _shown.set(line)
        try:
            line.start()
            yield line.say
        finally:
            _shown.reset(token)
            line.ended.set()
            _drawing.release()
            if line.is_alive():
                line.join()
