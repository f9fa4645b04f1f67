"""Delimited text, a block of rows at a time."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from symdeg.data.files.cells import PADDING, kind_of
from symdeg.data.files.dialect import Dialect
from symdeg.data.files.header import HEAD_ROWS, distinct_names, find_header
from symdeg.data.files.limits import MAX_EMPTY_CELLS
from symdeg.data.words import option, quoted
from symdeg.errors import DataError

MAX_LINE = 1_000_000
_HEAD = 1 << 18
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

Block = tuple[pa.Table, np.ndarray]  # cells, and the row of the file that each comes from


def text_blocks(
    file: IO[bytes], dialect: Dialect, encoding: str | None, separator: str | None, size: int
) -> Iterator[Block]:
    """Tables of text cells, from about `size` characters each."""
    encoding = encoding or _encoding(file, dialect)
    file.seek(0)
    stream = None
    try:
        stream = io.TextIOWrapper(file, encoding)
        pieces = _pieces(stream, max(size, _HEAD))
        top = next(pieces, "").removeprefix("\ufeff")
        lines = list(islice(io.StringIO(top[: 4 * MAX_LINE]), HEAD_ROWS))
        if any("\0" in line for line in lines):
            raise DataError("The file is not text, a workbook or Parquet. Save the table as CSV or .xlsx.")
        separator = separator or _separator(lines, dialect.figures)
        if separator == ";":
            dialect.usual_mark = None
        reader = _split(lines, separator, strict=False)
        head, ends = [], [0]
        for cells in reader:
            head.append(cells)
            ends.append(reader.line_num)
        header, row = find_header(head, dialect)
        names = distinct_names(header or [""] * max(map(len, head[row:])))
        for piece in chain([top[sum(map(len, lines[: ends[row]])) :]], pieces):
            table = _table(piece, separator, names, row)
            yield table, np.arange(row + 1, row + 1 + len(table))
            row += len(table)
    except (UnicodeError, LookupError) as error:
        raise DataError(
            f"The file can't be read as {quoted(encoding)} ({error}). Name its encoding with {option('encoding')}, "
            "or save it as UTF-8."
        ) from None
    except csv.Error as error:
        raise DataError(f"The file is not a readable table ({error}). Check its quotation marks.") from None
    finally:
        if stream is not None and not file.closed:
            stream.detach()  # the file is its opener's to close


def _encoding(file: IO[bytes], dialect: Dialect) -> str:
    block = file.read(1 << 20)
    if marked := next((name for mark, name in _MARKS.items() if block.startswith(mark)), None):
        return marked
    even, odd = block[:2000:2].count(0), block[1:2000:2].count(0)
    if abs(even - odd) > len(block[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block:
            decoder.decode(block)
            block = file.read(1 << 20)
        return "utf-8"
    except UnicodeDecodeError:
        pass
    from charset_normalizer import from_bytes

    # Digits and separators are the same in all code pages, so a wrong guess can only misspell a name.
    sample = b"\n".join(islice((line for line in block.splitlines() if not line.isascii()), 50))
    guesses = from_bytes(sample[:20_000], cp_exclusion=["utf_16", "utf_16_be", "utf_16_le", "cp037", "cp500"])
    best = guesses.best()
    western = best is None or any("cp1252" in g.could_be_from_charset and g.chaos <= best.chaos for g in guesses)
    few = sum(byte > 127 for byte in sample) < len(sample) / 8
    name = "cp1252" if best is None or western or few else best.encoding
    if name == "cp1252" and any(byte in sample for byte in b"\x81\x8d\x8f\x90\x9d"):  # which it leaves undefined
        name = "latin-1"
    dialect.note(f"The text is not UTF-8 and was read as {name}; if names look wrong, set {option('encoding')}.")
    return name


def _pieces(stream: IO[str], size: int) -> Iterator[str]:
    """Runs of whole lines that don't end inside quotation marks."""
    while piece := stream.read(size):
        rest = [stream.readline(MAX_LINE)]
        if len(rest[0]) == MAX_LINE or (len(piece) > MAX_LINE and piece.find("\n", 0, MAX_LINE) < 0):
            raise DataError(f"A line is longer than the limit of {MAX_LINE} characters. Save the table in long form.")
        quotes = piece.count('"') + rest[0].count('"')
        while quotes % 2 and len(rest) < 1000 and rest[-1]:
            rest.append(stream.readline(MAX_LINE))
            quotes += rest[-1].count('"')
        yield piece + "".join(rest)


def _split(lines: Iterable[str], separator: str, strict: bool):  # type: ignore[no-untyped-def]
    lines = (line.replace("\t", " ").strip() if separator == " " else line for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(lines: list[str], least: int) -> str:
    """The separator that cuts the most cells that are whole numbers or dates; spaces if none cuts any."""

    def figures(separator: str) -> int:
        rows = _split((line[:400] for line in lines), separator, strict=False)
        counts = (sum(kind_of(cell) in ("number", "date") for cell in row) for row in rows if len(row) > 1)
        return sum(count for count in counts if count >= least)

    scores = {separator: figures(separator) for separator in "\t;,|"}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else " "


def _table(piece: str, separator: str, names: list[str], row: int) -> pa.Table:
    """Arrow is quick but needs rows of equal length; the csv module takes the rest."""
    if piece.count("\n") * len(names) > MAX_EMPTY_CELLS + len(piece):
        raise DataError(
            f"The table has {len(names)} columns, and its short rows leave more than the limit of "
            f"{MAX_EMPTY_CELLS:,} empty cells. Delete the empty rows and columns, or save it in long form."
        )
    quoting = '"' in piece
    if separator != " ":
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(piece.encode()),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=quoting),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
            # Fewer rows than lines may mean that a stray quotation mark has swallowed some.
            if not quoting or len(table) == piece.count("\n") + (not piece.endswith("\n")):
                return table
        except pa.ArrowInvalid:
            pass
    rows: list[list[str]] = []
    try:
        for cells in _split(io.StringIO(piece), separator, strict=True):
            if any(cell.strip(PADDING) for cell in cells[len(names) :]):
                if any(kind_of(cell) in ("number", "date") for cell in cells):
                    raise DataError(
                        f"Row {row + len(rows) + 1} has {len(cells)} cells, but the table has {len(names)} columns. "
                        f"Put quotation marks round a cell that holds {quoted(separator)}, complete the header, "
                        f"or give the right {option('separator')}."
                    )
                cells = [separator.join(cells)]  # a remark
            rows.append(cells + [""] * (len(names) - len(cells)))
    except csv.Error as error:
        raise DataError(
            f"Row {row + len(rows) + 1} can't be split into cells ({error}). Check its quotation marks."
        ) from None
    return pa.table({name: pa.array([cells[at] for cells in rows], pa.string()) for at, name in enumerate(names)})
