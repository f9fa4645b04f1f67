"""Readings that are only bounds, such as >90 or <0.5."""

import numpy as np
import pyarrow.compute as pc

from symdeg.data.files.cells import BOUND, PADDING, Column


def without_bounds(column: Column) -> tuple[Column, np.ndarray | None]:
    """The column without the signs, and 1 where the true value is above the number, -1 where below, and else 0."""
    if column.typed or not column.unreadable.any():
        return column, None
    text = pc.utf8_trim(column.cells, PADDING)
    above, below = (
        pc.fill_null(pc.match_substring_regex(text, f"^[{signs}]"), False).to_numpy(zero_copy_only=False)
        for signs in (">≥", "<≤")
    )
    bare = Column(column.name, pc.replace_substring_regex(text, f"^{BOUND}", ""), column.rows, column.dialect)
    sides = (above.astype(np.int8) - below) * (column.unreadable & ~np.isnan(bare.numbers))
    if not sides.any():
        return column, None
    return Column(column.name, pc.if_else(sides != 0, bare.cells, text), column.rows, column.dialect), sides
