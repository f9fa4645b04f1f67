"""The parts that the documents of plans and policies share."""

from collections.abc import Iterable
from contextlib import suppress
from functools import reduce
from typing import Any

from symdeg.data import Paths
from symdeg.data.words import counted
from symdeg.errors import SymdegError
from symdeg.inference.diagnostics import unmodelled_differences
from symdeg.inference.empirical.process import EmpiricalProcess
from symdeg.inference.result import Fit
from symdeg.numeric import Array
from symdeg.report.document import Section, parameter_table
from symdeg.symbolic.formula import Formula

_IN_PYTHON = {
    "See symdeg.compare.": "Try a model with a random effect, such as --model gamma-random.",
    "; uncertainty() says how far off it may be": "",
    "give max_duration": "shorten the test with --max-duration",
    "give middle=0.2": "give --middle 0.2",
}
"""What a note tells a programmer, and what stands for that in a document."""


def worded(notes: Iterable[str]) -> list[str]:
    return [reduce(lambda text, pair: text.replace(*pair), _IN_PYTHON.items(), note) for note in notes]


def fit_warnings(decision: Any) -> list[str]:
    """About the fit, which may have been saved and so have raised no warning here."""
    return worded([*decision.fit.warnings, *unmodelled_differences(decision.fit)] if decision.fit else [])


def paths_of(decision: Any) -> Paths | None:
    pilot = decision.fit or decision.model
    return pilot.paths if isinstance(pilot, Fit | EmpiricalProcess) and isinstance(pilot.paths, Paths) else None


def formulas_section(decision: Any, *, numbers: bool = False) -> Section:
    """In symbols, or with the decision's `numbers` put in."""

    def formulas() -> list[tuple[str, Formula]]:
        with suppress(SymdegError):
            return [
                (name.replace("_", " ").capitalize(), own if numbers else Formula(name, own.derivation))
                for name, own in decision.formulas.items()
            ]
        return []

    return Section("Formulas", formulas=formulas, brief=False)


def percent(shares: Array) -> list[str]:
    return [f"{100 * share:.2f}%" for share in shares]


def basis(decision: Any, costs: str) -> Section:
    fit = decision.fit
    if fit is None:
        return Section("Costs and model", [costs, f"The model is {decision.model!r}."])
    way = "fall" if fit.paths.direction == "falling" else "rise"
    signal = "the logarithm of the reading" if fit.paths.transform else "the reading"
    words = (
        f"The model is {fit.name}, fitted to {counted(fit.paths.n_units, 'unit')}. Degradation is the {way} in {signal}"
    )
    paragraphs = [costs, " ".join([f"{words} since the unit's start.", *fit.paths.notes])]
    return Section("Costs and model", paragraphs, parameter_table(fit.params, fit.se))
