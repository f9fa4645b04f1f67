"""The units that are maintained: their models, where they fail, and how their readings are held against a limit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symdeg.data import Paths
from symdeg.errors import ModelError, NotAvailableError, held_warnings
from symdeg.forecast.analysis import Analysis
from symdeg.inference.intervals.prediction import plausible_sets
from symdeg.inference.late_start import CURE, on_time_axis, starts_late
from symdeg.inference.result import Fit
from symdeg.inference.thresholds import wear_threshold
from symdeg.models.accelerated import at_stress
from symdeg.models.form import is_number, required_values
from symdeg.models.process import Process, process_of
from symdeg.models.scales.level import LevelScale
from symdeg.models.threshold import Threshold, ThresholdInput
from symdeg.numeric import Array
from symdeg.passage.lifetime import Lifetime
from symdeg.planning.maintenance.lives import Lives
from symdeg.symbols import t, x

_SIMULATED_LIVES = 100_000


@lru_cache(maxsize=64)
def from_path(scale: LevelScale) -> sp.Expr:
    """SymPy takes longer to build it than a step of a simulation lasts."""
    return scale.from_path()


@lru_cache(maxsize=64)
def _start_of(scale: LevelScale) -> sp.Expr:
    return from_path(scale).xreplace({x: sp.S.Zero})


class Member(NamedTuple):
    """One model of the units, at the stress in use."""

    weight: float
    process: Process
    fit: Fit | None
    source: Process
    """The model at any stress."""


@dataclass(frozen=True, eq=False)
class Subject:
    """A *level* here is degradation as the models count it. Where units start at different readings, it is that of a
    unit with the mean start which is as near to failure, so that one limit serves them all."""

    members: tuple[Member, ...]
    threshold: Any
    """As the user gave it."""
    distance: ThresholdInput
    """As the models take it."""
    stress: Any = None
    given_max_age: float | None = None

    @classmethod
    def of(cls, model: object, threshold: Any, stress: Any, inspected: bool) -> "Subject":
        if isinstance(model, Analysis):
            threshold = model.threshold if threshold is None else threshold
            stress = model.stress if stress is None else stress
            members = [Member(own.weight, own.fit.model, own.fit, own.fit.model) for own in model.pool.active]
        elif isinstance(model, Fit | Process):
            fitted, stated = (model, model.model) if isinstance(model, Fit) else (None, model)
            members = [Member(1.0, stated, fitted, stated)]
        else:
            raise ModelError(
                f"maintain takes a degradation model, a fit, an analysis, readings or a file, not {model!r:.60}."
            )
        if threshold is None:
            raise ModelError("The level at which a unit fails is missing. Give threshold= (--threshold).")
        _, process, fit, _ = members[0]
        required_values(process, "A maintenance policy", process.form.gauge_parameters())
        if process.form.measurement.reads_once and inspected:
            raise NotAvailableError(
                "A destructive test can't show how one unit's readings go on, which a limit needs. Use rule='age'."
            )
        if process.form.acceleration is not None and stress is None:
            raise ModelError("The policy depends on the stress. Give the stress in use, as stress= (--use-stress).")
        if fit is not None and stress is not None and starts_late(fit.paths):
            raise NotAvailableError(f"Under stress, a policy needs units that were read from time 0. {CURE}")
        used = tuple(member._replace(process=at_stress(member.process, stress)) for member in members)
        return cls(used, threshold, threshold if fit is None else wear_threshold(fit.paths, threshold), stress)

    @property
    def fit(self) -> Fit | None:
        """That of the heaviest model."""
        return self.members[0].fit

    @property
    def data(self) -> Any:
        return None if self.fit is None else self.fit.paths

    # Its life

    @cached_property
    def lifetimes(self) -> list[Lifetime]:
        sizes = (max(round(_SIMULATED_LIVES * member.weight), 1000) for member in self.members)
        found = [own.process.lifetime(self.distance, samples=next(sizes), rng=0) for own in self.members]
        for life in found if starts_late(self.data) else ():
            life.route = on_time_axis(life.route, self.data, self.distance, life.model.form.operational_time())
            life.guess += float(self.data.start_times.max())
        return found

    @cached_property
    def lives(self) -> Lives:
        lives = Lives(self.lifetimes, [member.weight for member in self.members])
        if math.isinf(lives.quantile(0.5)):
            raise ModelError(
                f"By this model most units never reach the threshold {self.threshold}, so there is no long run of "
                "replacements to plan. Check the threshold and the model."
            )
        return lives

    @cached_property
    def max_age(self) -> float:
        """When a unit is retired, whatever its level. Were it never, one unit that can't fail would end all costs."""
        if self.given_max_age is not None:
            return self.given_max_age
        form, values = self.members[0].process.form, self.members[0].process.values
        if self.is_steady and not form.falls(values):  # then the life has an exponential tail
            return math.inf
        life = self.lifetimes[0]
        if len(self.members) == 1 and life.method != "simulation" and not form.units_differ():
            with held_warnings():
                if life.sf(1000 * life.guess) < 1e-13:
                    return math.inf
        median = self.lives.quantile(0.5)
        lasting = self.lives.survival(100 * median)
        return 10 * median if lasting > 1e-5 else 100 * median if lasting > 1e-12 or self.lives.simulated else math.inf

    def retired_at(self, age: float) -> "Subject":
        """With all that is known of the life so far."""
        twin = replace(self, given_max_age=age)
        vars(twin).update({name: vars(self)[name] for name in ("lifetimes", "lives") if name in vars(self)})
        return twin

    def retires(self, hidden: bool) -> bool:
        """Whether the user's greatest age ends cycles that nothing else would. `hidden` says that failures don't."""
        return self.given_max_age is not None and (hidden or self.lives.survival(self.given_max_age) > 1e-6)

    @property
    def horizon(self) -> float:
        """An age that no unit passes."""
        return min(self.max_age, float(self.lives.edges[-1]))

    # Its levels

    @cached_property
    def thresholds(self) -> Threshold:
        process = self.members[0].process
        return Threshold(self.distance, process.values, _start_of(process.form.scale))

    @property
    def start(self) -> float:
        return self.thresholds.start

    @property
    def end(self) -> float:
        """The level of failure, or a typical one."""
        return self.thresholds.typical

    @property
    def is_sharp(self) -> bool:
        """Whether a reading tells for sure if the unit is beyond its threshold."""
        return self.thresholds.law is None and not self.is_noisy

    @property
    def is_noisy(self) -> bool:
        return not all(own.process.form.measurement.is_exact for own in self.members)

    @property
    def is_steady(self) -> bool:
        """Whether all units are alike, with independent increments whose distribution doesn't change with age."""
        form = self.members[0].process.form
        ages = any(clock.diff(t).has(t) for group in form.groups for clock in group.clocks())
        return len(self.members) == 1 and form.is_levy and not (ages or form.units_differ() or self.thresholds.law)

    @property
    def fails_suddenly(self) -> bool:
        return any(own.process.form.hazard is not None for own in self.members)

    @property
    def dips(self) -> bool:
        """Whether a reading can be below the start."""
        return isinstance(self.distance, tuple) or any(p.form.dips(p.values) for _, p, _, _ in self.members)

    @property
    def by_share(self) -> bool:
        return isinstance(self.threshold, str) and self.threshold.strip().endswith("%")

    def level(self, degradation: Array, distances: Array) -> Array:
        """Of units that fail at those distances from their own starts."""
        if self.thresholds.law is not None:
            return degradation
        return degradation * (self.end / distances) if self.by_share else degradation + (self.end - distances)

    @cached_property
    def _usual_start(self) -> float:
        starts = self.data.starts
        return float(np.exp(np.log(starts).mean()) if self.data.transform == "log" else starts.mean())

    def reading(self, level: Array | float) -> Any:
        """A level in the data's units."""
        if self.data is None:
            return level
        change = np.multiply(level, -1 if self.data.direction == "falling" else 1)
        return self._usual_start * np.exp(change) if self.data.transform == "log" else self._usual_start + change

    def share(self, level: float) -> float:
        """A level as a share of the start."""
        return float(self.reading(level)) / self._usual_start

    def level_of(self, limit: object) -> float:
        """Of a limit in the data's units, or a share of the start."""
        reading = limit
        if isinstance(limit, str) and self.by_share and limit.strip().endswith("%"):
            try:
                reading = float(limit.strip()[:-1]) / 100 * self._usual_start
            except ValueError:
                reading = None
        if not is_number(reading) or math.isnan(reading):
            also = ", or a share of the start such as '85%'" if self.by_share else ""
            raise ModelError(f"The limit is {limit!r:.40}. Give a level in the threshold's units{also}.")
        level = float(reading)
        if self.data is not None:
            with np.errstate(divide="ignore"):
                logs = self.data.transform == "log"
                change = np.log(max(level, 0) / self._usual_start) if logs else level - self._usual_start
            level = float(-change if self.data.direction == "falling" else change)
        slack = 1e-12 * (self.end - self.start)
        if (self.is_sharp and self.end + slack < level < math.inf) or (
            not self.dips and -math.inf < level < self.start - slack
        ):
            raise ModelError(
                f"The limit {limit} is not between the start, {self.reading(self.start):g}, and the threshold, "
                f"{self.reading(self.end):g}. Give one that is."
            )
        return level

    # What else may be true

    def plausible(self, draws: int, rng: np.random.Generator) -> Iterator["Subject"]:
        """The same units under a model drawn by its weight, with parameters that its fit leaves plausible."""
        counts = rng.multinomial(draws, [member.weight for member in self.members])
        for (_, _, fit, _), count in zip(self.members, counts, strict=True):
            assert fit is not None
            drawn = plausible_sets(fit, count, rng)
            for k in range(count):
                values = fit.model.values | {name: float(column[k]) for name, column in drawn.items()}
                source = process_of(fit.model.form, values, fit.model.automatic)
                member = Member(1.0, at_stress(source, self.stress), fit, source)
                yield replace(self, members=(member,), given_max_age=self.max_age)

    @property
    def paths(self) -> Paths | None:
        return self.data if isinstance(self.data, Paths) else None
