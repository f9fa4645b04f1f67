"""`Pool`: the plausible models, weighed by how well they forecast later readings from earlier ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import special

from symdeg.data import Paths, Steps
from symdeg.data.threshold import first_crossings
from symdeg.errors import DataError, NotAvailableError, held_warnings
from symdeg.forecast import readings
from symdeg.forecast.candidates import candidates, estimate
from symdeg.forecast.corrections import FEWEST_FAILURES, Correction, correction_of
from symdeg.forecast.lognormals import LogNormals
from symdeg.forecast.predictors import Predictor, predictor_of
from symdeg.forecast.readings import Index
from symdeg.inference.failures.term import FailureTimes
from symdeg.inference.likelihood.rows import take_units
from symdeg.inference.linking import AMOUNT, can_tell
from symdeg.inference.other_starts import from_usual_start
from symdeg.inference.result import Fit
from symdeg.models.distribution import Law
from symdeg.models.form import free_parameters
from symdeg.models.process import Process
from symdeg.models.scales.exposure import stress_point
from symdeg.models.scales.profiles import STEADY, Schedule, Warp
from symdeg.models.scales.stress import UNCHANGING, Links
from symdeg.numeric import Array
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbols import t, x

WIDENING = 0.1
"""The standard deviation that is added to the log of a life, for each factor e of extrapolation."""
WIDEST = 3.0
_ORIGINS = (0.25, 0.5, 0.75)  # the shares of a unit's readings from which its last is forecast
_CORRECTED_AT = (0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0)  # shares of the units' median time on test
_HELD_OUT_STRESS = 0.1  # the weight of that score beside theirs: alone, it says little of the shape of a whole path
LEAST_WEIGHT = 0.01
_TAIL = 5  # degrees of freedom of the Student's t that scores a forecast, so that one odd unit doesn't decide


@dataclass(frozen=True)
class Member:
    fit: Fit
    score: float
    """The mean log density that its forecasts gave to the later readings."""
    weight: float = 0.0

    @cached_property
    def sets(self) -> dict[str, Array]:
        """The estimates, and then the estimates moved a little along each of their uncorrelated directions."""
        covariance, found = self.fit.estimates.covariance, self.fit.params
        errors = np.sqrt(np.diag(covariance))
        variances, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
        moves = self.shift * errors[:, None] * axes * np.sqrt(np.maximum(variances, 0))
        return {name: value + np.append(0, row) for (name, value), row in zip(found.items(), moves, strict=True)}

    @property
    def bends(self) -> int:
        """The number of ways in which its path may leave a straight line."""
        form = self.fit.model.form
        (group,) = form.groups
        return sum([group.clock != t, form.scale.to_path() != x, group.path.wanders(), group.path.curve() is not None])

    @property
    def shift(self) -> float:
        return predictor_of(self.fit.model.form).shift

    def predictor(self, steps: Steps, moved: bool = False) -> Predictor:
        model = self.fit.model
        return predictor_of(model.form)(model.form, steps, {**model.values, **(self.sets if moved else {})})

    def variance(self, results: Array) -> Array:
        """What the error of the estimates gives to a result that has a row for each of the sets (the delta method)."""
        return (((results[1:] - results[0]) / self.shift) ** 2).sum(axis=0)

    def log_pace(self, conditions: Point, values: Point) -> Array | float:
        return compiled(sp.log(self.fit.model.form.pace, evaluate=False)).one({**values, **conditions})

    def extrapolation(self, exposure: Array, seen: Array | float, conditions: Point) -> Array:
        """How many factors of e an age lies beyond the oldest that was seen, and its stresses beyond those tested."""
        model, tested = self.fit.model, stress_point(self.fit.readings.steps.stress)
        beyond = np.maximum(np.log(exposure / np.maximum(self._oldest, seen)), 0)
        if model.form.acceleration is None:
            return beyond
        for name, stress in conditions.items():
            nearest = {**conditions, name: np.clip(stress, tested[name].min(), tested[name].max())}
            beyond = beyond + np.abs(model.form.acceleration.log_ratio(conditions, nearest, model.values))
        return beyond

    def follows(self, steps: Steps, use: Schedule | None) -> np.ndarray:
        """Whether it can forecast each unit. It can't if a stress changes that scales the amount of degradation."""
        if (acceleration := self.fit.model.form.acceleration) is None:
            return np.ones(steps.offsets.size - 1, dtype=bool)
        changes = acceleration.changes(steps, None if use is None else use.first)
        return ~(changes | (use is not None and use.changes_amount(acceleration)))

    @cached_property
    def _oldest(self) -> float:
        """The greatest age at the reference stress of a reading, or of enough failures to test the model there."""
        model, table = self.fit.model, self.fit.failures
        oldest = float(model.form.timed(self.fit.readings.steps, model.values).end.max())
        if table is None or not (rows := table.table.take((table.table.place < 0) & table.table.ends[1])):
            return oldest
        ages = np.sort(rows.ends[0] * compiled(model.form.pace).one({**model.values, **stress_point(rows.stress)}))
        return (
            float(ages[: ages.size - FEWEST_FAILURES + 1].max(initial=oldest))
            if ages.size >= FEWEST_FAILURES
            else oldest
        )


