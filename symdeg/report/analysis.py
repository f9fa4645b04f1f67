"""From paths and a threshold to a lifetime, its bound, and everything that a reader needs in order to trust it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from symdeg.checks.verdict import Check, verify
from symdeg.data import Paths
from symdeg.digits import margin
from symdeg.errors import DataError, ModelError, NotAvailableError, SymdegError
from symdeg.forecast import analysis as forecast
from symdeg.forecast.backtesting import Backtest, tested
from symdeg.forecast.bayesian import NEEDS_MODEL
from symdeg.forecast.destructive import on_best_scale
from symdeg.inference import comparison, diagnostics
from symdeg.inference.comparison import Candidate
from symdeg.inference.empirical.process import EmpiricalProcess
from symdeg.inference.findings import Finding, Outcome, not_run, stress_varies
from symdeg.inference.fitting import failure_times, quiet_fit
from symdeg.inference.intervals.methods import OPTIONS
from symdeg.inference.linking import only_linked
from symdeg.inference.result import Fit
from symdeg.inference.table_lives import b10, is_slow
from symdeg.models.process import Process
from symdeg.models.scales.profiles import Use
from symdeg.models.scales.stress import Links
from symdeg.passage.lifetime import Lifetime
from symdeg.report.document import collecting, estimate, limits, number

_RIVAL = 4.0  # a model within this much AIC of the best is not ruled out
_SHOWN = 5


@dataclass(frozen=True)
class Question:
    paths: Paths
    threshold: Any
    model: str | Process | None = None
    method: str = "ml"
    link: Links | None = None
    use_stress: Use | None = None
    level: float = 0.9
    interval: str = "auto"
    seed: int = 0
    time_unit: str = ""
    effect: Links | None = None
    sampling: Mapping[str, Any] = field(default_factory=dict)
    """The options of a Bayesian fit."""
    failures: Any = None
    """A table of failures: as it was given, and then as the fits take it."""


@dataclass
class Results:
    question: Question
    fit: Fit | None
    """The model that was named, or else the best single one. None for the empirical process."""
    life: Any
    """That of the pool, if there is one."""
    estimates: dict[str, float] = field(default_factory=dict)
    """The "b10", the "median" and the "mean" life."""
    intervals: list[Any] = field(default_factory=list)
    """For B10: the chosen method's first, and then Wald's."""
    check: Check | None = None
    findings: list[Finding] = field(default_factory=list)
    ranking: list[tuple[Candidate, float]] = field(default_factory=list)
    """The best fits, each with its B10."""
    left_out: dict[str, str] = field(default_factory=dict)
    contradicted: int = 0
    """How many of the compared models the data contradict."""
    warnings: list[str] = field(default_factory=list)
    pooled: forecast.Analysis | None = None
    backtest: Backtest | None = None
    remarks: list[str] = field(default_factory=list)
    """What is amiss with the single model, where the answer doesn't rest on it."""
    disagreement: str | None = None
    """A sentence, if the single model's B10 lies outside the pool's interval."""
    set_aside: forecast.Analysis | None = None
    """The pool, if the data contradict it and the single model gives the answer instead."""
    alternative: str | None = None
    """A sentence, if the data of an accelerated test contradict the pool and not the single model."""

    def time(self, life: float) -> str:
        """An estimate of a life as text. It is taken to be as uncertain as B10 is, in proportion to its size."""
        tenth = self.estimates.get("b10", np.nan)
        if not (self.intervals and 0 < tenth < np.inf):
            return estimate(life, life / 10)
        return estimate(life, margin(tenth, *self.intervals[0]) * (life / tenth))

    @property
    def against(self) -> list[Finding]:
        """The checks that contradict the answer. A pool's weights have already dealt with a trend in one model."""
        if self.pooled is None:
            return diagnostics.contradictions(self.findings)
        return _against(self.pooled)


def _against(pooled: forecast.Analysis) -> list[Finding]:
    return [own for own in diagnostics.contradictions(pooled.findings) if diagnostics.gravity(own) > 1]


