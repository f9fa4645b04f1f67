"""A fit as a record, and back: its model, its estimates and its data."""

from typing import NamedTuple

import numpy as np

from symdeg.data import Paths
from symdeg.data.readings import label_array
from symdeg.inference.base import BaseFit
from symdeg.inference.estimation import METHODS, Estimates, Overidentification
from symdeg.inference.failures.term import FailureTimes
from symdeg.inference.gauge import Gauge
from symdeg.inference.matching.conditions import Conditions, Weights
from symdeg.inference.matching.estimator import Matching
from symdeg.inference.matching.transform import StepTransform, place
from symdeg.inference.saving.entries import Entry, Record, strict
from symdeg.inference.saving.expressions import from_tree, to_tree
from symdeg.inference.saving.failures import failures_record, read_failure_times
from symdeg.inference.saving.models import model_record, read_model
from symdeg.inference.saving.posteriors import posterior_record, read_posterior
from symdeg.inference.statistics.gathered import Statistics, check_fit, statistics_of, summed_terms
from symdeg.inference.statistics.sums import Sums
from symdeg.models.form import forms, free_parameters, known
from symdeg.models.process import Process
from symdeg.numeric.tally import Tally
from symdeg.symbols import x


class Saved(NamedTuple):
    """The arguments of `Fit`."""

    paths: Paths | Statistics
    template: Process
    estimates: Estimates
    name: str
    method: str
    gauge: Gauge | None
    failures: FailureTimes | None = None


def fit_record(fit: BaseFit) -> Record:
    estimates, data = fit.estimates, fit.paths
    return {
        "name": fit.name,
        "method": fit.method,
        "rounded": fit.gauge is not None,
        **estimates_record(estimates),
        "model": model_record(fit.template),
        "conditions": _conditions_record(estimates.matching) if isinstance(estimates.matching, Matching) else None,
        "statistics": _statistics_record(data) if isinstance(data, Statistics) else None,
        "readings": None if isinstance(data, Statistics) else data.to_dict(),
        **failures_record(fit.failures),
        **({"posterior": posterior_record(estimates.posterior)} if estimates.posterior else {}),
    }


def estimates_record(estimates: Estimates) -> Record:
    return {
        "estimates": {name: strict(value) for name, value in estimates.values.items()},
        "covariance": {"order": list(estimates.values), "matrix": strict(estimates.covariance)},
        "on_boundary": list(estimates.unbounded),
        "log_likelihood": strict(estimates.loglik),
        "warnings": list(estimates.warnings),
    }


def read_fit(entry: Entry) -> Saved:
    process, method = read_model(entry.at("model")), entry.at("method").choice(METHODS)
    rounded, estimates = entry.at("rounded").of(bool), read_estimates(entry, process)
    name = entry.at("name").of(str)
    if method == "bayes":
        estimates = estimates._replace(posterior=read_posterior(entry.at("posterior"), process))
    if entry.at("statistics").value is not None:
        statistics = _statistics(entry.at("statistics"))
        check_fit(statistics, process, method, rounded)
        return Saved(statistics, process, estimates, name, method, None)
    data = Paths.from_dict(entry.at("readings").of(dict))
    if rounded and not data.resolution:
        raise entry.fault("is of rounded readings, but they have no resolution")
    if acceleration := process.form.acceleration:
        if data.stress is None:
            raise entry.fault("is of an accelerated test, but the readings have no stress")
        acceleration.tested(data.steps.stress)
    if method == "gmm":
        estimates = estimates._replace(matching=_conditions(entry.at("conditions"), process))
    return Saved(
        data, process, estimates, name, method, Gauge.of(data) if rounded else None, read_failure_times(entry, data)
    )