@dataclass(frozen=True)
class Pool:
    members: tuple[Member, ...]
    """The heaviest first. Those of weight 0 take no part in forecasts."""
    left_out: Mapping[str, str]
    """Why each other candidate could not be fitted."""
    distances: Array
    """Each fitted unit's degradation from its start to failure."""

    @property
    def active(self) -> list[Member]:
        return [member for member in self.members if member.weight > 0]

    @property
    def inflation(self) -> float:
        """What variances are multiplied by, as under Student's t, since they come from few units."""
        return 1 + 2 / self.members[0].fit.paths.n_units

    @cached_property
    def timed(self) -> "Pool":
        """The pool of those members in which every stress speeds up time."""
        members = [member for member in self.members if member.fit.model.form.amount == 1]
        if not np.isfinite([member.score for member in members]).any():
            raise NotAvailableError(UNCHANGING.format("here it"))
        return replace(self, members=_weighed(members, min(self.distances.size, readings.MOST_UNITS)))

    def follows(self, steps: Steps, use: Schedule | None) -> np.ndarray:
        return np.logical_and.reduce([member.follows(steps, use) for member in self.active])

    def pacing(self, use: Schedule) -> dict[str, float]:
        """The parameters of the heaviest member that has those links."""
        return next(m.fit.model.values for m in self.members if m.fit.model.form.acceleration == use.acceleration)

    def warp(self, use: Schedule | None) -> Warp:
        """Under a profile, every time that the pool gives is an exposure by this warp."""
        return STEADY if use is None else use.warp(self.pacing(use))

    def warped(self, member: Member, logs: Array, use: Schedule | None) -> Array:
        """Log times under a profile's first stress, with a row for each of the member's sets, as such exposures."""
        if use is None or not use.varies:
            return logs
        own = (use.warp(member.fit.model.values | take(member.sets, k)) for k in range(len(logs)))
        times = np.array([warp.time(np.exp(row)) for warp, row in zip(own, logs, strict=True)])
        return np.log(self.warp(use).exposure(times)[0])

    def time_left(
        self, steps: Steps, distances: Array, use: Schedule | None = None, ahead: Array | None = None
    ) -> LogNormals:
        """The distribution of each unit's remaining useful life, under the stress in `use` or else at its own last.

        `ahead` are the units' head starts.
        """
        left = self._uncorrected(steps, distances, use, ahead)
        if not any(correction.weight for correction in self.corrections.values()):
            return left
        (medians, sds), ages = left.summary(), steps.end[readings.last_rows(steps)]
        shift, variance, log_stretch = np.zeros((3, ages.size))
        for correction, marks in zip(self.corrections.values(), np.eye(len(self.corrections)), strict=True):
            share, (own, own_variance) = np.interp(ages, list(self.corrections), marks), correction.shift(medians)
            shift, variance = shift + share * own, variance + share * own_variance
            log_stretch = log_stretch + share * sum(correction.log_stretch())  # the mean of a lognormal variance
        return left.moved(medians, shift, np.sqrt(np.exp(2 * log_stretch) + variance / sds**2))

    @property
    def outcomes(self) -> tuple[Array, np.ndarray]:
        """Each unit's age at its failure or at the end of its test, and which it was. Those with readings are first."""
        fit = self.members[0].fit
        if fit.failures is None or isinstance(fit.failures.threshold, Law):
            return first_crossings(fit.readings.steps, self.distances)
        return fit.failures.outcomes.ends

    @cached_property
    def corrections(self) -> dict[float, Correction]:
        """By age: what the failures in the test say of forecasts from that age. Under stress there are none."""
        fit, found = self.members[0].fit, {}
        steps, chosen = readings.sample_of_units(fit.readings.steps)
        times, failed = (column[chosen] for column in self.outcomes)
        if fit.model.form.acceleration is not None:
            return {}
        for cut in np.median(times) * np.array(_CORRECTED_AT):
            units = np.flatnonzero((times > cut) & (steps.end[steps.offsets[:-1]] <= cut))
            if failed[units].sum() >= FEWEST_FAILURES:
                early = readings.only(own := take_units(steps, units), own.end <= cut)
                ages, left = (
                    early.end[readings.last_rows(early)],
                    self._uncorrected(early, self.distances[chosen[units]]),
                )
                found[float(ages.mean())] = correction_of(*left.summary(), np.log(times[units] - ages), failed[units])
        return dict(sorted(found.items()))

    def _uncorrected(
        self, steps: Steps, distances: Array, use: Schedule | None = None, ahead: Array | None = None
    ) -> LogNormals:
        follows, shares = self.follows(steps, use), {member.fit.name: member.weight for member in self.active}
        others = {} if follows.all() else {member.fit.name: member.weight for member in self.timed.active}
        names = [*(shares if follows.any() else ()), *others]
        members = [member for member in self.members if member.fit.name in names]
        steps, means, sds, ever = readings.thinned(steps), [], [], []
        last = readings.last_rows(steps)
        stresses = take(stress_point(steps.stress), last) if use is None else use.first
        with np.errstate(all="ignore"):
            for member in members:
                model = member.fit.model
                own, gaps = from_usual_start(model.form, model.values, steps, distances, ahead)
                found = member.predictor(own, moved=True).time_left(gaps)
                ever.append(np.broadcast_to(found.ever, last.shape))
                columns: dict[str, Array | float] = {name: row[:, None] for name, row in member.sets.items()}
                logs = self.warped(member, found.mean - member.log_pace(stresses, model.values | columns), use)
                left, typical = np.exp(found.mean[0]), stresses if use is None else use.typical(model.values)
                age = model.form.timed(steps, model.values).end[last]
                beyond = WIDENING * member.extrapolation(age + left, age, typical) * (age + left) / left
                means.append(logs[0])
                sds.append(np.sqrt((found.sd**2 + member.variance(logs)) * self.inflation + beyond**2))
            # A unit whose readings one model can't hold, as beyond the end of its scale, is left to the others.
            known = np.isfinite(means) & (np.array(sds) > 0)
            weights = known * [np.where(follows, shares.get(m.fit.name, 0), others.get(m.fit.name, 0)) for m in members]
            return LogNormals(
                weights / weights.sum(axis=0),
                np.where(known, means, 0.0),
                np.where(known, np.minimum(sds, WIDEST), 1.0),
            ).or_never(np.where(known, ever, 1.0))

    def surprise(self, steps: Steps) -> Array:
        """How many standard deviations each unit's last reading is from what the kindest model expects of a new unit,
        or of this one after its earlier readings if that is more."""
        steps = readings.thinned(steps)
        counts, last = np.diff(steps.offsets), readings.last_rows(steps)
        predictors = [member.predictor(steps) for member in self.active]
        found = [[np.abs(own.scores(seen, last)[0]) for own in predictors] for seen in (0 * counts, counts - 1)]
        return np.nan_to_num(found, nan=np.inf).min(axis=1).max(axis=0)


