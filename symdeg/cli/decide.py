"""`symdeg plan` and `symdeg burn-in`."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer
from typer import Option

import symdeg
from symdeg.cli import inputs, stresses
from symdeg.cli.output import Json, Report, check_target, deliver, progress
from symdeg.errors import FitWarning, ModelError, NotAvailableError, warn
from symdeg.inference import comparison
from symdeg.inference.result import Fit
from symdeg.models.text import parse_model
from symdeg.planning.burnin.document import policy_document
from symdeg.planning.plans.document import plan_document
from symdeg.report.document import collecting

if TYPE_CHECKING:
    from symdeg import Plan

Pilot = Annotated[
    str, typer.Argument(help="A file of readings, a bundled data set, a saved fit, or a model with numbers.")
]


def _subject(
    source: str, model: str | None, default: str, reading: dict[str, Any], **fitting: Any
) -> tuple[Any, inputs.Source | None]:
    """The model or the fit that a decision rests on, and the data if it came from some."""
    saved = inputs.is_file(source) and source.lower().endswith(".json")
    if saved or (not inputs.is_file(source) and "(" in source):
        if model is not None or fitting:
            raise ModelError(
                "A saved fit or a model given with its parameters is not fitted again. Leave out --model and --link."
            )
        found = symdeg.load(source) if saved else parse_model(source)
        if isinstance(found, symdeg.Analysis):
            raise ModelError(
                "This needs one model, and the file holds a pool. Give the file that analyze --save writes."
            )
        return found, None
    data, chosen = inputs.load(source, reading), inputs.model_of(model or default)
    if chosen == "empirical":
        return symdeg.EmpiricalProcess(data.paths), data
    return symdeg.fit(data.paths, chosen, **fitting), data


def _by_simpler_model(planned: Callable[[Fit], "Plan"], saved: Fit) -> "Plan":
    """For a saved fit whose model has no plans: that of the best model of its readings that has."""
    names = [
        family + kind + clock
        for family in ("gamma", "ig", "wiener")
        for kind in ("", "-random")
        for clock in ("", "+power")
    ]
    for fit in comparison.ranked(saved.readings, names)[0]:
        with suppress(NotAvailableError):
            found = planned(fit)
            warn(
                f"No test can be planned under the saved model, {saved.name}. This plan is for "
                f"{fit.name}, the best model of the same readings that has plans.",
                FitWarning,
            )
            return found
    return planned(saved)


def _numbers(text: str, option: str) -> list[float]:
    try:
        return [float(part) for part in text.replace(":", ",").split(",")]
    except ValueError:
        raise ModelError(f"{option} is {text!r:.60}. Give numbers with commas between them.") from None


def _levels(given: list[str] | None) -> Any:
    def values(texts: list[str]) -> list[Any]:
        return [stresses.condition([level], "--levels") for text in texts for level in text.split(":")]

    if not any("=" in piece for piece in stresses.pieces(given)):
        return values(stresses.pieces(given)) or None
    return {name: values([text]) for name, text in stresses.by_column(given, "--levels").items()}


@inputs.with_reading_options
def plan(
    source: Pilot,
    reading: dict[str, Any],
    step: Annotated[
        float, Option(help="The shortest time between inspections. Time on test is bought in multiples of it.")
    ],
    cost_per_step: Annotated[float, Option(help="The cost of running the test for the time that --step gives.")],
    cost_per_reading: Annotated[float, Option(help="The cost of reading one unit once.")],
    cost_per_unit: Annotated[float, Option(help="The cost of one unit.")],
    budget: Annotated[float | None, Option(help="The most that the test may cost.")] = None,
    threshold: Annotated[str | None, Option(help="The failure threshold.")] = None,
    p: Annotated[float, Option("--p", help="The fraction failed by the life to estimate. 0.1 is the B10 life.")] = 0.1,
    model: Annotated[str | None, Option(help="What to fit to pilot readings. The default is gamma.")] = None,
    versus: Annotated[
        str | None, Option(help="Also give the variance of this plan: units,spacing,inspections.")
    ] = None,
    precision: Annotated[
        float | None,
        Option(help="A relative standard error. Give the least budget for it or, with no --budget, the cheapest test."),
    ] = None,
    max_units: Annotated[int | None, Option(help="The most units that can be tested.")] = None,
    max_duration: Annotated[float | None, Option(help="The longest that the test may last.")] = None,
    link: stresses.LinkOption = None,
    effect: stresses.EffectOption = None,
    use_stress: Annotated[list[str] | None, Option(help="For an accelerated test, the stress in use.")] = None,
    min_stress: Annotated[
        list[str] | None, Option(help="The lowest stress of the test. By default that in use.")
    ] = None,
    max_stress: Annotated[
        list[str] | None, Option(help="The highest stress of the test. By default the pilot's.")
    ] = None,
    levels: Annotated[
        list[str] | None, Option(help="The stresses to choose from, as 80,110,140 or as COLUMN=80:110:140.")
    ] = None,
    middle: Annotated[float, Option(help="The share of the units to test at a middle stress, such as 0.2.")] = 0.0,
    report: Report = None,
    json: Json = False,
) -> None:
    """Choose the units, spacing and inspections that estimate a lifetime best within a budget."""
    check_target(report, source)
    if budget is None and precision is None:
        raise ModelError("A plan needs a budget or a precision. Give --budget, or --precision such as 0.05.")
    named: Any = (
        None if versus is None else tuple(int(n) if n.is_integer() else n for n in _numbers(versus, "--versus"))
    )
    if named is not None and len(named) != 3:
        raise ModelError("--versus takes three numbers: units,spacing,inspections.")
    warnings: list[str] = []
    with progress() as stage, collecting(warnings):
        fitting = {"link": stresses.by_column(link, "--link"), "effect": stresses.by_column(effect, "--effect")}
        subject, data = _subject(source, model, "gamma", reading, **{k: v for k, v in fitting.items() if v})
        stage("Searching the plans")
        planned = partial(
            symdeg.plan_test,
            threshold=inputs.threshold_of(threshold, data),
            p=p,
            budget=budget,
            step=step,
            cost_per_step=cost_per_step,
            cost_per_reading=cost_per_reading,
            cost_per_unit=cost_per_unit,
            max_units=max_units,
            max_duration=max_duration,
            relative_error=precision if budget is None else None,
            stress=stresses.condition(use_stress, "--use-stress"),
            min_stress=stresses.condition(min_stress, "--min-stress"),
            max_stress=stresses.condition(max_stress, "--max-stress"),
            levels=_levels(levels),
            middle=middle,
        )
        try:
            found = planned(subject)
        except NotAvailableError:
            if data is not None or not isinstance(subject, Fit) or subject.model.form.acceleration is not None:
                raise
            found = _by_simpler_model(planned, subject)
        document = plan_document(
            found, source if data is None else data.name, named, None if budget is None else precision
        )
    deliver(document, warnings, json, report)


def _inspections(text: str | None, subject: Any) -> Any:
    if text is None:
        if not (isinstance(subject, Fit) and isinstance(subject.paths, symdeg.Paths)):
            raise ModelError(
                "The times at which units can be read are missing. Give --inspections, such as 250:4000:250."
            )
        times = np.unique(subject.paths.steps.end)
        if times.size > 2 * np.diff(subject.paths.steps.offsets).max():
            raise ModelError("The units were read at different times. Give --inspections, such as 250:4000:250.")
        return times
    given = _numbers(text, "--inspections")
    if ":" not in text:
        return given
    if len(given) != 3 or not 0 < given[2] < np.inf or not 0 <= (given[1] - given[0]) / given[2] < 10_000:
        raise ModelError(
            "A range of inspections is first:last:spacing, with up to 10,000 of them, such as 250:4000:250."
        )
    return given[0] + given[2] * np.arange(int((given[1] - given[0]) / given[2] + 1e-9) + 1)


@inputs.with_reading_options
def burn_in(
    source: Pilot,
    reading: dict[str, Any],
    cost_false_reject: Annotated[float, Option(help="The cost of rejecting a normal unit.")],
    cost_false_accept: Annotated[float, Option(help="The cost of accepting a weak unit.")],
    cost_per_time: Annotated[float, Option(help="The cost of keeping one unit on test for one unit of time.")] = 0.0,
    cost_per_reading: Annotated[float, Option(help="The cost of reading one unit once.")] = 0.0,
    rule: Annotated[str, Option(help="The kind of policy: cutoff, cutoffs, likelihood or sequential.")] = "cutoff",
    inspections: Annotated[
        str | None, Option(help="Times with commas, or first:last:spacing. The default is the data's.")
    ] = None,
    units: Annotated[int | None, Option(help="The size of the batch. The default is the data's.")] = None,
    model: Annotated[str | None, Option(help="The mixture to fit to readings. The default is ig-mixture.")] = None,
    screen: Annotated[str | None, Option(help="A file or data set whose units are to be accepted or rejected.")] = None,
    reading_error: Annotated[
        float, Option(help="Also give the cost under a measurement error of this standard deviation.")
    ] = 0.0,
    report: Report = None,
    json: Json = False,
) -> None:
    """Find the cheapest way to screen weak units out of a batch."""
    check_target(report, source, screen)
    warnings: list[str] = []
    with progress() as stage, collecting(warnings):
        subject, data = _subject(source, model, "ig-mixture", reading)
        batch = None if screen is None else inputs.load(screen, reading)
        sized = batch or data
        stage("Finding the policy")
        policy = symdeg.burn_in(
            subject,
            _inspections(inspections, subject),
            units if units is not None else sized.paths.n_units if sized else 1,
            rule,
            cost_false_reject=cost_false_reject,
            cost_false_accept=cost_false_accept,
            cost_per_time=cost_per_time,
            cost_per_reading=cost_per_reading,
        )
        screened = None if batch is None else policy.classify(batch.paths)
        document = policy_document(policy, source if data is None else data.name, screened, reading_error)
    deliver(document, warnings, json, report)
