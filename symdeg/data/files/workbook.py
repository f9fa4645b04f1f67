"""A sheet of an Excel or OpenDocument workbook."""

import re
import zipfile
from itertools import compress
from operator import methodcaller
from typing import IO, Any

import numpy as np
import pyarrow as pa

from symdeg.data.files.cells import Dialect, as_text
from symdeg.data.files.header import HEAD_ROWS, distinct_names, find_header, holds_figures
from symdeg.data.files.text import Block
from symdeg.data.words import listed, option, quoted
from symdeg.errors import DataError

MAX_UNPACKED = 1 << 30
MAX_CELLS, MAX_EMPTY = 50_000_000, 10_000_000
_FILLED = rb'"[^>]*(?<!/)>\s*<[^/]'  # what follows the place of a cell that holds more than a format


def sheet_block(file: IO[bytes], dialect: Dialect, sheet: str | int | None) -> Block:
    try:
        rows = _rows(file, dialect, sheet)
    except (DataError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # the Rust library reports some damage by a panic, which is no Exception
        raise DataError(
            f"The file can't be read as a workbook ({quoted(error)}). If it is an archive, unpack it; if it is "
            "damaged or has a password, save the sheet again as .xlsx or CSV."
        ) from None
    header, begin = find_header(_head(rows), dialect)
    names = distinct_names(header or [""] * len(rows[0]))
    kept = np.fromiter(map(methodcaller("count", ""), rows[begin:]), int) < len(names)
    if (empty := np.count_nonzero(~kept)) > HEAD_ROWS:  # one stray cell at the foot of a sheet brings a million
        dialect.note(f"Skipped {empty} empty rows.")
    else:
        kept[:] = True
    body = list(compress(rows[begin:], kept))
    columns = {name: typed_cells([row[at] for row in body]) for at, name in enumerate(names)}
    return pa.table(columns), begin + 1 + np.flatnonzero(kept)


def typed_cells(cells: list[Any]) -> pa.Array:
    """A column of numbers if it holds nothing else, or else of text."""
    if all(type(cell) is float or (isinstance(cell, str) and not cell) for cell in cells):
        return pa.array([None if cell == "" else cell for cell in cells], pa.float64())
    return pa.array([as_text(cell) for cell in cells], pa.string())


def _head(rows: list[list[Any]]) -> list[list[str]]:
    return [[as_text(cell) for cell in row] for row in rows[:HEAD_ROWS]]


def _rows(file: IO[bytes], dialect: Dialect, sheet: str | int | None) -> list[list[Any]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    _look_over(file, dialect)
    file.seek(0)
    book = CalamineWorkbook.from_filelike(file)
    names = [entry.name for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
    if sheet is not None:
        known = {str(place): name for place, name in enumerate(names, 1)}
        known |= {name.strip().casefold(): name for name in names}
        if (name := known.get(str(sheet).strip().casefold())) is None:
            raise DataError(f"There is no sheet {quoted(sheet)}. Give {option('sheet')} one of {_all(names)}.")
        names = [name]
    sheets = {name: book.get_sheet_by_name(name) for name in names}
    filled = [name for name in names if holds_figures(_head(sheets[name].to_python(nrows=HEAD_ROWS)))] or names[:1]
    if len(filled) > 1:
        raise DataError(f"Several sheets hold numbers: {_all(filled)}. Choose one with {option('sheet')}.")
    dialect.note(f"Read sheet {quoted(filled[0])}.")
    return sheets[filled[0]].to_python(skip_empty_area=False)


def _all(names: list[str]) -> str:
    return listed(map(quoted, names), len(names), 10)


def _look_over(file: IO[bytes], dialect: Dialect) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell in a far corner would exhaust the memory."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
            raise DataError("The workbook unpacks to more than the limit of 1 GiB. Save the sheet as CSV.")
        for member in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                continue
            content = archive.read(member)
            if b' t="e"' in content:  # the library gives these as empty
                dialect.note("The workbook has cells with an error such as #DIV/0!. Any in the table count as empty.")
            columns = re.findall(rb' r="([A-Z]{1,3})[0-9]+' + _FILLED, content)
            letters = max(set(columns), key=lambda s: (len(s), s), default=b"A")
            width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
            height = max(map(int, re.findall(rb' r="[A-Z]{1,3}([0-9]{1,9})' + _FILLED, content)), default=0)
            if width * height > min(MAX_CELLS, MAX_EMPTY + len(columns)):
                raise DataError(
                    f"A sheet reaches to column {letters.decode()} and row {height}, beyond the limit of {MAX_CELLS} "
                    f"cells, or of {MAX_EMPTY} empty ones. Delete stray cells far from the table, or save it as CSV."
                )
