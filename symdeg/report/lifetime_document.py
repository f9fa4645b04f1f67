"""An analysis in words and tables."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from symdeg.data.words import quoted
from symdeg.inference.comparison import TOO_SLOW, WORSE_CLOCK, WORSE_EFFECT
from symdeg.inference.diagnostics import contradictions
from symdeg.inference.findings import LEVEL, Finding, by_stress, units_by_stress
from symdeg.inference.result import Fit
from symdeg.models.distribution import Law
from symdeg.models.process import derive
from symdeg.report import plots
from symdeg.report.analysis import Question, Results
from symdeg.report.document import (
    Document,
    Plot,
    Section,
    Table,
    limits,
    number,
    parameter_table,
    threshold_words,
    time_unit,
)
from symdeg.report.pool_sections import backtest_record, backtest_section, pool_record, pool_section
from symdeg.report.posterior_sections import PREDICTIVE, posterior_record, posterior_sections
from symdeg.report.stress_sections import acceleration_record, factor_words, stress_section, use_words
from symdeg.symbolic.formula import Formula

_FAMILIES = {
    "gamma": "The degradation grows by many small jumps, as a gamma process.",
    "ig": "The degradation grows by many small jumps, as an inverse Gaussian process.",
    "wiener": "The degradation drifts upward while it rises and falls at random, as a Wiener process.",
    "wandering": "The degradation rises and falls at random, at a rate that itself wanders.",
    "curve": "Each unit follows a smooth curve with parameters of its own, and is read with error.",
    "rate": "Each unit degrades smoothly at a rate of its own, and is read with error.",
    "mean": "All units follow one curve, each from a start of its own.",
}
_FEATURES = {
    "-random": "Each unit has a rate of its own.",
    "-mixture": "The units fall into two groups, of which the first is the weak one.",
    "-frailty": "Each unit has a frailty of its own, which scales the hazard of all its increments.",
    "-noise": "Each reading has an error.",
    "-scale": "The degradation adds up on a power of the signal, or on its logarithm.",
    "-hazard": "A unit may also fail suddenly, and its life ends with whichever failure comes first.",
    "+power+": "The mean degradation grows as a power of time.",
    "+amount": "Stress scales the amount of degradation, and not time.",
}
_FORMULAS = {
    "acceleration_factor": "The acceleration factor",
    "amount_factor": "The factor by which stress scales the degradation",
    "lifetime_cdf": "The share of units that fail by time t, at a degradation x",
    "sudden_hazard": "The hazard of a sudden failure, at a degradation x",
    "laplace_exponent": "The Laplace exponent",
    "frailty_moment": "The average over the frailty, for n increments with a total hazard w",
    "log_likelihood": "The log-likelihood",
}


def lifetime_document(analysis: Results, name: str, credit: str = "") -> Document:
    question, fit = analysis.question, analysis.fit
    unit = f" {question.time_unit}" if question.time_unit else time_unit(question.paths)
    times = {
        key: analysis.time(value) + (unit if np.isfinite(value) else "") for key, value in analysis.estimates.items()
    }
    where = use_words(fit, question.use_stress)
    sudden = "" if fit is None or fit.model.form.hazard is None else " or fail suddenly"
    threshold = threshold_words(question.threshold, question.paths)
    answer = [
        f"One unit in ten is expected to reach {threshold}{sudden} by {times['b10']}{where}: that is the B10 life."
    ]
    figures = [("B10 life", times["b10"])]
    if np.isinf(analysis.estimates["b10"]):
        answer = [f"Fewer than one unit in ten is ever expected to reach {threshold}{where}."]
    for interval in analysis.intervals[:1]:
        _, low, high = limits(analysis.estimates["b10"], *interval)
        if np.isfinite(interval[0]):
            sure = "probability" if interval.method == "credible" else "confidence"
            answer.append(f"With {50 + 50 * question.level:g}% {sure} B10 is at least {low}{unit}.")
        figures.append((_interval_name(question), f"{low} to {high}"))
    if question.method == "bayes":
        answer.append(PREDICTIVE)
    if not unit:
        answer.append(f"Times are in the unit of the column {quoted(question.paths.names['time'])}.")
    if analysis.pooled is not None:
        answer.append(analysis.life.notes[0])
    if analysis.backtest is not None:
        answer.append(analysis.backtest.summary)
    if np.isinf(analysis.estimates["mean"]):
        answer.append(
            "The mean life is infinite because, in this model, a few units degrade very slowly or never fail."
        )
    figures += [("Median life", times["median"]), ("Mean life", times["mean"])]
    observed = _observed(analysis)
    figures += [_failed(group, unit, question.paths.destructive) for group in observed]
    answer = [*_contradiction(analysis), *answer]
    sections = [
        Section("Degradation and lifetime", plots=_plots(analysis), brief=False),
        *([] if analysis.pooled is None else [pool_section(analysis.pooled, analysis.time)]),
        *([] if analysis.backtest is None else [backtest_section(analysis.backtest, question.paths.names["time"])]),
        _model(analysis),
        *posterior_sections(fit, question.level),
        *_ranking(analysis),
    ]
    tests: list[dict[str, Any]] = []
    if fit is not None and question.use_stress is not None:
        section, tests = stress_section(fit, question.use_stress)
        sections.append(section)
    if fit is not None:
        words = f"These were derived from the definition of {fit.name}, and its numbers were computed from them."
        sections.append(Section("Formulas", [words], formulas=partial(_formulas, fit), brief=False))
    sections += [
        _checks(analysis),
        Section("Data", [repr(question.paths)[8:-1] + ".", *([credit] if credit else []), *question.paths.notes]),
    ]
    record = {"answer": " ".join(answer), **_record(analysis), "observed_failures": observed}
    record |= {"stress_tests": tests} if tests else {}
    return Document(f"Lifetime from {name}", answer, figures, sections, record, list(analysis.warnings))


def _contradiction(analysis: Results) -> list[str]:
    """The sentences that come first if the data contradict the model that gives the answer."""
    if not (found := analysis.against):
        return []
    name = "the empirical process" if analysis.fit is None else f"the model {analysis.fit.name}"
    if analysis.pooled is not None:
        name = f"the pool's leading model, {next(iter(analysis.pooled.fits))}"
    failed = f"the check {found[0].check!r}" + (", among others" if len(found) > 1 else "")
    if analysis.question.model is None and all(candidate.gravity for candidate, _ in analysis.ranking):
        return [
            "The data contradict every model that was fitted, so don't rely on the life that follows.",
            f"It comes from {name}, which fails {failed}.",
        ]
    sentences = [f"The data contradict {name}, so don't rely on the life that follows.", f"It fails {failed}."]
    return sentences if analysis.alternative is None else [*sentences, analysis.alternative]


def _interval_name(question: Question) -> str:
    return f"{100 * question.level:g}% {'credible' if question.method == 'bayes' else 'confidence'} interval"


def _observed(analysis: Results) -> list[dict[str, Any]]:
    """The failures in the test, at each stress. A random threshold doesn't say which units failed."""
    paths, threshold = analysis.question.paths, analysis.question.threshold
    if isinstance(threshold, Law):
        return []
    (times, failed), ends = paths.crossings(threshold), paths.steps.end[paths.steps.offsets[1:] - 1]
    groups, places = [], units_by_stress(paths)
    if (table := analysis.question.failures) is not None:
        (times, failed), stress = table.outcomes.ends, table.outcomes.stress
        varies = stress is not None and np.ptp(stress, axis=0).any()
        ends, places = times, by_stress(paths, stress) if varies else {"": np.arange(times.size)}
    for name, units in places.items():
        crossed = times[units][failed[units]]
        first, last = (crossed.min(), crossed.max()) if crossed.size else (None, None)
        counts = {"units": units.size, "failed": crossed.size}
        groups.append({"stress": name or None, **counts, "first": first, "last": last, "end": ends[units].max()})
    return groups