def read_estimates(entry: Entry, process: Process) -> Estimates:
    given, stored, free = entry.at("estimates"), entry.at("covariance"), free_parameters(process)
    names, order, unbounded = [s.name for s in free], stored.at("order").texts(), entry.at("on_boundary").texts()
    if not (sorted(given.of(dict)) == sorted(order) == sorted(names) and set(unbounded) <= set(names)):
        raise given.fault("are not of the model's free parameters")
    values = {name: given.at(name).number(finite=name not in unbounded) for name in names}
    # On a boundary, rounding may take an expression such as the last weight just outside its range.
    at = {**process.values, **values}
    ranges: list[tuple[float, float | None, float]]
    ranges = [(0.0, values[symbol.name], np.inf) for symbol in free if symbol.is_positive]
    for form in forms(process.form):
        ranges += [(p.low, known(slot, at), p.high) for p, slot in form.declared() if not unbounded]
    if not all(value is None or low <= value <= high for low, value, high in ranges):
        raise given.fault("are out of their range")
    places = [order.index(name) for name in names]
    matrix = stored.at("matrix").array(len(names), len(names), finite=False)[places][:, places]
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.diag(matrix))
        correlation = matrix / errors / errors[:, None]
        lopsided = np.abs(correlation - correlation.T) > 1e-3
    if (np.diag(matrix) < 0).any() or lopsided.any() or (np.abs(correlation) > 1.001).any():
        raise stored.fault("is no covariance matrix")
    loglik = entry.at("log_likelihood").number(finite=False)
    return Estimates(values, matrix, loglik, unbounded, entry.at("warnings").texts())


def _conditions_record(matching: Matching) -> Record:
    """All that the criterion needs, so that it stays the same if the default grid or weights change."""
    conditions, weights, test = matching.conditions, matching.weights, matching.overidentification
    return {
        "test": {"statistic": strict(test.statistic), "df": int(test.df), "p_value": strict(test.p_value)},
        "begins": strict(conditions.begin),
        "lengths": strict(conditions.length),
        "counts": strict(conditions.counts),
        "points": conditions.grid.shape[1],
        "grid": strict(conditions.grid),
        "log_scales": strict(weights.log_scale),
        "means": strict(weights.means),
        "weight_roots": strict(weights.whitener),
    }


def _conditions(entry: Entry, process: Process) -> Matching:
    groups, points, test = len(entry.at("counts").of(list)), entry.at("points").integer(1), entry.at("test")
    conditions = object.__new__(Conditions)
    conditions.counts, conditions.grid = entry.at("counts").positive(groups), entry.at("grid").positive(groups, points)  # type: ignore[assignment]
    conditions.begin, conditions.length = entry.at("begins").array(groups), entry.at("lengths").positive(groups)
    conditions.at = place(conditions.grid, conditions.begin, conditions.length)
    conditions.transform = StepTransform(process.form, process.values, free_parameters(process))
    weights = Weights(
        log_scale=entry.at("log_scales").array(groups, points, finite=False),
        correlation=np.empty(0),  # only the search needs it
        whitener=entry.at("weight_roots").array(groups, points, points, finite=False),
        means=entry.at("means").array(groups, points, finite=False),
    )
    statistic, p_value = (test.at(key).number(finite=False) for key in ("statistic", "p_value"))
    if p_value < 0 or p_value > 1:
        raise test.fault("has a p-value that is no probability")
    return Matching(process, conditions, weights, Overidentification(statistic, test.at("df").integer(0), p_value))


def _statistics_record(statistics: Statistics) -> Record:
    sums = statistics.sums
    return {
        "steps": int(sums.count),
        "totals": [{"of": to_tree(term), "total": strict(total)} for term, total in sums.totals.items()],
        "lengths": strict(sums.lengths.nodes),
        "length_weights": strict(sums.lengths.weights),
        "units": statistics.labels.tolist(),
        "starts": strict(statistics.starts),
        "direction": statistics.direction,
        "log": statistics.transform == "log",
        "stress": None if statistics.stress is None else float(statistics.stress),
        "notes": list(statistics.notes),
    }


def _statistics(entry: Entry) -> Statistics:
    count, size, units = entry.at("steps").integer(1), len(entry.at("lengths").of(list)), entry.at("units")
    lengths = Tally(entry.at("lengths").positive(size), entry.at("length_weights").array(size))
    if not abs(sum(lengths.weights.tolist()) / count - 1) < 1e-6:
        raise entry.fault("has lengths for another number of increments")
    totals = {from_tree(part.at("of")): part.at("total").number(finite=False) for part in entry.at("totals").members()}
    if totals.keys() != {term for term in summed_terms() if term.has(x)}:
        raise entry.fault("has other totals than the likelihoods need")
    if not set(map(type, units.of(list))) <= {int, float, str}:
        raise units.fault("holds something that is no label")
    log, stress, size = entry.at("log").of(bool), entry.at("stress"), len(units.value)
    made = statistics_of(
        Sums(count, lengths, totals),
        label_array(units.value),
        entry.at("starts").positive(size) if log else entry.at("starts").array(size),
        entry.at("direction").choice(("rising", "falling")),
        "log" if log else None,
        entry.at("notes").texts(),
    )
    made.stress = None if stress.value is None else stress.number()
    return made
