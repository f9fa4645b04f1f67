"""Writing a file so that it is either whole or untouched."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from symdeg.errors import DataError


def write_atomically(file: str | os.PathLike[str], text: str) -> None:
    try:
        target = Path(file).expanduser().resolve()
    except (TypeError, ValueError, OSError, RuntimeError):
        raise DataError(f"{file!r:.80} is no file name. Give a path.") from None
    draft = target.parent / f".symdeg-{secrets.token_hex(8)}"
    try:
        if target.exists() and not target.is_file():
            raise OSError("it is not an ordinary file")
        with draft.open("x", encoding="utf-8", errors="backslashreplace", newline="\n") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as reason:
        raise DataError(
            f"Can't write {file}: {reason.strerror or reason}. Nothing was changed; choose another place."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()
