"""Showing a document on the terminal, as JSON, or in a report."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.table import Table as RichTable
from rich.text import Text

from symdeg.cli.ending import ARGUMENTS
from symdeg.data.writing import check_writable, write_atomically
from symdeg.errors import DataError
from symdeg.progress import printable, progress
from symdeg.report.document import Document, Table, collecting, plain

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Report = Annotated[Path | None, typer.Option(help="Also write an HTML report to this file.", metavar="FILE.html")]


def check_target(target: Path | None, *sources: str | Path | None) -> None:
    """Refuse, before any work, a file that can't be written or that is an input."""
    if target is None:
        return
    check_writable(target)
    for source in filter(None, sources):
        if len(str(source)) < 255 and target.resolve() == Path(source).resolve():
            raise DataError(f"Writing {target} would overwrite another file of this command. Choose another name.")


_GAP = 3  # between columns


def _table(table: Table, width: int) -> RichTable:
    """Lines break between words. Only if the longest words of the columns don't fit side by side is one broken."""
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    columns = [[printable(cell) for cell in column] for column in zip(table.header, *table.rows, strict=True)]
    widths = [max(map(cell_len, column)) for column in columns]
    least = [max((cell_len(word) for cell in column for word in cell.split()), default=0) for column in columns]
    room = width - _GAP * (len(columns) - 1)
    while sum(widths) > room and widths != least:
        widths[max(range(len(widths)), key=lambda k: widths[k] - least[k])] -= 1
    for column, name in enumerate(table.header):
        drawn.add_column(
            Text(printable(name)),
            justify="right" if table.numeric(column) else "left",
            overflow="fold",
            max_width=widths[column] or None,
        )
    for row in table.rows:
        drawn.add_row(*(Text(printable(cell), style=("bold red" if cell == "FAILED" else "")) for cell in row))
    return drawn


def show(document: Document) -> None:
    console = Console(highlight=False, markup=False, emoji=False)

    def say(text: str, style: str = "") -> None:
        console.print(Text(printable(text), style=style), soft_wrap=not console.is_terminal)

    say(document.title, "bold")
    say(" ".join(document.answer) + "\n")
    width = max(len(label) for label, _ in document.figures)
    for label, value in document.figures:
        say(f"  {label:<{width}}  {value}", "bold")
    for warning in document.warnings:
        say(f"\nWarning: {warning}", "yellow")
    for section in (section for section in document.sections if section.brief):
        say(f"\n{section.title}", "bold")
        for paragraph in section.paragraphs:
            say(f"  {paragraph}")
        if section.table is not None:
            console.print(Padding(_table(section.table, console.width - 2), (0, 0, 0, 2), expand=False))


def deliver(
    document: Document, warnings: list[str], as_json: bool, report: Path | None, saved: dict[str, Path] | None = None
) -> None:
    document.warnings[:] = dict.fromkeys([*warnings, *document.warnings])
    if report is not None:
        from symdeg.report.html import html

        with progress() as stage, collecting([]):
            stage("Writing the report")
            write_atomically(report, html(document, shlex.join(["symdeg", *ARGUMENTS])))
    if as_json:
        print(json.dumps(plain({**document.record, "warnings": document.warnings}), indent=2, allow_nan=False))
        return
    show(document)
    for name, file in {**(saved or {}), "report": report}.items():
        if file is not None:
            print(f"\nThe {name} is in {printable(str(file))}.")
