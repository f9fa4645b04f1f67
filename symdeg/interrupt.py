"""The command's start-up: Ctrl-C, and the garbage collector.

Python imports the package and Typer before the command's first line runs. So this module is imported first, and acts
only if the program is the command.
"""

import atexit
import gc
import os
import signal
import sys
from pathlib import Path

INTERRUPTED = 130


def _is_command() -> bool:
    program, *arguments = getattr(sys, "argv", None) or [""]
    if program == "-m":  # Python is still looking for the module, whose name stands just before the arguments
        return sys.orig_argv[-len(arguments) - 1] in ("symdeg", "-msymdeg")
    return Path(program).name in ("symdeg", "symdeg.exe")


def leave_at_once(*_: object) -> None:
    """Nothing has been written yet, and an exception in the middle of an import may come out as any other."""
    os._exit(INTERRUPTED)


IS_COMMAND = _is_command()
if IS_COMMAND and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, leave_at_once)
if IS_COMMAND:  # SymPy makes millions of small objects that last, and searching them takes a seventh of the time
    gc.set_threshold(100_000, 50, 50)
    atexit.register(gc.freeze)
