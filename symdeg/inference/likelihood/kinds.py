"""Units whose readings say different things, as a censored one and an exact one do, each by a likelihood of its own."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.inference.likelihood.curves import CurveLikelihood
from symdeg.inference.likelihood.effects import GroupLikelihood
from symdeg.inference.likelihood.evaluator import Settings, blend
from symdeg.inference.likelihood.rows import take_units
from symdeg.inference.likelihood.tilted import group_likelihood
from symdeg.models.likelihood import UnitLikelihood, summed
from symdeg.models.measurement import NormalError
from symdeg.models.model import Model
from symdeg.models.scatter import Scatter, censored
from symdeg.numeric import Array
from symdeg.symbolic.compiling import Point
from symdeg.symbols import t


def evaluated(likelihood: UnitLikelihood, steps: Steps, settings: Settings) -> GroupLikelihood:
    return (CurveLikelihood if CurveLikelihood.suits(likelihood) else group_likelihood)(likelihood, steps, settings)


def has_kinds(form: Model, steps: Steps) -> bool:
    gauge = form.measurement
    if gauge.reads_once or steps.replicates is None or not isinstance(gauge, NormalError):
        return gauge.reads_once
    # Kalman's filter takes each unit's own number of readings at the start as it is.
    by_filter = all(own.observation.covariance for own in form.likelihoods())
    return gauge.start_sd == gauge.noise and not by_filter and bool((steps.replicates["start_count"] > 1).any())


class ByKind:
    """The likelihood of one group. A unit's is the sum of one or two terms."""

    def __init__(self, form: Model, group: int, steps: Steps, settings: Settings) -> None:
        self._shape, settings = (1 + len(settings.free), steps.offsets.size - 1), settings._replace(pooled=False)
        kinds = _specimens(form, group, steps) if form.measurement.reads_once else _by_start(form, group, steps)
        self._kinds = [
            (places, [evaluated(term, take_units(steps, places), settings) for term in terms])
            for places, terms in kinds
        ]
        self.costly = any(term.costly for _, terms in self._kinds for term in terms)
        self.approximate = any(term.approximate for _, terms in self._kinds for term in terms)

    def __call__(self, values: Point) -> Array:
        found = np.empty(self._shape)
        for places, terms in self._kinds:
            table = np.array([term(values) for term in terms])
            found[:, places] = table[0] if len(terms) == 1 else blend(table[:, 0], table[:, 1:].swapaxes(0, 1))
        return found


Kinds = Iterator[tuple[np.ndarray, list[UnitLikelihood]]]


def _specimens(form: Model, group: int, steps: Steps) -> Kinds:
    assert isinstance(form.measurement, Scatter)
    sides = np.zeros(len(steps)) if steps.censored is None else steps.censored
    for side in np.unique(sides):
        gauge = censored(form.measurement, bool(side > 0)) if side else form.measurement
        if (new := np.flatnonzero((sides == side) & (steps.end == 0))).size:
            yield new, [_unaged(gauge)]
        if (aged := np.flatnonzero((sides == side) & (steps.end > 0))).size:
            own = replace(form, measurement=gauge).likelihoods()[group]
            yield aged, [own, _unaged(gauge)] if side > 0 and own.observation.error else [own]


@lru_cache(maxsize=64)
def _unaged(gauge: Scatter) -> UnitLikelihood:
    return summed([(gauge.unaged(), t)])[0]


def _by_start(form: Model, group: int, steps: Steps) -> Kinds:
    """A start that is the mean of several readings has that much less error."""
    gauge = form.measurement
    assert steps.replicates is not None and isinstance(gauge, NormalError)
    counts = steps.replicates["start_count"][steps.offsets[:-1]]
    for count in np.unique(counts):
        own = replace(form, measurement=replace(gauge, start_sd=gauge.noise / sp.sqrt(int(count))))
        yield np.flatnonzero(counts == count), [own.likelihoods()[group]]