def pool_of(
    paths: Paths,
    distances: Array,
    link: Links | None = None,
    progress: Callable[[str], object] = lambda stage: None,
    effect: Links | None = None,
    failures: FailureTimes | None = None,
) -> Pool:
    """`distances` are each unit's degradation from its start to failure."""
    steps, chosen = readings.sample_of_units(paths.steps)
    every, distances, members, left_out = distances, distances[chosen], list[Member](), {}
    for name, template in candidates(paths, steps, distances, link, effect):
        progress(f"Fitting {name}")
        try:
            with held_warnings():
                own, terms = (steps, ()) if failures is None else (failures.checked(template, "ml"), (failures.sample,))
                estimates = estimate(template, own, float(distances.mean()), None, terms)
                fit = Fit(paths, template, estimates, name, "ml", None, failures)
                score = _score(Member(fit, 0.0).predictor(steps), distances, _ORIGINS)
                if failures is not None:  # each row counts as much as one unit's forecasts do
                    score += failures.log_likelihood(fit.model) / max(len(failures.table), distances.size)
                members.append(Member(fit, score + _HELD_OUT_STRESS * _held_out_stress(fit, steps, distances)))
        except (DataError, NotAvailableError) as reason:
            left_out[name] = str(reason)
    if not np.isfinite([member.score for member in members]).any():
        raise DataError(f"No model suits these data. {next(iter(left_out.values()), 'Check the readings.')}")
    return Pool(_weighed(members, distances.size), left_out, every)


