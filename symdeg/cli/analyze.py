"""`symdeg analyze`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from symdeg.cli import inputs
from symdeg.cli.output import Json, Report, check_target, deliver, progress
from symdeg.cli.stresses import EffectOption, LinkOption, ProfileOption, by_column, stress_in_use
from symdeg.errors import ModelError
from symdeg.report import analysis
from symdeg.report.document import collecting
from symdeg.report.lifetime_document import lifetime_document


@inputs.with_reading_options
def analyze(
    source: Annotated[
        str, typer.Argument(help="A CSV, TSV, Excel or Parquet file, or a bundled data set such as laser.")
    ],
    reading: dict[str, Any],
    threshold: Annotated[
        str | None, Option(help="The failure threshold: a level, a percentage of the start (80%), or a distribution.")
    ] = None,
    model: Annotated[
        str | None, Option(help="Such as gamma, ig-random+power or empirical. The default is a pool of models.")
    ] = None,
    method: Annotated[str, Option(help="How to fit: ml, moments, gmm or bayes.")] = "ml",
    prior: Annotated[
        list[str] | None, Option(help='For bayes: a prior, such as "shape=LogNormal(-3, 1)". Repeat it for others.')
    ] = None,
    draws: Annotated[int | None, Option(help="For bayes: the draws in each of the four chains.")] = None,
    target_accept: Annotated[
        float | None, Option(help="For bayes: a value such as 0.99 makes the sampler slower and more careful.")
    ] = None,
    link: LinkOption = None,
    effect: EffectOption = None,
    use_stress: Annotated[
        list[str] | None,
        Option(help="The stress at which the lifetime is wanted. For several, give each as COLUMN=VALUE."),
    ] = None,
    use_profile: ProfileOption = None,
    failures: Annotated[
        Path | None,
        Option(help="A table of lives to fit with the readings, with the columns time and failed.", metavar="FILE"),
    ] = None,
    level: Annotated[float, Option(help="The confidence level of the two-sided interval.")] = 0.9,
    interval: Annotated[
        str, Option(help="The method of a single model's confidence interval, such as gpq, wald or bootstrap.")
    ] = "auto",
    seed: Annotated[int, Option(min=0, help="The seed of the random numbers.")] = 0,
    report: Report = None,
    save: Annotated[
        Path | None, Option(help="Also save the best single fit to this file.", metavar="FILE.json")
    ] = None,
    save_analysis: Annotated[
        Path | None, Option(help="Also save the pool of models to this file, for symdeg predict.", metavar="FILE.json")
    ] = None,
    json: Json = False,
) -> None:
    """Fit degradation readings, and give the B10 life with its confidence interval."""
    check_target(report, source, save, save_analysis)
    check_target(save, source, save_analysis)
    check_target(save_analysis, source)
    for target in (report, save, save_analysis) if failures else ():
        check_target(target, str(failures))
    if save_analysis is not None and (model is not None or interval != "auto"):
        raise ModelError("With --model or --interval there is no pool to save. Use --save, or leave those out.")
    if save is not None and model == "empirical":
        raise ModelError("The empirical process is its data, and has no fit to save. Leave out --save.")
    links, effects, use = (
        by_column(link, "--link"),
        by_column(effect, "--effect"),
        stress_in_use(use_stress, use_profile),
    )
    sampling = inputs.sampling_of(method, seed, prior, draws, target_accept)
    warnings: list[str] = []
    with progress() as stage, collecting(warnings):
        data = inputs.load(source, reading)
        time_unit = "" if data.bundled is None else data.bundled.time_unit
        chosen = None if model is None else inputs.model_of(model)
        limit = inputs.threshold_of(threshold, data)
        question = analysis.Question(
            data.paths, limit, chosen, method, links, use, level, interval, seed, time_unit, effects, sampling=sampling
        )
        found = analysis.analyze(replace(question, failures=failures), stage)
        credit = "" if data.bundled is None else f"{data.bundled.description}. {data.bundled.credit}."
        document = lifetime_document(found, data.name, credit)
    written = {}
    if save is not None and found.fit is not None:
        found.fit.save(save)
        written["fit"] = save
        if found.disagreement is not None:
            warnings.append(f"The saved fit disagrees with the answer. {found.disagreement}")
    if save_analysis is not None and (pooled := found.pooled or found.set_aside) is not None:
        pooled.save(save_analysis)
        written["analysis"] = save_analysis
    deliver(document, warnings, json, report, written)
