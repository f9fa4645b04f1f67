"""A paper's formulas, typed as printed and in its own symbols, and what `verify` says of each."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import symdeg as sd
from verification.pages import table

_KEY = """## Formulas

Each is typed as printed, and given to [`sd.verify`](../../docs/own-models.md) with the derived formula. One that \
holds was proved equal, or agrees at every point tried. `--check` fails unless those listed as wrong fail, and hold \
once they are corrected. We read scanned copies, so a small slip may be the scan's."""


class Checked(NamedTuple):
    place: str
    subject: str
    check: sd.Check
    cure: tuple[str, str] | None
    """For a wrong formula, a piece of its text and what should stand there."""
    corrected: sd.Check | None

    def problems(self) -> list[str]:
        if self.corrected is None:
            return [] if self.check.ok else [f"{self.place}: an undeclared difference. {self.check!r}"]
        if self.check.verdict != "failed":
            return [f"{self.place}: declared to be wrong, but {self.check!r}"]
        return [] if self.corrected.ok else [f"{self.place}: the correction doesn't hold. {self.corrected!r}"]


def check(
    place: str,
    subject: str,
    formula: sd.Formula,
    printed: str,
    names: Mapping[str, Any],
    cure: tuple[str, str] | None = None,
    **options: Any,
) -> Checked:
    found = sd.verify(formula, claimed=printed, names=names, **options)
    corrected = cure and sd.verify(formula, claimed=printed.replace(*cure), names=names, **options)
    return Checked(place, subject, found, cure, corrected)


def _verdict(check: sd.Check) -> str:
    return "holds" if check.ok else f"**{check.verdict}**"


def section(formulas: Sequence[Checked]) -> str:
    rows = [[one.place, one.subject, f"`{one.check.claimed}`", _verdict(one.check)] for one in formulas]
    wrong = [
        f"- **{one.place}, {one.subject}.** {' '.join(filter(None, (one.check.how, one.check.diagnosis)))} "
        f"With `{one.cure[1]}` for `{one.cure[0]}` it {_verdict(one.corrected)}."
        for one in formulas
        if one.cure and one.corrected
    ]
    return "\n\n".join(filter(None, (_KEY, table(["Place", "Subject", "As typed", "Verdict"], rows), "\n".join(wrong))))