def _failed(group: dict[str, Any], unit: str, found_later: bool) -> tuple[str, str]:
    when = f"by {number(group['end'])}"
    if group["failed"]:
        when = ("found at " if found_later else "at ") + " to ".join(
            dict.fromkeys(number(group[key], 5 if found_later else 4) for key in ("first", "last"))
        )
    label, where = (f"Failures at {group['stress']}", "") if group["stress"] else ("Failures", " in the test")
    return label, f"{group['failed']} of {group['units']}{where}, {when}{unit}"


def _plots(analysis: Results) -> list[Plot]:
    question, fit = analysis.question, analysis.fit
    method, drawn = question.interval, fit if analysis.pooled is None else analysis.pooled.pool.members[0].fit
    found = [
        Plot(
            f"The readings. The model {drawn and drawn.name} puts 90% of units within the band.",
            partial(plots.paths, drawn or question.paths, question.threshold),
        ),
        Plot(
            "The share of units that have failed"
            + use_words(fit, question.use_stress)
            + (f", with its {_interval_name(question)}" if analysis.intervals else "")
            + ".",
            lambda ax: plots.lifetime(analysis.life, ax, level=question.level, method=method, rng=question.seed),
        ),
    ]
    if fit is None:
        found[0] = found[0]._replace(caption="Each unit's path.")
    elif analysis.pooled is None and any(
        finding.check == "trend" and finding.result != "not run" for finding in analysis.findings
    ):
        found.append(
            Plot(
                "Each increment as a normal score. In a good fit about 95% lie within the band, with no trend.",
                partial(plots.residuals, fit),
            )
        )
    return found


