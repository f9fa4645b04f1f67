"""What a report says of the stresses of an accelerated test."""

from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np

from symdeg.data.words import shown
from symdeg.errors import SymdegError
from symdeg.inference.findings import by_stress
from symdeg.inference.result import Fit
from symdeg.models.accelerated import acceleration_of, schedule_of
from symdeg.models.scales.exposure import stress_point
from symdeg.models.scales.links import THERMAL
from symdeg.models.scales.profiles import StressProfile, Use
from symdeg.models.scales.stress import in_words
from symdeg.report import plots
from symdeg.report.document import Plot, Section, Table, number
from symdeg.symbolic.compiling import take

_SHOWN = 6


def use_words(fit: Fit | None, use: Use | None) -> str:
    """What follows a life, such as " at celsius = 25, rh = 50"."""
    if fit is None or use is None:
        return ""
    if isinstance(use, StressProfile):
        return f" under the stress {shown(str(use))}" if len(str(use)) < 60 else " under the stress profile"
    acceleration = acceleration_of(fit.model)
    pairs = zip(acceleration.names, acceleration.by_name(use), strict=True)
    return " at " + ", ".join(f"{shown(name)} = {shown(in_words(own))}" for name, own in pairs)


def _factors(fit: Fit, use: Use) -> tuple[list[Any], np.ndarray]:
    """The tested conditions, and the factor of each over the stress in use, or over a profile's first stress."""
    acceleration, tested = (
        acceleration_of(fit.model),
        stress_point(np.unique(np.asarray(fit.readings.steps.stress), axis=0)),
    )
    logs = acceleration.log_ratio(tested, schedule_of(fit.model, use).first, fit.model.values)
    return [acceleration.given(take(tested, k)) for k in range(logs.size)], np.exp(logs)


def factor_words(fit: Fit, use: Use) -> str:
    acceleration, (conditions, factors) = acceleration_of(fit.model), _factors(fit, use)
    places = range(factors.size) if factors.size <= _SHOWN else (factors.argmin(), factors.argmax())
    comma = ", " if len(acceleration.links) == 1 else "; "
    listed = comma.join(f"{number(factors[k], 3)} at {in_words(conditions[k])}" for k in places)
    over = "the profile's first stress" if isinstance(use, StressProfile) else "the stress in use"
    kind = (
        "The acceleration factor" if acceleration.amount == 1 else "The factor by which stress scales the degradation"
    )
    energy = " The activation energy is in eV." if any(link.law in THERMAL for link in acceleration.links) else ""
    reference = in_words(acceleration.given(acceleration.reference))
    return f"The parameters hold at the stress {reference}. {kind}, relative to {over}, is {listed}.{energy}"


def stress_section(fit: Fit, use: Use) -> tuple[Section, list[dict[str, Any]]]:
    """With the tests for a program."""
    acceleration, rates = acceleration_of(fit.model), cache(fit.stress_rates)
    paragraphs, table, records = [], None, []
    with suppress(SymdegError):
        tests = fit.stress_tests().reset_index()
        table, records = (
            Table.of(tests.assign(p_value=[f"{p:.2g}" for p in tests["p_value"]])),
            tests.to_dict("records"),
        )
        paragraphs.append(f"Each stress is tested by fitting {fit.name} again without it (a likelihood-ratio test).")
        if idle := [shown(name) for name in tests["stress"][tests["p_value"] > 0.05]]:
            paragraphs.append(f"The data don't show that {' or '.join(idle)} matters.")

    def draw(name: str, ax: Any) -> None:
        with suppress(SymdegError):
            plots.link(fit, name, ax, use=use, rates=rates())

    others = " The other stresses are taken to their reference values." if len(acceleration.links) > 1 else ""
    drawn = [
        Plot(
            f"The fitted link of {shown(name)}, and each tested condition's own rate with its 90% interval.{others}",
            partial(draw, name),
        )
        for name in acceleration.names
        if len(by_stress(fit.readings, np.asarray(fit.readings.steps.stress))) <= 30
    ]
    return Section("Stresses", paragraphs, table, drawn), records  # type: ignore[return-value]


def acceleration_record(fit: Fit, use: Use) -> dict[str, Any]:
    acceleration, (conditions, factors) = acceleration_of(fit.model), _factors(fit, use)
    return {
        "link": acceleration.link,
        "effect": acceleration.effect,
        "use_stress": vars(use) if isinstance(use, StressProfile) else use,
        "stress": conditions,
        "factor": factors,
    }