def _weighed(members: list[Member], units: int) -> tuple[Member, ...]:
    scores = np.nan_to_num([member.score for member in members], nan=-np.inf, neginf=-np.inf)
    # A unit's three forecasts are much alike, and so are those of many units: the evidence grows, but not without end.
    # The estimates have seen the readings that are forecast, so as in AIC each way to bend costs 1.
    costs = np.array([member.bends for member in members], dtype=float)
    # The two effects of stress differ most in the scatter, of which the likelihood says more than forecasts do.
    kinds, logliks = [m.fit.name.removesuffix(AMOUNT) for m in members], [m.fit.loglik for m in members]
    best = dict(sorted(zip(kinds, logliks, strict=True)))
    costs += np.subtract([best[kind] for kind in kinds], logliks)
    weights = special.softmax(min(units + 5, 30) * scores - costs)
    weights = np.where(weights >= LEAST_WEIGHT, weights, 0.0)
    weighed = (replace(member, weight=float(w / weights.sum())) for member, w in zip(members, weights, strict=True))
    return tuple(sorted(weighed, key=lambda member: (-member.weight, -np.nan_to_num(member.score, nan=-np.inf))))


def _targets(steps: Steps, distances: Array) -> Index:
    """Each unit's first reading beyond its threshold, or else its last."""
    rows = np.where(steps.wear >= np.repeat(distances, np.diff(steps.offsets)), np.arange(len(steps)), len(steps))
    return np.minimum(np.minimum.reduceat(rows, steps.offsets[:-1]), readings.last_rows(steps))


def _score(predictor: Predictor, distances: Array, origins: tuple[float, ...]) -> float:
    rows = _targets(predictor.steps, distances)
    counts = rows + 1 - predictor.steps.offsets[:-1]
    found = [predictor.scores((share * counts).astype(np.intp), rows) for share in origins]
    with np.errstate(all="ignore"):
        return float(np.mean([-(_TAIL + 1) / 2 * np.log1p(z**2 / _TAIL) - log_sd for z, log_sd in found]))


def _held_out_stress(fit: Fit, steps: Steps, distances: Array) -> float:
    """The score of new units at the mildest stress, by the model fitted to the others, if they can tell the links."""
    if (acceleration := fit.model.form.acceleration) is None or steps.stress is None:
        return 0.0
    lowest, highest = (extreme.reduceat(steps.stress, steps.offsets[:-1]) for extreme in (np.minimum, np.maximum))
    if (lowest < highest).any():
        return 0.0
    logs = acceleration.log_ratio(stress_point(lowest), acceleration.reference, fit.model.values)
    if (mildest := logs == logs.min()).all():
        return 0.0
    held, others = (take_units(steps, np.flatnonzero(units)) for units in (mildest, ~mildest))
    template: Process = fit.template
    if not can_tell(acceleration, others, free_parameters(template)):
        return 0.0
    values = {**template.values, **estimate(template, others, float(distances.mean()), fit.params).values}
    return _score(predictor_of(template.form)(template.form, held, values), distances[mildest], (0.0,))