def analyze(question: Question, progress: Callable[[str], Any] = lambda stage: None) -> Results:
    _check(question)
    warnings: list[str] = []
    with collecting(warnings):
        paths, link = only_linked(question.paths, question.link)
        question = replace(question, paths=paths, link=link)
        if question.model is None:
            question = replace(question, paths=on_best_scale(question.paths, question.threshold, question.link))
        question = replace(question, failures=failure_times(question.failures, question.threshold, question.paths))
        analysis = _empirical(question) if question.model == "empirical" else _parametric(question, progress)
        single = analysis.life
        if question.model is None and question.interval == "auto":
            _pool(analysis, progress)
        progress("Finding the interval")
        _summarise(analysis)
        _weigh_single(analysis, single)
        if analysis.fit is not None:
            progress("Checking against the reference")
            _verify(analysis, single)
            progress("Testing the forecasts")
            _backtest(analysis)
    analysis.warnings += [message for message in warnings if message not in analysis.warnings]
    return analysis


def _check(question: Question) -> None:
    if not 0 < question.level < 1:
        raise ModelError(f"The level is {question.level:g}. Give one between 0 and 1, such as 0.9.")
    if question.link is None and stress_varies(question.paths):
        raise DataError(
            f"The readings were taken at several values of {question.paths.names['stress']!r}. Give --link arrhenius, "
            "power or another for each, and the --use-stress, or --stress none if that column is no stress."
        )
    if (question.link is None) != (question.use_stress is None):
        raise ModelError(
            "--link and --use-stress go together: the link carries the life to the stress in use. Give both."
        )
    if question.model == "empirical" and question.failures is not None:
        raise ModelError("The empirical process has no likelihood for --failures to join. Name another --model.")
    if question.model == "empirical" and question.link:
        raise ModelError("The empirical process has no stress link. Leave out --model, or analyze each stress alone.")
    if question.model == "empirical" and question.method != "ml":
        raise ModelError("The empirical process estimates no parameters. Leave out --method, or name another --model.")
    if question.interval != "auto" and question.interval not in OPTIONS:
        raise ModelError(f"There is no --interval {question.interval!r:.60}. Use auto or one of {', '.join(OPTIONS)}.")
    if question.method == "bayes" and (question.model is None or question.interval not in ("auto", "credible")):
        raise ModelError(
            "A Bayesian fit has credible intervals. Leave out --interval." if question.model else NEEDS_MODEL
        )
    if question.model is None and question.method != "ml":
        raise ModelError("Models are chosen by maximum likelihood. Give --model, or leave out --method.")
    if isinstance(question.threshold, str | float):
        question.paths.distances(question.threshold)


def _empirical(question: Question) -> Results:
    life = EmpiricalProcess(question.paths).lifetime(question.threshold, rng=question.seed)
    analysis, shared = Results(question, None, life), ("trend", "differences between units")
    # A Wiener fit also takes all steps as alike. Its tests of that stand here, but not its test of their shape.
    with collecting([]):
        try:
            found = diagnostics.findings(quiet_fit(question.paths, "wiener", "ml"), None)
            analysis.findings = [finding for finding in found if finding.check in shared]
        except SymdegError as reason:
            analysis.findings = [not_run(check, str(reason)) for check in shared]
        try:
            distance, p = life.ks_test()[:2]
            detail = f"The Kolmogorov-Smirnov distance from the observed failures is {distance:.3f}."
            analysis.findings.append(Outcome(distance, p, detail).finding("failures"))
        except SymdegError as reason:
            analysis.findings.append(not_run("failures", str(reason)))
    if misfits := [finding.detail for finding in analysis.findings if not finding.ok]:
        analysis.warnings.append(f"The empirical process fits badly. {' '.join(misfits)} Leave out --model.")
    return analysis


