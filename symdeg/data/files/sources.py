"""Any source, as lists of columns. A file's format is told from its content, not from its name."""

import io
import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from symdeg.data.files.cells import Column, Dialect
from symdeg.data.files.header import check_width, distinct_names
from symdeg.data.files.text import Block, text_blocks
from symdeg.data.files.workbook import sheet_block, typed_cells
from symdeg.data.words import option, quoted, shown
from symdeg.errors import DataError

MAX_BYTES = 2 << 30
_PACKED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(type(source), "read")


def tables(
    source: Any,
    dialect: Dialect,
    *,
    rows: int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> Iterator[list[Column]]:
    """The columns of the source: whole, or in blocks of roughly `rows` rows."""
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(separator), separator)
    if separator is not None and not (isinstance(separator, str) and len(separator) == 1 and separator in "\t;,|: ~^"):
        raise DataError(f"{option('separator')} must be one of , ; | : ~ ^ tab and space, not {quoted(separator)}.")
    try:
        blocks = _file_blocks(source, dialect, rows, sheet, encoding, separator) if is_file(source) else _frame(source)
        if rows is None:
            parts, numbers = zip(*blocks, strict=True)
            blocks = iter([(pa.concat_tables(parts), np.concatenate(numbers))])
            del parts, numbers
        for table, places in blocks:
            check_width(table.num_columns)
            named = zip(distinct_names(table.column_names), table.columns, strict=True)
            columns = [Column(name, cells, places, dialect) for name, cells in named]
            dialect.marks.update(*(column.marks for column in columns[:50]))
            yield columns
    except (OSError, pa.ArrowException) as error:
        cause = getattr(error, "strerror", None) or shown(error)
        name = quoted(Path(source).name or source) if isinstance(source, str | os.PathLike) else "the table"
        raise DataError(f"Can't read {name}: {cause}. Check the path, or save the table again as CSV.") from None


@contextmanager
def _opened(source: Any) -> Iterator[IO[bytes]]:
    if not isinstance(source, str | os.PathLike):
        try:
            content = source.read(MAX_BYTES + 1 if not isinstance(source, io.IOBase) or not source.seekable() else -1)
            yield io.BytesIO(content.encode() if isinstance(content, str) else content)
        except (UnicodeError, io.UnsupportedOperation) as error:
            raise DataError(f"The open file can't be read ({shown(error)}). Give its path.") from None
        return
    if "\0" in str(source):
        raise DataError(f"{quoted(source)} is not a path. Give the name of a file.")
    with open(os.path.expanduser(source), "rb") as file:
        regular = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
        yield file if regular else io.BytesIO(file.read(MAX_BYTES + 1))  # a pipe can't be read twice


def _file_blocks(
    source: Any, dialect: Dialect, rows: int | None, sheet: Any, encoding: str | None, separator: str | None
) -> Iterator[Block]:
    with _opened(source) as file:
        size = file.seek(0, os.SEEK_END)
        if size > MAX_BYTES and (rows is None or isinstance(file, io.BytesIO)):
            raise DataError("The file is larger than the limit of 2 GiB. Give its path to symdeg.data.read_chunks.")
        if size == 0:
            raise DataError("The file is empty. Check that it was saved.")
        file.seek(0)
        magic = file.read(8)
        file.seek(0)
        if magic.startswith(_PACKED):
            raise DataError("The file is compressed. Unpack it first.")
        if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            yield sheet_block(file, dialect, sheet)
        elif sheet is not None:
            raise DataError(f"The file is not a workbook, so it has no sheets. Leave out {option('sheet')}.")
        elif magic.startswith(b"PAR1"):
            yield from _parquet(file, rows)
        else:
            yield from text_blocks(file, dialect, encoding and str(encoding), separator, 16 * (rows or 1 << 18))


def _parquet(file: IO[bytes], rows: int | None) -> Iterator[Block]:
    import pyarrow.parquet

    parquet = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
    if rows is None and 8 * parquet.metadata.num_rows * parquet.metadata.num_columns > 2 * MAX_BYTES:
        raise DataError("The file unpacks to more than the limit of 4 GiB. Use symdeg.data.read_chunks.")
    if parquet.metadata.num_rows == 0:
        raise DataError("The table has no rows. Check that it was saved.")
    names = [name for name in parquet.schema_arrow.names if not name.startswith("__index_level_")]
    row = 1
    for batch in parquet.iter_batches(max(rows or 1 << 20, 20_000), columns=names, use_threads=False):
        yield pa.Table.from_batches([batch]), np.arange(row, row + len(batch))
        row += len(batch)


def _frame(source: Any) -> Iterator[Block]:
    import pandas as pd

    if isinstance(source, Mapping):
        try:
            source = pd.DataFrame(dict(source))
        except (ValueError, TypeError) as error:
            raise DataError(f"The columns don't make a table ({error}). Give sequences of equal length.") from None
    if not isinstance(source, pd.DataFrame):
        raise DataError(
            f"Can't read an object of type {type(source).__name__}. Give a path, an open file or a DataFrame; "
            "for arrays use symdeg.Paths(unit, time, value)."
        )
    columns = [(name, source.iloc[:, at]) for at, name in enumerate(source.columns)]
    for level, name in reversed(list(enumerate(source.index.names))):
        index = source.index.get_level_values(level)
        if (name is not None and name not in source.columns) or (name is None and index.dtype.kind in "fMm"):
            columns.insert(0, ("time" if name is None else name, index))
    arrays = []
    for _, column in columns:
        try:
            arrays.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, OverflowError, UnicodeError):  # mixed types
            arrays.append(typed_cells([ascii(c)[1:-1] if _unspellable(c) else c for c in column.tolist()]))
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name, _ in columns]
    yield pa.table(arrays, names=names), np.arange(1, len(source) + 1)


def _unspellable(cell: object) -> bool:
    return isinstance(cell, str) and any("\ud800" <= letter <= "\udfff" for letter in cell)
