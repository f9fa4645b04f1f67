"""`symdeg maintain`."""

from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer import Option

import symdeg
from symdeg.cli import inputs
from symdeg.cli.output import Json, Report, check_target, deliver, progress
from symdeg.cli.stresses import EffectOption, LinkOption, by_column, stress_in_use
from symdeg.errors import ModelError
from symdeg.models.text import parse_model
from symdeg.planning.maintenance.document import maintenance_document
from symdeg.report.document import collecting

_SOURCE = "A file of readings, a bundled data set, a saved fit or analysis, or a model with numbers."


@inputs.with_reading_options
def maintain(
    source: Annotated[str, typer.Argument(help=_SOURCE)],
    reading: dict[str, Any],
    cost_preventive: Annotated[float, Option(help="The cost of replacing a working unit.")],
    cost_corrective: Annotated[float, Option(help="The cost of replacing a failed unit, in total.")],
    cost_per_inspection: Annotated[float, Option(help="The cost of inspecting one unit once.")] = 0.0,
    cost_per_downtime: Annotated[float, Option(help="The cost of each unit of time until a failure is found.")] = 0.0,
    threshold: Annotated[
        str | None, Option(help="The failure threshold: a level, a percentage of the start (80%), or a distribution.")
    ] = None,
    rule: Annotated[str, Option(help="The kind of policy: age, periodic or adaptive.")] = "periodic",
    failure_seen: Annotated[
        str | None, Option(help="When a failure is noticed: immediately (the default for age) or inspection.")
    ] = None,
    discount_rate: Annotated[float, Option(help="The continuous rate, per unit of the data's time.")] = 0.0,
    max_p_fail: Annotated[float | None, Option(help="A cap on the chance of failure in a cycle.")] = None,
    interval: Annotated[float | None, Option(help="Fix the time between inspections.")] = None,
    limit: Annotated[str | None, Option(help="Fix the reading at which to replace, or its share of the start.")] = None,
    age: Annotated[float | None, Option(help="Fix the age at which to replace.")] = None,
    max_age: Annotated[float | None, Option(help="Retire every unit at this age.")] = None,
    model: Annotated[str | None, Option(help="What to fit to readings. The default is a pool of models.")] = None,
    link: LinkOption = None,
    effect: EffectOption = None,
    use_stress: Annotated[list[str] | None, Option(help="The stress in use. Give several as COLUMN=VALUE.")] = None,
    decide: Annotated[str | None, Option(help="A file or data set of units in service, to decide on.")] = None,
    samples: Annotated[int, Option(help="The number of cycles, if costs are simulated.")] = 200_000,
    seed: Annotated[int, Option(min=0, help="The seed of the random numbers.")] = 0,
    report: Report = None,
    json: Json = False,
) -> None:
    """Find when to inspect and when to replace, for the least cost in the long run."""
    check_target(report, source, decide)
    fleet = None if decide is None or inputs.is_file(decide) else inputs.load(decide, {}).paths  # before the search
    warnings: list[str] = []
    with progress() as stage, collecting(warnings):
        given = {"link": by_column(link, "--link"), "effect": by_column(effect, "--effect")}
        stresses = {name: value for name, value in given.items() if value is not None}
        subject, level, name = _subject(source, reading, threshold, model, stresses, stage)
        stage("Finding the policy")
        policy = symdeg.maintain(
            subject,
            level,
            rule,
            cost_preventive=cost_preventive,
            cost_corrective=cost_corrective,
            cost_per_inspection=cost_per_inspection,
            cost_per_downtime=cost_per_downtime,
            failure_seen=failure_seen,
            discount_rate=discount_rate,
            max_p_fail=max_p_fail,
            interval=interval,
            limit=_limit(limit),
            age=age,
            max_age=max_age,
            stress=stress_in_use(use_stress, None),
            samples=samples,
            rng=seed,
        )
        decided = None if fleet is None else policy.decide(fleet)
        if decide is not None and fleet is None:
            decided = policy.decide(decide, **inputs.reading_options(reading))
        stage("Comparing it with others")
        document = maintenance_document(policy, name, decided)
    deliver(document, warnings, json, report)


def _limit(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _subject(
    source: str,
    reading: dict[str, Any],
    threshold: str | None,
    model: str | None,
    stresses: dict[str, Any],
    stage: Callable[[str], object],
) -> tuple[object, Any, str]:
    """What the policy rests on, its threshold, and its name."""
    saved = inputs.is_file(source) and source.lower().endswith(".json")
    if saved or (not inputs.is_file(source) and "(" in source):
        if model is not None or stresses:
            raise ModelError(
                "A saved result or a model with numbers is not fitted again. Leave out --model and --link."
            )
        found = symdeg.load(source) if saved else parse_model(source)
        return found, None if threshold is None else inputs.threshold_of(threshold), source
    data = inputs.load(source, reading)
    level = inputs.threshold_of(threshold, data)
    if model is None:
        return symdeg.analyze(data.paths, level, **stresses, progress=stage), level, data.name
    if model == "empirical":
        raise ModelError("A maintenance policy needs a model. Leave out --model, or name one such as gamma.")
    return symdeg.fit(data.paths, inputs.model_of(model), **stresses), level, data.name
