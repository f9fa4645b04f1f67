"""What a test is to estimate, under one model: the quantile, and the criterion that plans are ranked by."""

import copy
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import sympy as sp

from symdeg.errors import AccuracyWarning, ModelError, NotAvailableError, SymdegError, SymdegWarning, warn
from symdeg.inference.destructive import with_moving_share
from symdeg.inference.empirical.process import EmpiricalProcess
from symdeg.inference.late_start import from_first_reading
from symdeg.inference.result import Fit
from symdeg.inference.thresholds import DataThreshold, wear_threshold
from symdeg.models.accelerated import at_condition
from symdeg.models.form import parameters, required_values
from symdeg.models.hazard import refuse_sudden
from symdeg.models.process import Process, process_of
from symdeg.models.scatter import MEAN_START, STATED_START
from symdeg.models.threshold import ThresholdInput
from symdeg.passage.lifetime import Lifetime
from symdeg.planning.plans.bootstrap import Bootstrap
from symdeg.planning.plans.conditions import Laboratory, Stresses
from symdeg.planning.plans.general import General
from symdeg.planning.plans.parametric import Parametric, estimated
from symdeg.planning.plans.search import Criterion
from symdeg.planning.plans.sources import OfSteps, without_scale
from symdeg.symbolic.compiling import compiled

_PACE = sp.Symbol("clock pace", positive=True)


@dataclass(frozen=True)
class Question:
    model: Process | EmpiricalProcess
    life: Lifetime
    known: tuple[str, ...]
    quantile: float
    criterion: Criterion
    laboratory: Laboratory | None = None

    @property
    def allocates(self) -> bool:
        """Whether the test shares its units among stresses, or among times."""
        return self.laboratory is not None or (isinstance(self.criterion, General) and self.criterion.destructive)


def ask(
    source: object,
    threshold: DataThreshold,
    p: float,
    step: float,
    known: Collection[str],
    wear: ThresholdInput | None = None,
    laboratory: Laboratory | None = None,
) -> Question:
    """A fit reads the threshold in its data's units. A model takes `wear` in its place, if that is given."""
    if isinstance(source, EmpiricalProcess):
        return _without_model(source, threshold, p, step, known)
    if not isinstance(source, Fit | Process):
        raise ModelError(
            f"A plan needs a model with numbers in it, or a fit to pilot data, not a value of type "
            f"{type(source).__name__}. "
            "Give GammaProcess(shape=..., rate=...) or symdeg.fit(paths, 'gamma'), for example."
        )
    model = source.model if isinstance(source, Fit) else source
    refuse_sudden(model.form.hazard, "A test plan")
    acceleration = model.form.acceleration
    if (0 if acceleration is None else len(acceleration.links)) != (0 if laboratory is None else len(laboratory.use)):
        raise ModelError("The other model doesn't depend on the stresses of this test. Give one with the same.")
    if isinstance(source, Fit):
        known = (*known, *(name for name in model.params if name not in source.params))
        _check_pilot(source, known)
        wear = wear_threshold(source.paths, threshold)  # of a new unit, from time 0
    elif model.form.measurement.reads_once:
        model = _with_start(model)
        known = (*known, STATED_START.name) if STATED_START.name not in known else known
    if acceleration is not None and laboratory is not None:
        known = (*known, *(name for name in laboratory.held(acceleration) if name not in known))
    free, plain = estimated(model.form, known), process_of(without_scale(model.form), model.values)
    used, plain = (own if laboratory is None else at_condition(own, laboratory.use) for own in (model, plain))
    level = threshold if wear is None else wear
    life = used.lifetime(level, rng=0)
    quantile = _finite(life.ppf(p), p)
    if laboratory is None and OfSteps.suits(plain.form, free):
        return Question(model, life, tuple(known), quantile, Parametric(life, free, p, quantile, step))

    def stresses(fine: bool) -> Stresses:
        return Stresses() if laboratory is None or acceleration is None else laboratory.stresses(acceleration, fine)

    values = required_values(used, "A plan")
    smooth = used.lifetime(level, "matched") if life.method == "simulation" and "matched" in used.form.methods else life
    if isinstance(source, Fit):
        smooth.route = with_moving_share(smooth.route, source.paths, model, threshold)
    criterion = General(plain.form, values, free, smooth, p, quantile, step, stresses)
    return Question(model, life, tuple(known), quantile, criterion, laboratory)