def _model(analysis: Results) -> Section:
    fit, question = analysis.fit, analysis.question
    if fit is None:
        words = "No model: the lifetime comes from the observed increments themselves, taken as independent and alike."
        return Section("Model: empirical", [words, *analysis.life.notes])
    words = " ".join(
        [
            _FAMILIES.get(fit.name.replace("+", "-").split("-")[0], ""),
            *(text for mark, text in _FEATURES.items() if mark in f"{fit.name}+"),
        ]
    )
    paragraphs = [
        words.strip() or repr(fit.model),
        *fit.notes,
        *(analysis.remarks if analysis.pooled else analysis.life.notes),
    ]
    if analysis.pooled is not None:
        role = "The life above comes from the pool. This single model is what --save writes, for plan and burn-in."
        paragraphs[:0] = filter(None, [role, analysis.disagreement])
    if fit.gauge:
        paragraphs.append(
            f"Some increments are 0, so the readings are treated as rounded to {fit.readings.resolution:g}."
        )
    if question.use_stress is not None:
        paragraphs.append(factor_words(fit, question.use_stress))
    if np.isfinite(fit.loglik) and fit.method != "bayes":
        paragraphs.append(
            f"Log-likelihood {fit.loglik:.4f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f} (sample size "
            f"{fit.bic_sample_size})."
        )
    return Section(
        f"{'Best single model' if analysis.pooled else 'Model'}: {fit.name}",
        paragraphs,
        parameter_table(fit.params, fit.se),
    )


def _ranking(analysis: Results) -> list[Section]:
    if not analysis.ranking:
        return []
    best = analysis.ranking[0][0].fit
    header = ["model", "parameters", "AIC", "BIC", "B10"]
    rows = [
        [fit.name, str(fit.n_parameters), f"{fit.aic:.1f}", f"{fit.bic:.1f}", analysis.time(b10)]
        for (fit, _), b10 in analysis.ranking
    ]
    counted = "units" if best.paths.n_units > 1 else "increments"
    paragraphs = [
        "These are the best models, in order of AIC, where lower is better. The BIC's sample size is the "
        f"{best.bic_sample_size} {counted}."
    ]
    if any(candidate.gravity for candidate, _ in analysis.ranking):
        header.append("contradicted")
        for row, (candidate, _) in zip(rows, analysis.ranking, strict=True):
            row.append(number(candidate.gravity > 0))
    if analysis.contradicted:
        paragraphs.append(
            f"The data contradict {analysis.contradicted} of the models that were checked. Those rank below the "
            "others, and the worst cases last."
        )
    if any(np.isnan(b10) for _, b10 in analysis.ranking):
        paragraphs.append("A dash stands for a B10 that can't be found quickly and accurately. Try it with --model.")
    boundary = [name for name, reason in analysis.left_out.items() if "boundary" in reason or "converge" in reason]
    if boundary:
        paragraphs.append(f"Left out for an estimate on a boundary, or for not converging: {', '.join(boundary)}.")
    if slow := [name for name, reason in analysis.left_out.items() if reason == TOO_SLOW]:
        paragraphs.append(f"Too slow on so many rounded readings, unless named with --model: {', '.join(slow)}.")
    if screened := [name for name, reason in analysis.left_out.items() if reason in (WORSE_CLOCK, WORSE_EFFECT)]:
        kind = "" if analysis.question.link is None else ", or with their effect of stress"
        paragraphs.append(
            f"{len(screened)} slower models were not fitted, as simpler ones fit worse on their time scale{kind}."
        )
    if refused := [reason for name, reason in analysis.left_out.items() if name not in boundary + slow + screened]:
        paragraphs.append(f"{len(refused)} models don't suit these data. The reason for the first is: {refused[0]}")
    return [Section("Models compared", paragraphs, Table(header, rows))]


