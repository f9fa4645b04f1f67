"""From paths and a threshold to a lifetime, its bound, and everything that a reader needs in order to trust it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from symdeg.checks.verdict import Check, verify
from symdeg.data import Paths
from symdeg.errors import DataError, ModelError, NotAvailableError, SymdegError
from symdeg.inference import checking, comparison
from symdeg.inference.empirical.process import EmpiricalProcess
from symdeg.inference.fitting import quiet_fit
from symdeg.inference.intervals.methods import OPTIONS
from symdeg.inference.result import Fit
from symdeg.models.process import Process
from symdeg.report.document import collecting, number

_RIVAL = 4.0  # a model within this much AIC of the best is not ruled out
_SHOWN = 8


@dataclass(frozen=True)
class Question:
    paths: Paths
    threshold: Any
    model: str | Process | None = None
    method: str = "ml"
    link: str | None = None
    use_stress: float | None = None
    level: float = 0.9
    interval: str = "auto"
    seed: int = 0
    time_unit: str = ""


@dataclass
class Analysis:
    question: Question
    fit: Fit | None
    """None for the empirical process."""
    life: Any
    estimates: dict[str, float] = field(default_factory=dict)
    """The "b10", the "median" and the "mean" life."""
    intervals: list[Any] = field(default_factory=list)
    """For B10: the chosen method's first, and then Wald's."""
    check: Check | None = None
    findings: list[checking.Finding] = field(default_factory=list)
    ranking: list[tuple[Fit, float]] = field(default_factory=list)
    """The best fits, each with its B10."""
    left_out: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def analyze(question: Question, progress: Callable[[str], Any] = lambda stage: None) -> Analysis:
    _check(question)
    warnings: list[str] = []
    with collecting(warnings):
        analysis = _empirical(question) if question.model == "empirical" else _parametric(question, progress)
        progress("Finding the interval")
        _summarise(analysis)
        if analysis.fit is not None:
            progress("Checking against the reference")
            _verify(analysis)
    analysis.warnings += [message for message in warnings if message not in analysis.warnings]
    return analysis


def _check(question: Question) -> None:
    stress = question.paths.stress
    if not 0 < question.level < 1:
        raise ModelError(f"The level is {question.level:g}. Give one between 0 and 1, such as 0.9.")
    if question.link is None and stress is not None and np.ptp(stress) > 0:
        raise DataError(
            f"The readings were taken at several values of {question.paths.names['stress']!r}. Give --link arrhenius, "
            "power or exponential and the --use-stress, or --stress none if that column is no stress."
        )
    if (question.link is None) != (question.use_stress is None):
        raise ModelError(
            "--link and --use-stress go together: the link carries the life to the stress in use. Give both."
        )
    if question.model == "empirical" and question.link:
        raise ModelError("The empirical process has no stress link. Leave out --model, or analyze each stress alone.")
    if question.model == "empirical" and question.method != "ml":
        raise ModelError("The empirical process estimates no parameters. Leave out --method, or name another --model.")
    if question.interval != "auto" and question.interval not in OPTIONS:
        raise ModelError(f"There is no --interval {question.interval!r:.60}. Use auto or one of {', '.join(OPTIONS)}.")
    if question.model is None and question.method != "ml":
        raise ModelError("Models are chosen by maximum likelihood. Give --model, or leave out --method.")
    if isinstance(question.threshold, str | float):
        question.paths.distances(question.threshold)


def _empirical(question: Question) -> Analysis:
    life = EmpiricalProcess(question.paths).lifetime(question.threshold, rng=question.seed)
    analysis = Analysis(question, None, life)
    # A Wiener fit also takes all steps as alike. Its tests of that stand here, but not its test of their shape.
    with suppress(SymdegError), collecting([]):
        found = checking.findings(quiet_fit(question.paths, "wiener", "ml"), None)
        analysis.findings = [finding for finding in found if finding.check in ("trend", "differences between units")]
    if misfits := [finding.detail for finding in analysis.findings if not finding.ok]:
        analysis.warnings.append(f"The empirical process misfits. {' '.join(misfits)} Leave out --model.")
    return analysis


def _parametric(question: Question, progress: Callable[[str], Any]) -> Analysis:
    paths, threshold, stress = question.paths, question.threshold, question.use_stress

    def ranked() -> tuple[list[Fit], dict[str, str]]:
        return comparison.ranked(paths, link=question.link, progress=lambda name: progress(f"Fitting {name}"))

    fits, left_out = ranked() if question.model is None else ([], {})
    fit = fits[0] if question.model is None else quiet_fit(paths, question.model, question.method, link=question.link)
    analysis = Analysis(question, fit, fit.lifetime(threshold, stress=stress, rng=question.seed), left_out=left_out)
    analysis.warnings += fit.warnings
    if paths.n_units == 1:
        analysis.warnings.append("One unit can't show how units differ. The result takes all units as like this one.")
    progress("Checking the fit")
    with suppress(NotAvailableError):
        analysis.findings = checking.findings(fit, threshold if isinstance(threshold, str | float) else None)
    misfits = [finding.detail for finding in analysis.findings if not finding.ok]
    if question.model is not None and (misfits or fit.warnings):
        with suppress(DataError):
            fits, analysis.left_out = ranked()
    progress("Comparing the models")
    sound = [other for other in fits if not other.warnings][:_SHOWN]
    analysis.ranking = [(other, comparison.b10(other, threshold, stress=stress)) for other in sound]
    analysis.left_out |= {other.name: other.warnings[0] for other in fits if other.warnings}
    if misfits:
        analysis.warnings.append(f"The model {fit.name} misfits. {' '.join(misfits)}")
    if sound and sound[0].name != fit.name:
        best, b10 = analysis.ranking[0]
        comparable = fit.method == "ml" and best.observations == fit.observations
        if not comparable or best.aic < fit.aic:
            reason = f"a better model, by {fit.aic - best.aic:.1f} in AIC" if comparable else "the best model by AIC"
            analysis.warnings.append(
                f"{best.name} is {reason}, and gives a B10 of {number(b10)}. Use --model {best.name}."
            )
    return analysis


def _summarise(analysis: Analysis) -> None:
    question, life = analysis.question, analysis.life
    b10, median = map(float, life.ppf([0.1, 0.5]))
    analysis.estimates = {"b10": b10, "median": median, "mean": np.nan}
    with suppress(NotAvailableError):
        analysis.estimates["mean"] = life.mean()
    options = {"level": question.level, "rng": question.seed}
    try:
        analysis.intervals.append(life.conf_int("ppf", 0.1, method=question.interval, **options))
    except NotAvailableError as reason:
        analysis.warnings.append(f"B10 has no interval. {reason}")
    if analysis.fit is not None and analysis.intervals and analysis.intervals[0].method != "wald":
        with suppress(SymdegError), collecting([]):
            analysis.intervals.append(life.conf_int("ppf", 0.1, method="wald", **options))
    last = float(question.paths.time.max())
    if np.inf > b10 > 3 * last:
        analysis.warnings.append(
            f"B10 is {number(b10 / last, 2)} times as long as the test. The interval takes the model as right for all "
            "that time, which the readings can't show."
        )
    if analysis.intervals and question.model is None and analysis.fit is not None:
        low, high = analysis.intervals[0]
        rivals = [
            (f.name, b) for f, b in analysis.ranking if f.aic < analysis.fit.aic + _RIVAL and (b < low or b > high)
        ]
        if rivals:
            listed = ", ".join(f"{name} gives {number(value)}" for name, value in rivals)
            analysis.warnings.append(f"Models that fit about as well give a B10 outside the interval: {listed}.")


def _verify(analysis: Analysis) -> None:
    if 0 < analysis.estimates["b10"] < np.inf:
        analysis.check = check = verify(analysis.life, "ppf", 0.1)
        if not check.ok:
            outcome = f"differs from the reference by {check.error:.1e}" if check.decided else "could not be checked"
            analysis.warnings.append(f"The computation of B10 {outcome}. {check.how}")