def _parametric(question: Question, progress: Callable[[str], Any]) -> Results:
    paths, threshold, stress = question.paths, question.threshold, question.use_stress
    candidates: list[Candidate] = []
    left_out: dict[str, str] = {}
    if question.model is None:
        candidates, left_out = _candidates(question, progress)
        fit, findings = next((c for c in candidates if not is_slow(c.fit, threshold, stress)), candidates[0])
    else:
        fit = quiet_fit(
            paths,
            question.model,
            question.method,
            link=question.link,
            failures=question.failures,
            effect=question.effect,
            **question.sampling,
        )
        progress("Checking the fit")
        findings = diagnostics.findings(fit, threshold)
    analysis = Results(question, fit, fit.lifetime(threshold, stress=stress, rng=question.seed), findings=findings)
    analysis.warnings += fit.warnings
    if paths.n_units == 1:
        analysis.warnings.append("One unit can't show how units differ. The result takes all units as like this one.")
    if misfits := [finding.detail for finding in findings if not finding.ok]:
        analysis.warnings.append(f"The model {fit.name} fits badly. {' '.join(misfits)}")
    if question.model is not None and (misfits or fit.warnings):
        with suppress(DataError):
            candidates, left_out = _candidates(question, progress)
    progress("Comparing the models")
    sound = [candidate for candidate in candidates if not candidate.fit.warnings]
    analysis.ranking = [(candidate, b10(candidate.fit, threshold, stress)) for candidate in sound[:_SHOWN]]
    analysis.left_out = left_out
    analysis.contradicted = sum(candidate.gravity > 0 for candidate in sound)
    analysis.warnings += _other_choices(analysis, fit, sound)
    return analysis


def _pool(analysis: Results, progress: Callable[[str], Any]) -> None:
    """Let the pool give the answer. The single model stays for its parameters, its checks, and plans."""
    question = analysis.question
    try:
        pooled = forecast.analyze(
            question.paths,
            question.threshold,
            link=question.link,
            stress=question.use_stress,
            effect=question.effect,
            failures=question.failures and question.failures.table,
            progress=progress,
        )
        life = pooled.lifetime
    except (DataError, NotAvailableError) as reason:
        analysis.warnings.append(f"No pool of models could be made, so the answer rests on one. {reason}")
        return
    # Under stress, a model that passes every check may still be far off in use, so the pool stays.
    if question.link is None and (found := _against(pooled)) and not diagnostics.contradictions(analysis.findings):
        analysis.set_aside = pooled
        analysis.warnings.append(
            "The answer rests on one model, since the data contradict the pool, whose B10 is "
            f"{analysis.time(float(life.ppf(0.1)))}. {found[0].detail}"
        )
        return
    analysis.life = life
    analysis.pooled, analysis.remarks = pooled, [own for own in analysis.warnings if own not in pooled.warnings]
    analysis.warnings = [f"The pool's leading model fits badly. {own.detail}" for own in analysis.against]


def _backtest(analysis: Results) -> None:
    question, fit = analysis.question, analysis.fit
    if analysis.pooled is not None:
        analysis.backtest = analysis.pooled.tested
    elif fit is not None and fit.model.form.hazard is not None:
        return  # readings alone can't be fitted with it
    elif fit is not None and fit.method == "ml" and (question.link is None) != stress_varies(question.paths):
        analysis.backtest = tested(
            question.paths, question.threshold, question.model or fit.name, link=question.link, effect=question.effect
        )
    if analysis.backtest is not None and analysis.backtest.misses_early:
        analysis.warnings.append(
            "In the backtest, too many units reached the level before their forecast, so the life may be too long too."
        )


def _candidates(question: Question, progress: Callable[[str], Any]) -> tuple[list[Candidate], dict[str, str]]:
    """The best fits with their checks, and why each model that doesn't compete was left out."""
    fits, left_out = comparison.ranked(
        question.paths,
        link=question.link,
        effect=question.effect,
        use=question.use_stress,
        failures=question.failures,
        screen=True,
        progress=lambda name: progress(f"Fitting {name}"),
    )
    progress("Checking the fits")
    sound = [fit for fit in fits if not fit.warnings]
    left_out |= {fit.name: fit.warnings[0] for fit in fits if fit.warnings}
    return comparison.checked(sound or fits[:1], question.threshold, _SHOWN), left_out


