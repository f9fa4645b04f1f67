"""Columns of cells, read as numbers, dates or labels."""

import re
import unicodedata
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from symdeg.data.durations import unit_in_name
from symdeg.data.files.dates import duration, is_date, is_month, parse_dates
from symdeg.data.files.dialect import Dialect
from symdeg.data.readings import plain_label, rank_labels
from symdeg.data.words import option, quoted
from symdeg.errors import DataError

PADDING = " \t\r\n\"'\xa0\u2007\u2009\u202f\u200b\u200e\u200f\u3000\ufeff\x1a"
MISSING = ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "--", "–", "—", ".", "?")
_GAP = "[ '’\xa0\u2009\u202f]"
_UNIT = "(?:[ \xa0\u202f]?(?:%|°[CF]?|h|mm|km)|[ \xa0\u202f][A-Za-zµΩ]{1,8})"
_FULL_WIDTH = "[０-９．，＋－]+"
_MARKS = {".": "point", ",": "comma"}
_SAMPLE = 400


def _spelling(mark: str) -> str:
    """A number with this decimal mark, whose thousands may be set off by the other mark or a gap."""
    other = "," if mark == "." else "[.]"
    integer = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{other}|{_GAP})[0-9]{{3}})+)"
    return rf"(?:[-+−–]?(?:{integer}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+−]?[0-9]+)?)"


BOUND = "(?:[<>]=?|[≤≥]) ?"
_NUMBER = re.compile(f"(?:{BOUND})?(?:{_spelling('.')}|{_spelling(',')}){_UNIT}?")


def kind_of(cell: str) -> str:
    """One of "empty", "number", "date" and "text"."""
    cell = cell.strip(PADDING)
    if re.fullmatch(_FULL_WIDTH, cell):
        cell = unicodedata.normalize("NFKC", cell)
    if cell.lower() in MISSING:
        return "empty"
    return "number" if _NUMBER.fullmatch(cell) else "date" if is_date(cell) else "text"


def as_text(cell: object) -> str:
    """A typed cell as text. The exponent keeps 1.234 from being read as a thousand."""
    if isinstance(cell, float | np.floating) and np.isfinite(cell):
        text = str(int(cell)) if float(cell).is_integer() else str(cell)
        return text + "e0" if re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{3}", text) else text
    if hasattr(cell, "total_seconds") and cell == cell:
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else str(cell)