def _with_start(model: Process) -> Process:
    """A destructive test must estimate the units' mean start, even if the stated model has no word of it."""
    if model.form.measurement.start_shift != 0:
        return model
    gauge = replace(model.form.measurement, bias=MEAN_START.symbol - STATED_START.symbol)  # type: ignore[call-arg]
    values = {**model.values, MEAN_START.name: 0.0, STATED_START.name: 0.0}
    return process_of(replace(model.form, measurement=gauge), values, model.automatic)


def _without_model(
    model: EmpiricalProcess, threshold: DataThreshold, p: float, step: float, known: Collection[str]
) -> Question:
    if known:
        raise ModelError("The empirical process has no parameters to take as known. Leave known= out.")
    if model.dips:
        raise NotAvailableError(
            "The signal dips, so the bootstrap has no quantile to work on. Plan with a 'wiener' fit."
        )
    life = model.lifetime(threshold)
    life.route = from_first_reading(life.route)
    if life.method != "lugannani-rice" or "x" not in life.values:
        raise NotAvailableError(
            "Without a model, a plan needs one distance to the threshold for all units, which takes many increments to "
            "cover. Plan with a fit, such as symdeg.fit(paths, 'gamma')."
        )
    quantile = _finite(life.ppf(p), p)
    return Question(model, life, (), quantile, Bootstrap(model.sample, life.values["x"], quantile, step))


def _finite(quantile: float, p: float) -> float:
    if not 0 < quantile < math.inf:
        raise ModelError(f"Under this model a share of {p:g} never fails, so it has no such quantile. Give a lower p.")
    return float(quantile)


def _check_pilot(fit: Fit, known: Collection[str]) -> None:
    if unbounded := sorted(set(fit.estimates.unbounded) - set(known)):
        raise NotAvailableError(
            f"The pilot's estimate of {', '.join(unbounded)} is on a boundary, where the large-sample variance doesn't "
            f"hold. Plan with a simpler model, give the model values of your own, or give known={unbounded}."
        )
    if fit.gauge:
        warn(
            "The pilot's readings were rounded, but a plan's variance is that of exact readings. Check that the "
            "degradation between two inspections is several times the gauge's resolution.",
            AccuracyWarning,
        )


def neighbours(question: Question, change: float) -> Iterator[tuple[str, Process, tuple[str, ...]]]:
    """The model with one parameter at a time too low or too high, with a label and the names that are known."""
    model = question.model
    if not isinstance(model, Process):
        raise NotAvailableError(
            "The empirical process has no parameters to change. Give others: sensitivity(models={name: model})."
        )
    for symbol in parameters(model.form):
        if model.form.measurement.start_shift.has(symbol):  # a share of it would depend on the gauge's zero
            continue
        for share in (-change, change):
            label = f"{symbol.name} {100 * share:+.3g}%"
            try:
                other = model.subs({symbol.name: model.values[symbol.name] * (1 + share)})
            except SymdegError as reason:
                warn(f"The case {label} is left out. {reason}", SymdegWarning)
                continue
            if not model.form.plain().operational_time().has(symbol):
                yield label, other, question.known
                continue
            # The clock keeps its reading at the quantile. Otherwise the case would depend on the unit of time.
            before, after = (
                compiled(m.form.plain().operational_time()).one({**m.values, "t": question.quantile})
                for m in (model, other)
            )
            other = copy.copy(other)
            other.form = replace(other.form, groups=tuple(replace(g, clock=_PACE * g.clock) for g in other.form.groups))
            other.values = {**other.values, _PACE.name: float(before / after)}
            yield label, other, (*question.known, _PACE.name)