def _other_choices(analysis: Results, fit: Fit, sound: list[Candidate]) -> Iterator[str]:
    """Warnings of a model that ranks above the chosen one, and of one with a better AIC that the data contradict."""
    if not sound:
        return
    best, life = analysis.ranking[0]
    if best.fit.name != fit.name:
        if fit.method != "ml" or best.fit.observations != fit.observations:
            reason = "the best model by AIC"
        elif best.fit.aic < fit.aic - 0.05:
            reason = f"a better model, by {fit.aic - best.fit.aic:.1f} in AIC"
        elif best.gravity < Candidate(fit, analysis.findings).gravity:
            reason = "less at odds with the data"
        else:
            reason = ""
        slow = " Its lifetime is slow to compute." if analysis.question.model is None else ""
        if reason:
            gives = "" if np.isnan(life) else f", and gives a B10 of {analysis.time(life)}"
            yield f"{best.fit.name} is {reason}{gives}.{slow} Use --model {best.fit.name}."
    lowest = min(sound, key=lambda candidate: candidate.fit.aic)
    if analysis.question.model is None and lowest.gravity and lowest.fit.aic < fit.aic - 0.05:
        yield (
            f"{lowest.fit.name} has a better AIC, by {fit.aic - lowest.fit.aic:.1f}, but ranks lower because the data "
            f"contradict it. {lowest.contradictions[0].detail}"
        )


def _summarise(analysis: Results) -> None:
    question, life = analysis.question, analysis.life
    tenth, median = map(float, life.ppf([0.1, 0.5]))
    analysis.estimates = {"b10": tenth, "median": median, "mean": np.nan}
    with suppress(NotAvailableError):
        analysis.estimates["mean"] = life.mean()
    options = {"level": question.level, "rng": question.seed}
    try:
        analysis.intervals.append(life.conf_int("ppf", 0.1, method=question.interval, **options))
    except NotAvailableError as reason:
        analysis.warnings.append(f"B10 has no interval. {reason}")
    if analysis.pooled is not None:  # its interval and its notes say what the rest would
        return
    regular = analysis.fit is not None and not analysis.fit.zero_variances  # else Wald's interval is the whole range
    if regular and analysis.intervals and analysis.intervals[0].method != "wald":
        with suppress(SymdegError), collecting([]):
            analysis.intervals.append(life.conf_int("ppf", 0.1, method="wald", **options))
    last = float(question.paths.time.max())
    if np.inf > tenth > 3 * last:
        analysis.warnings.append(
            f"B10 is {number(tenth / last, 2)} times as long as the test. The interval takes the model as right for "
            "all that time, which the readings can't show."
        )
    if analysis.intervals and question.model is None and analysis.fit is not None:
        low, high = analysis.intervals[0]
        rivals = [
            (other.fit.name, b)
            for other, b in analysis.ranking
            if other.gravity <= analysis.ranking[0][0].gravity
            and other.fit.aic < analysis.fit.aic + _RIVAL
            and (b < low or b > high)
        ]
        if rivals:
            listed = ", ".join(f"{name} gives {analysis.time(value)}" for name, value in rivals)
            analysis.warnings.append(f"Models that fit about as well give a B10 outside the interval: {listed}.")


def _weigh_single(analysis: Results, single: Lifetime) -> None:
    """Set the single model's life against the pool's."""
    if analysis.pooled is None or analysis.fit is None or not analysis.intervals:
        return
    name, (low, high), tenth = analysis.fit.name, analysis.intervals[0], float(single.ppf(0.1))
    if analysis.against and not diagnostics.contradictions(analysis.findings):
        analysis.alternative = (
            f"The data don't contradict the model {name}, which gives a B10 of {analysis.time(tenth)}: "
            f"use --model {name}."
        )
    elif not low <= tenth <= high:
        analysis.disagreement = (
            f"The single model {name} gives a B10 of {analysis.time(tenth)}, outside the pool's interval of "
            f"{' to '.join(limits(analysis.estimates['b10'], low, high)[1:])}. Don't rely on its parameters, or on a "
            "plan or burn-in made from it."
        )


def _verify(analysis: Results, life: Lifetime) -> None:
    life = getattr(life, "at_estimates", life)
    if 0 < life.ppf(0.1) < np.inf:
        analysis.check = check = verify(life, "ppf", 0.1)
        if not check.ok:
            outcome = f"differs from the reference by {check.error:.1e}" if check.decided else "could not be checked"
            said = analysis.warnings if analysis.pooled is None or check.decided else analysis.remarks
            said.append(f"The computation of B10 {outcome}. {check.how}")