def _mask(flags: pa.Array) -> np.ndarray:
    return pc.fill_null(flags, False).to_numpy(zero_copy_only=False)


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return _mask(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def typed_cells(cells: list[object]) -> pa.Array:
    """A column of numbers if it holds nothing else, or else of text."""
    if all(type(cell) is float or (isinstance(cell, str) and not cell) for cell in cells):
        return pa.array([None if cell == "" else cell for cell in cells], pa.float64())
    return pa.array([as_text(cell) for cell in cells], pa.string())


class Column:
    """A named column of an Arrow table. `rows` are the numbers that a spreadsheet would show."""

    def __init__(self, name: str, cells: pa.ChunkedArray, rows: np.ndarray, dialect: Dialect) -> None:
        kinds = pa.types.is_integer, pa.types.is_float64, pa.types.is_timestamp, pa.types.is_date, pa.types.is_duration
        self.typed = any(is_kind(cells.type) for is_kind in kinds)
        if not self.typed:  # single precision too: by way of its shortest text, 0.47 stays 0.47
            try:
                cells = cells.cast(pa.string())
            except pa.ArrowException:
                cells = pa.chunked_array([[as_text(cell) for cell in cells.to_pylist()]], pa.string())
        self.name, self.cells, self.rows, self.dialect = name, cells, rows, dialect
        self._suffix = ""

    def cell(self, entry: int) -> str:
        return as_text(self.cells[int(entry)].as_py()).strip(PADDING)

    def place(self, entry: int) -> str:
        return f"{quoted(self.cell(entry))} in row {self.rows[entry]} of column {quoted(self.name)}"

    @cached_property
    def _text(self) -> pa.ChunkedArray:
        """The trimmed cells, null where missing."""
        text = pc.utf8_trim(self.cells, PADDING)
        return pc.if_else(pc.is_in(pc.ascii_lower(text), pa.array(MISSING)), None, text)

    @cached_property
    def sample(self) -> list[str]:
        """Cells from all along the column, none of them missing."""

        def spread(cells: pa.ChunkedArray) -> list[str]:
            picked = cells.take(np.linspace(0, len(cells) - 1, min(len(cells), _SAMPLE)).astype(int)).to_pylist()
            return [cell.strip(PADDING) for cell in picked if cell and cell.strip(PADDING).lower() not in MISSING]

        return [] if self.typed else spread(self.cells) or spread(self._text.drop_null())

    @cached_property
    def kind(self) -> str:
        """What most cells are: "number", "date" (or duration), "text", or "empty" if there are none."""
        if self.typed:
            kind = "date" if pa.types.is_temporal(self.cells.type) else "number"
            return "empty" if self.cells.null_count == len(self.cells) else kind
        kinds = [kind_of(cell) for cell in self.sample[:: len(self.sample) // 50 + 1]]
        return max(("number", "date", "text"), key=kinds.count) if kinds else "empty"

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that the sample proves."""
        text = "\n".join(self.sample if self.kind == "number" else [])
        # A mark can't set off thousands if it follows 0 or the other mark, or if not exactly three digits follow it.
        proof = (
            r"(?m)^[-+−]?(?:0?|[0-9]{{4,}}|[0-9]+[{1}][0-9{1}]+)[{0}][0-9]|[{0}](?:[0-9]{{1,2}}\b|[0-9]{{3}}[0-9eE])"
        )
        return {mark for mark, other in (".,", ",.") if re.search(proof.format(mark, other), text)}

    @cached_property
    def _parsed(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The numbers, and the cells that are neither readable nor missing."""
        cells = self.cells
        if self.typed and self.kind == "date":
            cells = cells.cast(pa.timestamp("us") if self.calendar else pa.duration("us"), safe=False).cast(pa.int64())
            return cells.cast(pa.float64(), safe=False).to_numpy(), None
        if self.kind == "date":
            numbers = self.converted(self._microseconds)
            return numbers, np.isnan(numbers) & self.filled
        if self.typed or self._mark() == "." or not _mask(pc.match_substring(cells, ".")).any():
            try:
                return cells.cast(pa.float64(), safe=False).to_numpy(), None
            except pa.ArrowInvalid:
                pass
        return self._spelt_numbers()

    @property
    def numbers(self) -> np.ndarray:
        """The cells as numbers, or as microseconds if they are dates; NaN where missing or unreadable."""
        return self._parsed[0]

    @property
    def unreadable(self) -> np.ndarray:
        return np.zeros(len(self.rows), dtype=bool) if self._parsed[1] is None else self._parsed[1]

    @property
    def filled(self) -> np.ndarray:
        return _mask(pc.is_valid(self.cells if self.typed else self._text))

    @property
    def suffix(self) -> str:
        """The unit of measure that follows the numbers, if they have one."""
        return self._suffix if len(self.numbers) else ""

    @cached_property
    def calendar(self) -> bool:
        """Are these dates, and not durations?"""
        if self.kind != "date" or self.typed:
            return self.kind == "date" and not pa.types.is_duration(self.cells.type)
        return 2 * sum(np.isnan(duration(cell)) for cell in self.sample) >= len(self.sample)

    @cached_property
    def months(self) -> bool:
        """Are these dates without a day?"""
        dates = [cell for cell in self.sample if kind_of(cell) == "date"] if self.kind == "date" else []
        return bool(dates) and all(map(is_month, dates))

    def converted(self, convert: Callable[[list[str]], np.ndarray]) -> np.ndarray:
        """A number for each cell of text, from those of the distinct cells; NaN where missing."""
        coded = self._text.combine_chunks().dictionary_encode()
        return np.append(convert(coded.dictionary.to_pylist()), np.nan)[pc.fill_null(coded.indices, -1).to_numpy()]

    def _microseconds(self, texts: list[str]) -> np.ndarray:
        if self.calendar:
            return parse_dates(texts, self.name, self.dialect)
        leading = "minutes" if unit_in_name(self.name) == "minutes" or "mm:ss" in self.name.lower() else "hours"
        if short := next((text for text in texts if re.fullmatch("[0-9]+:[0-9]+", text)), None):
            following = "seconds" if leading == "minutes" else "minutes"
            self.dialect.note(f"Times such as {quoted(short)} were read as {leading} and {following}.")
        return np.array([duration(text, leading) for text in texts])

    def _mark(self) -> str | None:
        """The decimal mark for a cell such as 1,234 that either would fit."""
        marks = self.marks or self.dialect.marks
        if self.dialect.decimal or len(marks) == 1:
            return self.dialect.decimal or min(marks)
        return None if marks or any("," in cell for cell in self.sample) else self.dialect.usual_mark

    def _spelt_numbers(self) -> tuple[np.ndarray, np.ndarray]:
        text, mark = self._text, self._mark()
        present = _mask(pc.is_valid(text))
        # The common cases, gaps and decimal commas, need no pattern.
        if mark == "." or (mark == "," and not _mask(pc.match_substring(text, ".")).any()):
            try:
                numbers = (pc.replace_substring(text, ",", ".") if mark == "," else text).cast(pa.float64()).to_numpy()
                self._note_mark(mark)
                return numbers, np.zeros(len(text), dtype=bool)
            except pa.ArrowInvalid:
                pass
        text = self._without_unit(pc.if_else(_matches(text, _FULL_WIDTH), pc.utf8_normalize(text, "NFKC"), text))
        readings = {}
        for each in self.dialect.decimal or ".,":
            digits = pc.if_else(_matches(text, _spelling(each)), text, None)
            digits = pc.replace_substring_regex(digits, f"{_GAP}|[{'.,'.replace(each, '')}]", "")
            digits = pc.replace_substring_regex(pc.replace_substring(digits, each, "."), "[−–]", "-")
            readings[each] = digits.cast(pa.float64()).to_numpy()
        numbers = readings[mark or "."]
        for other in readings.values():
            with np.errstate(invalid="ignore"):
                unclear = np.abs(numbers) - np.abs(other) != 0
            unclear &= np.isfinite(numbers) & np.isfinite(other)
            numbers = np.where(np.isnan(numbers), other, numbers)
            if mark:  # among 2.4 and 2.5, a lone 2,543 is more likely a slip than thousands
                unclear &= np.abs(numbers) > np.abs(other)
                largest = np.nanmax(np.abs(numbers[~unclear]), initial=0)
                unclear &= 0 < largest < np.abs(numbers[unclear]).min(initial=np.inf) / 100
            if unclear.any():
                raise DataError(
                    f"{self.place(int(np.argmax(unclear)))} is ambiguous: its mark may be a decimal mark or may set "
                    f"off thousands. Correct the cell, or give the decimal mark, '.' or ',', with {option('decimal')}."
                )
        self._note_mark(mark)
        return numbers, np.isnan(numbers) & present

    def _note_mark(self, mark: str | None) -> None:
        if mark == "," or (mark and any("," in cell for cell in self.sample)):
            self.dialect.note(f"Numbers were read with a decimal {_MARKS[mark]}.")

    def _without_unit(self, text: pa.ChunkedArray) -> pa.ChunkedArray:
        """Take off a unit of measure, such as the h of "250 h", that the cells have in common."""
        found = pc.extract_regex(text, f"^(?:{_spelling('.')}|{_spelling(',')})(?P<unit>{_UNIT})$").drop_null()
        units = {unit.strip(PADDING) for unit in pc.unique(pc.struct_field(found, "unit")).to_pylist()}
        if len(units) != 1 or 2 * len(found) < len(text) - text.null_count:
            return text
        self._suffix = units.pop()
        self.dialect.note(f"The {quoted(self._suffix)} after the numbers of column {quoted(self.name)} was left off.")
        return pc.replace_substring_regex(text, f"{_UNIT}$", "")

    @cached_property
    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct labels in natural order, and each cell's place among them: -1 if it is empty."""
        coded = self.cells.combine_chunks().dictionary_encode()
        distinct = coded.dictionary
        integers = pa.types.is_integer(distinct.type) or (not self.typed and _matches(distinct, _INTEGER).all())
        if integers and distinct.type != pa.uint64():
            labels, places = np.unique(distinct.cast(pa.int64()).to_numpy(), return_inverse=True)
        else:
            given = [_label(cell) for cell in distinct.to_pylist()]
            places = np.full(len(given), -1)
            labels, places[[label is not None for label in given]] = rank_labels([g for g in given if g is not None])
        return labels, np.append(places, -1)[pc.fill_null(coded.indices, -1).to_numpy()]


_INTEGER = "0|-?[1-9][0-9]{0,17}"


def _label(cell: object) -> int | float | str | None:
    """Text is a number only where nothing is lost: 007 and 1.10 stay text."""
    if not isinstance(cell, str):
        return plain_label(cell)
    text = " ".join(unicodedata.normalize("NFC", cell).strip(PADDING).split())
    integer = re.fullmatch(rf"({_INTEGER})(?:[.,]00?)?", text)
    return int(integer[1]) if integer else None if text in ("", "nan", "NaN", "<NA>", "#N/A") else text