def _formulas(fit: Fit) -> Sequence[tuple[str, Formula]]:
    formulas = derive(fit.template)
    found = [(title, formulas[name]) for name, title in _FORMULAS.items() if name in formulas]
    # A line can break only between the terms of a sum. The formula book has those that are too wide for a page.
    return [(title, f) for title, f in found if max(map(sp.count_ops, sp.Add.make_args(f.expr))) <= 45]


def _verdict(finding: Finding) -> str:
    """A small p-value is no failure if the model has the very thing that the test found."""
    return "FAILED" if not finding.ok else "modelled" if finding.p_value < LEVEL else finding.result


def _checks(analysis: Results) -> Section:
    paragraphs = [
        f"{_interval_name(analysis.question)} for B10, by the method {interval.method!r}: "
        f"{' to '.join(limits(analysis.estimates['b10'], *interval)[1:])}."
        for interval in (analysis.intervals if analysis.pooled is None else [])
    ]
    if (check := analysis.check) is not None and check.decided:
        paragraphs.append(
            f"This model's B10 has a relative error of {check.error:.1e} against the mpmath reference. {check.how}"
        )
    rows = [
        [f.check, _verdict(f), "–" if np.isnan(f.p_value) else f"{f.p_value:.2g}", f.detail] for f in analysis.findings
    ]
    return Section(
        "Checks of the best single model" if analysis.pooled else "Checks",
        paragraphs,
        Table(["check", "result", "p-value", "finding"], rows) if rows else None,
    )


def _record(analysis: Results) -> dict[str, Any]:
    fit, question, check = analysis.fit, analysis.question, analysis.check
    interval = analysis.intervals[0] if analysis.intervals else None
    ends = (
        dict.fromkeys(["low", "high", "method"])
        if interval is None
        else {"low": interval[0], "high": interval[1], "method": interval.method}
    )
    record = {
        "model": "empirical" if fit is None else fit.name,
        "params": {} if fit is None else fit.params,
        **{key: None if fit is None else getattr(fit, key) for key in ("se", "loglik", "aic", "bic")},
        "b10": {"estimate": analysis.estimates["b10"], **ends, "level": question.level},
        "median": analysis.estimates["median"],
        "mean": analysis.estimates["mean"],
        "reference": None if check is None else {"ok": check.ok, "error": check.error, "how": check.how},
        "checks": [finding._asdict() for finding in analysis.findings],
        "contradicted": bool(analysis.against),
        "posterior": None if fit is None else posterior_record(fit, question.level),
        "pool": None if analysis.pooled is None else pool_record(analysis.pooled),
        "backtest": None if analysis.backtest is None else backtest_record(analysis.backtest),
        "compared": [
            {
                "model": other.name,
                "aic": other.aic,
                "bic": other.bic,
                "b10": b10,
                "contradicted_by": [finding.check for finding in contradictions(found)],
            }
            for (other, found), b10 in analysis.ranking
        ],
        "notes": [*question.paths.notes, *(fit.notes if fit else ()), *analysis.life.notes],
    }
    if fit is not None and question.use_stress is not None:
        answering = fit if analysis.pooled is None else analysis.pooled.pool.members[0].fit
        record["acceleration"] = acceleration_record(answering, question.use_stress)
    return record
