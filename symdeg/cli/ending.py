"""How a command ends when it is interrupted, can't write, or fails. The status 1 is kept for a false claim."""

import errno
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from symdeg.errors import SymdegError
from symdeg.interrupt import INTERRUPTED, IS_COMMAND, leave_at_once
from symdeg.progress import printable

REFUSED, FAULT, PIPE_CLOSED = 2, 70, 141

ARGUMENTS: list[str] = []
"""Those of the running command, for the report that says how to reproduce it."""


class _Ended(BaseException):
    """Typer and Rich would turn an OSError or a KeyboardInterrupt into the status 1, but they let this pass."""


class _Stream:
    """Standard output or error, which tells `failed` when it can't be written."""

    def __init__(self, stream: TextIO | None, failed: Callable[[OSError], None]) -> None:
        self._stream, self._failed = stream or open(os.devnull, "w"), failed  # noqa: SIM115
        if hasattr(self._stream, "reconfigure"):  # a terminal that lacks a letter must not cost the result
            self._stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":  # Typer would write to it directly
            raise AttributeError(name)
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._watched():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._watched():
            self._stream.flush()

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except OSError as reason:
            with suppress(OSError), open(os.devnull, "w") as nowhere:  # Python flushes once more as it exits
                os.dup2(nowhere.fileno(), self._stream.fileno())
            self._failed(reason)


def run(command: Callable[[], object]) -> int | str | None:
    """Run the command, and return its exit status."""
    ended: list[int] = []  # kept apart from the exception, which a library may swallow or replace

    def end(status: int) -> None:
        ended.append(status)
        raise _Ended

    def unwritable(reason: OSError) -> None:
        if reason.errno != errno.EPIPE:
            print(f"symdeg: Can't write the output: {reason.strerror}. Send it to another place.", file=sys.stderr)
        end(PIPE_CLOSED if reason.errno == errno.EPIPE else REFUSED)

    output, errors = _Stream(sys.stdout, unwritable), _Stream(sys.stderr, lambda _: None)
    status: int | str | None = 0
    with redirect_stdout(output), redirect_stderr(errors), suppress(_Ended):  # type: ignore[type-var]
        try:
            with _on_interrupt(lambda: leave_at_once() if ended else end(INTERRUPTED)):
                command()
        except SystemExit as stop:
            status = stop.code
        except SymdegError as refusal:
            print(f"symdeg: {printable(str(refusal))}", file=sys.stderr)
            status = REFUSED
        except Exception:
            if not ended:
                traceback.print_exc()
            status = FAULT
        output.flush()
    errors.flush()
    return ended[0] if ended else status


@contextmanager
def starting() -> Iterator[None]:
    """While a command's modules are imported, Ctrl-C ends the program at once, as it does before `run`."""
    previous = signal.getsignal(signal.SIGINT)
    if not (IS_COMMAND and callable(previous)):
        yield
        return
    signal.signal(signal.SIGINT, leave_at_once)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def _on_interrupt(action: Callable[[], None]) -> Iterator[None]:
    previous = signal.getsignal(signal.SIGINT)
    usual = previous in (signal.default_int_handler, leave_at_once)  # a job in the background ignores Ctrl-C
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: action())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
