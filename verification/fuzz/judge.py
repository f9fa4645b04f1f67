"""What counts as a fault: any exception but ours, a hang, or a sign that the input was run."""

import signal
import traceback
import warnings
from collections.abc import Callable

LIMIT = 5.0  # CPU seconds for one input
CANARY = "canary"
"""A word that the inputs use, and that must never reach Python's compiler."""
_ESCAPES = ("os.system", "os.exec", "os.posix_spawn", "subprocess.Popen", "socket.connect", "pickle.find_class")
_signs: list[str] = []


class _Hang(BaseException):
    """Not an Exception, so that no handler swallows it."""


def audit(event: str, arguments: tuple) -> None:
    """For sys.addaudithook."""
    if event in _ESCAPES or (event == "compile" and CANARY in str(arguments[0])):
        _signs.append(event)


def _interrupt(*_: object) -> None:
    raise _Hang


def verdict(harness: Callable[[bytes], object], data: bytes, limit: float = LIMIT) -> str:
    """One of "result" and "refused", or else the fault and the last line of ours that it passed."""
    from symdeg.errors import SymdegError  # not earlier, since symdeg must be instrumented as it is imported

    _signs.clear()
    previous = signal.signal(signal.SIGPROF, _interrupt)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", RuntimeWarning)
            signal.setitimer(signal.ITIMER_PROF, limit, 0.5)
            try:
                harness(data)
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
        outcome = "result"
    except SymdegError:
        outcome = "refused"
    except (Exception, _Hang) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "/symdeg/" in frame.filename]
        where = f" at {frames[-1].filename.rpartition('/symdeg/')[2]}:{frames[-1].lineno}" if frames else ""
        outcome = type(error).__name__.lstrip("_") + where
    finally:
        signal.signal(signal.SIGPROF, previous)
    return f"Code was run ({_signs[0]})" if _signs else outcome
