"""Find the header and the first row of data among the top rows of a sheet or a text file."""

from collections import Counter
from statistics import median_low

from symdeg.data.files.cells import PADDING, kind_of
from symdeg.data.files.dates import TIME_FORMS
from symdeg.data.files.dialect import Dialect
from symdeg.data.files.names import is_unit_title
from symdeg.data.words import counted, quoted
from symdeg.errors import DataError

HEAD_ROWS = 200
MAX_COLUMNS = 20_000
_FIGURES = ("number", "date")


def distinct_names(names: list[str]) -> list[str]:
    """Trimmed names, none empty and no two alike."""
    taken: dict[str, None] = {}
    copies = Counter[str]()
    for position, given in enumerate(names, 1):
        name = stem = " ".join(given.strip(PADDING + "#").split()) or f"column {position}"
        while name in taken:
            copies[stem] += 1
            name = f"{stem} ({copies[stem] + 1})"
        taken[name] = None
    return list(taken)


def check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise DataError(
            f"The table has {width} columns, and the limit is {MAX_COLUMNS}. Save it in long form: "
            "one row for each reading, with columns for unit, time and value."
        )


def holds_figures(head: list[list[str]]) -> bool:
    """Are there at least two rows with two numbers or dates each?"""
    return sum(sum(kind_of(cell) in _FIGURES for cell in row[:50]) >= 2 for row in head) >= 2


def find_header(head: list[list[str]], dialect: Dialect) -> tuple[list[str], int]:
    """The cells of the header (none if there is no header), and the index of the row where the data begin."""
    check_width(max(map(len, head), default=0))
    kinds = [{at: kind for at, cell in enumerate(row[:50]) if (kind := kind_of(cell)) != "empty"} for row in head]
    figures = [sum(kind in _FIGURES for kind in row.values()) for row in kinds]
    body = [row for row, count in zip(kinds, figures, strict=True) if count >= dialect.figures]
    if not body:
        rows = [(at, " ".join(row)) for at, row in enumerate(head, 1) if any(map(str.isdigit, "".join(row[:50])))]
        example = f" Row {rows[-1][0]} holds {quoted(rows[-1][1])}. {TIME_FORMS}" if len(rows) > 1 else ""
        raise DataError(
            "No readings were found: no row near the top has both a time and a value. The table needs a header, "
            f"then one row for each reading (unit, time, value) or one column for each unit.{example}"
        )
    body = body[len(body) // 2 :]
    tally = Counter((at, kind in _FIGURES) for row in body for at, kind in row.items())
    numeric = {at for at, _ in tally if tally[at, True] > tally[at, False]}
    width, left = median_low(map(len, body)), min(map(min, body))

    def is_data(index: int) -> bool:
        row = kinds[index]
        # A header of numbers has a title such as "unit" in its corner, or nothing.
        corner = "".join(head[index][left : left + 1]).strip(PADDING)
        titled = is_unit_title(corner) or (not corner and not any(figures[:index]) and len(row) == width - 1)
        return figures[index] >= dialect.figures and not titled and all(row.get(at) != "text" for at in numeric)

    data = [index for index in range(len(head)) if is_data(index)]
    first = next((index for index in data if len(kinds[index]) >= width), data[0] if data else len(head) - 1)
    # The header is the fullest row above the data. Of equals, it is the top one of the block nearest to them.
    blocks = [sum(not row for row in kinds[:index]) for index in range(first)]
    above = [index for index in range(first) if not is_data(index) and len(kinds[index]) >= max(2, width / 2)]
    header = max(above, key=lambda i: (min(len(kinds[i]), width), -figures[i], blocks[i], -i), default=None)
    if header is None:
        begin = next(index for index, count in enumerate(figures) if count >= dialect.figures)
        dialect.note("The table has no header, so its columns are called 'column 1', 'column 2' and so on.")
    names, begin = ([], begin) if header is None else (list(head[header]), header + 1)
    if titles := [index for index in range(begin - bool(names)) if kinds[index]]:
        text = " ".join(cell.strip() for cell in head[titles[0]] if cell.strip())
        dialect.note(f"Skipped {counted(len(titles), 'row')} above the table, beginning with {quoted(text)}.")
    while names and begin < first and not figures[begin]:  # a second line of the header, such as units of measure
        for at, cell in enumerate(head[begin][: len(names)]):
            if kind_of(cell) == "text":
                names[at] = f"{names[at]} {cell}"
                dialect.note(f"Row {begin + 1} was taken as part of the header.")
        begin += 1
    return names, begin
