"""The result of one check of a fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symdeg.data import Paths
from symdeg.data.words import shown
from symdeg.models.scales.exposure import stress_point
from symdeg.numeric import Array

LEVEL = 0.01
"""A check fails below this p-value. It is strict, since there are several checks."""
_MOST_STRESSES = 8


class Finding(NamedTuple):
    check: str
    statistic: float
    p_value: float
    ok: bool
    """False only if the check was run and failed."""
    detail: str
    result: str
    """One of "passed", "failed" and "not run"."""


class Outcome(NamedTuple):
    """What a test found. `allowed` says that the model allows for it, however small the p-value."""

    statistic: float
    p_value: float
    detail: str
    allowed: bool = False

    def finding(self, check: str) -> Finding:
        ok = bool(self.allowed or self.p_value >= LEVEL)
        return Finding(check, float(self.statistic), float(self.p_value), ok, self.detail, "passed" if ok else "failed")


def not_run(check: str, reason: str) -> Finding:
    return Finding(check, math.nan, math.nan, True, reason, "not run")


def worst(outcomes: Sequence[Outcome]) -> Outcome:
    """The least p-value times the number of tests (Bonferroni), so that looking at each stress adds no false alarms."""
    least = min(outcomes, key=lambda outcome: outcome.p_value)
    return least._replace(p_value=min(1.0, len(outcomes) * least.p_value))


def stress_varies(paths: Paths) -> bool:
    return paths.steps.stress is not None and bool(np.ptp(paths.steps.stress, axis=0).any())


def by_stress(paths: Paths, stress: Array) -> dict[str, np.ndarray]:
    """The places of each condition, under words such as "celsius = 150, rh = 40". Many values are put into ranges."""
    columns = dict(zip(paths.stress_names, stress_point(stress).values(), strict=True))
    group, cuts = np.zeros(len(stress), int), [0.25, 0.5, 0.75] if len(columns) == 1 else [0.5]
    for name, column in columns.items():
        levels, own = np.unique(column, return_inverse=True)
        if levels.size > _MOST_STRESSES and name not in paths.categories:
            own = np.searchsorted(np.quantile(column, cuts), column)
        group = np.unique(group * levels.size + own, return_inverse=True)[1]

    def words(name: str, values: Array) -> str:
        if name in paths.categories:
            return f"{shown(name)} = {shown(paths.categories[name][int(values[0])])}"
        return f"{shown(name)} = {' to '.join(dict.fromkeys(f'{end:.10g}' for end in (values.min(), values.max())))}"

    groups = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    return {", ".join(words(name, column[places]) for name, column in columns.items()): places for places in groups}


def units_by_stress(paths: Paths) -> dict[str, np.ndarray]:
    """The units, by the stress at which they began. If that is the same for all, they are one group without a name."""
    steps = paths.steps
    first = np.zeros(paths.n_units) if steps.stress is None else steps.stress[steps.offsets[:-1]]
    return by_stress(paths, first) if np.ptp(first, axis=0).any() else {"": np.arange(paths.n_units)}
