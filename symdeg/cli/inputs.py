"""The options that say how to read a file, and the sources that commands take."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from symdeg.cli.stresses import pieces
from symdeg.data import Paths, datasets, read
from symdeg.errors import DataError, ModelError
from symdeg.inference.catalog import named
from symdeg.models.distribution import Law
from symdeg.models.process import Process
from symdeg.models.text import parse_model, parse_params, parse_threshold

_READING: dict[str, tuple[Any, str]] = {
    "unit": (str, "The column of unit names, by name or position."),
    "time": (str, "The column of times or dates."),
    "value": (str, "The column of readings."),
    "stress": (list[str], "The column of a stress, or none. Give it again, or a list with commas, for several."),
    "start": (str, "The level at time 0 where no row gives it, or first for each unit's first reading."),
    "direction": (str, "Whether the signal is rising or falling."),
    "transform": (str, "Give log to model the logarithm of the readings."),
    "resolution": (float, "The smallest change that the gauge shows."),
    "layout": (str, "The layout of the table: long, wide or transposed."),
    "sheet": (str, "The sheet of a workbook."),
    "separator": (str, "What separates the columns."),
    "decimal": (str, "The decimal mark."),
    "encoding": (str, "The text encoding."),
    "dayfirst": (bool, "Whether 01/02/2024 is in February."),
    "destructive": (bool, "Whether each reading used up its specimen. By default it is told from the table."),
    "time_unit": (str, "The unit in which to count dates: seconds to years. The usual one is hours."),
}


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `read`. It receives those that were set as its `reading` argument."""

    @wraps(command)
    def extended(**arguments: object) -> None:
        reading = {name: value for name in _READING if (value := arguments.pop(name)) is not None}
        command(**arguments, reading=reading)

    own = [
        p.replace(kind=p.KEYWORD_ONLY) for p in inspect.signature(command).parameters.values() if p.name != "reading"
    ]
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(help=text)],
        )
        for name, (kind, text) in _READING.items()
    ]
    extended.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    extended.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    return extended


class Source(NamedTuple):
    paths: Paths
    name: str
    bundled: datasets.Dataset | None


def is_file(text: str) -> bool:
    try:
        return Path(text).expanduser().is_file()
    except (OSError, ValueError, RuntimeError):
        return False


def reading_options(reading: dict[str, Any]) -> dict[str, Any]:
    """Those of the command line, as `read` takes them."""
    options = dict(reading)
    if "stress" in options:
        names = pieces(options["stress"])
        options["stress"] = names[0] if len(names) == 1 else names
    if options.get("start", "first") != "first":
        try:
            options["start"] = float(options["start"])
        except ValueError:
            raise DataError(f"--start is {options['start']!r}. Give a number, or first.") from None
    return options


def load(source: str, reading: dict[str, Any]) -> Source:
    """A file, or else a bundled data set."""
    options = reading_options(reading)
    name, _, variant = source.replace("-", "_").partition(":")
    if is_file(source) or name not in datasets.CATALOG:
        if not is_file(source):
            raise DataError(
                f"There is no file {source!r:.200}. Check the path, or name a bundled data set: "
                f"{', '.join(datasets.CATALOG)}."
            )
        return Source(read(source, **options), Path(source).name, None)
    if variant and (name, variant) != ("laser_batch", "repaired"):
        raise DataError(f"There is no data set {source!r}. The only variant is laser_batch:repaired.")
    paths = datasets.laser_batch(repaired=True) if variant else datasets.CATALOG[name].load()
    if unused := options.keys() - {"start", "direction", "transform", "resolution"}:
        raise DataError(
            f"--{min(unused).replace('_', '-')} says how to read a file, and {name} is a bundled data set. Leave it "
            "out."
        )
    return Source(paths.replace(**options) if options else paths, source, datasets.CATALOG[name])


def threshold_of(text: str | None, source: Source | None = None) -> float | str | Law:
    if text is None and source is not None and source.bundled is not None:
        return source.bundled.threshold
    if text is None:
        raise ModelError(
            "The level at which a unit fails is missing. Give --threshold, as a level or as a share such as 80%."
        )
    return text.strip() if text.strip().endswith("%") else parse_threshold(text)


def model_of(text: str) -> str | Process:
    """A name from the catalogue, or a model written out."""
    if "(" in text or "*" in text:
        return parse_model(text)
    if text != "empirical":
        named(text.removesuffix("+amount"))
    return text


def sampling_of(
    method: str, seed: int, priors: list[str] | None, draws: int | None, target_accept: float | None
) -> dict[str, Any]:
    """The options of a Bayesian fit. The priors are parsed, and never run."""
    given = {
        "prior": parse_params(", ".join(priors)) if priors else None,
        "draws": draws,
        "target_accept": target_accept,
    }
    options = {name: value for name, value in given.items() if value is not None}
    if method == "bayes":
        return {**options, "rng": seed}
    if options:
        raise ModelError(
            f"--{min(options).replace('_', '-')} is for a Bayesian fit. Add --method bayes, or leave it out."
        )
    return {}
