"""`Decision`: how every plan and policy states its costs, prints, plots and reports."""

import json
import os
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar

from symdeg.data.writing import check_writable, write_atomically
from symdeg.report.document import Document, collecting, plain
from symdeg.symbolic.pickling import Picklable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Decision(Picklable):
    """What test plans, burn-in policies and maintenance policies have in common.

    A subclass names its costs in `_cost_names`, and gives `_summary`, `notes`, `_draw` and `_document`.
    """

    _cost_names: ClassVar[tuple[str, ...]]
    """Its attributes that hold the costs. A price is `cost_per_<thing>`, and the cost of an event `cost_<event>`."""

    @property
    def costs(self) -> dict[str, float]:
        """The costs that it was chosen for, by the names of their arguments."""
        return {name: getattr(self, name) for name in self._cost_names}

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the result must know."""
        raise NotImplementedError

    def _summary(self) -> list[str]:
        """A title, and then the result in a few lines."""
        raise NotImplementedError

    def _table(self) -> "pd.DataFrame | None":
        """What is printed under the summary, without its index."""
        return None

    def _draw(self, ax: "Axes | None") -> "Axes":
        raise NotImplementedError

    def _document(self, name: str) -> Document:
        """`name` is that of the model or the data."""
        raise NotImplementedError

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw this choice among the others that were open.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on. By default they are new ones.

        Returns
        -------
        Axes
            Those that were drawn on.
        """
        return self._draw(ax)

    def report(self, file: str | os.PathLike[str]) -> None:
        """Write the HTML report that the command writes with `--report`.

        Parameters
        ----------
        file
            The file to write. It needs no other file, and no network.
        """
        from symdeg.report.html import html

        check_writable(file)
        document = self._whole_document()
        with collecting([]):
            write_atomically(file, html(document, ""))

    def to_json(self) -> str:
        """The result as the command prints it with `--json`.

        Returns
        -------
        str
            One JSON object, in which an infinite or missing number is null.
        """
        document = self._whole_document()
        return json.dumps(plain({**document.record, "warnings": document.warnings}), indent=2, allow_nan=False)

    def _whole_document(self) -> Document:
        fit, raised = getattr(self, "fit", None), list[str]()
        with collecting(raised):
            document = self._document("a stated model" if fit is None else f"a fit of {fit.name}")
        document.warnings[:] = dict.fromkeys([*raised, *document.warnings])
        return document

    def _lines(self) -> tuple[list[str], "pd.DataFrame | None"]:
        return [*self._summary(), *(f"Note: {note}" for note in self.notes)], self._table()

    def __repr__(self) -> str:
        lines, table = self._lines()
        return "\n  ".join(lines + ([] if table is None else table.to_string(**_TABLE).splitlines()))

    def _repr_html_(self) -> str:
        (title, *lines), table = self._lines()
        words = f"<p><strong>{escape(title)}</strong><br>{'<br>'.join(map(escape, lines))}</p>"
        return f"<div>{words}{'' if table is None else table.to_html(**_TABLE)}</div>"


_TABLE: dict[str, Any] = {"index": False, "float_format": "{:.6g}".format, "na_rep": "-"}
