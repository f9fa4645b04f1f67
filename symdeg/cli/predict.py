"""`symdeg predict`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from symdeg.cli import inputs
from symdeg.cli.output import Json, Report, check_target, deliver, progress
from symdeg.cli.stresses import EffectOption, LinkOption, ProfileOption, by_column, stress_in_use
from symdeg.data.writing import write_atomically
from symdeg.errors import FitWarning, ModelError, warn
from symdeg.forecast.analysis import Analysis, analyze, load
from symdeg.report.document import collecting
from symdeg.report.fleet_document import as_csv, fleet_document


@inputs.with_reading_options
def predict(
    source: Annotated[
        str,
        typer.Argument(help="A saved analysis or fit, a file of test readings, or a bundled data set such as laser."),
    ],
    units: Annotated[str, typer.Argument(help="A file with the readings of the units in service.")],
    reading: dict[str, Any],
    threshold: Annotated[str | None, Option(help="The failure threshold, or a percentage of the start (80%).")] = None,
    horizon: Annotated[float | None, Option(help="Also give each unit's chance of failing within this time.")] = None,
    level: Annotated[float, Option(help="The probability that each prediction interval holds.")] = 0.9,
    link: LinkOption = None,
    effect: EffectOption = None,
    use_stress: Annotated[
        list[str] | None,
        Option(help="The stress from now on, or COLUMN=VALUE for several. The default is each unit's last."),
    ] = None,
    use_profile: ProfileOption = None,
    workers: Annotated[int | None, Option(help="Processes to share the units among; -1 for all cores.")] = None,
    csv: Annotated[Path | None, Option(help="Also write every unit's row to this file.", metavar="FILE.csv")] = None,
    report: Report = None,
    json: Json = False,
) -> None:
    """Give the remaining useful life of each unit in service, most urgent first."""
    check_target(report, source, units, csv)
    check_target(csv, source, units)
    links, effects, use = (
        by_column(link, "--link"),
        by_column(effect, "--effect"),
        stress_in_use(use_stress, use_profile),
    )
    warnings: list[str] = []
    with progress("Reading") as stage, collecting(warnings):
        analysis = _analysis(source, reading, threshold, links, effects, use, stage)
        stage("Reading the units in service")
        given = (
            (units, inputs.reading_options(reading)) if inputs.is_file(units) else (inputs.load(units, {}).paths, {})
        )
        table = analysis.predict(given[0], level, horizon, stress=use, workers=workers, **given[1])
        document = fleet_document(analysis, table, Path(units).name, all_units=json, stress=use)
    if csv is not None:
        with progress("Writing the table"):
            write_atomically(csv, as_csv(table))
    deliver(document, warnings, json, report)


def _analysis(
    source: str,
    reading: dict[str, Any],
    threshold: str | None,
    link: Any,
    effect: Any,
    stress: Any,
    stage: Callable[[str], object],
) -> Analysis:
    if not (inputs.is_file(source) and source.lower().endswith(".json")):
        data = inputs.load(source, reading if inputs.is_file(source) else {})
        return analyze(
            data.paths, inputs.threshold_of(threshold, data), link=link, stress=stress, effect=effect, progress=stage
        )
    saved = load(source)
    if isinstance(saved, Analysis):
        if threshold is not None or link is not None or effect is not None:
            raise ModelError("A saved analysis has its threshold and its link. Leave them out, or give the readings.")
        return saved
    warn(
        f"The forecasts come from a pool of models fitted to the readings in {Path(source).name}, and not from its "
        f"model, {saved.name}. For that model's own, use fit.remaining_life in Python.",
        FitWarning,
    )
    own = saved.model.form.acceleration
    link = link or (own.link if own else None)
    return analyze(
        saved.readings, inputs.threshold_of(threshold), link=link, stress=stress, effect=effect, progress=stage
    )
