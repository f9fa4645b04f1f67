"""A pooled analysis as a versioned JSON file. Loading one runs no code from it, and fits nothing again."""

import os
from typing import Any, NamedTuple

import numpy as np

from symdeg.data import Paths
from symdeg.errors import NotAvailableError
from symdeg.forecast import backtesting
from symdeg.forecast.pool import Member, Pool
from symdeg.forecast.questions import checked_distances
from symdeg.inference import saving
from symdeg.inference.result import Fit
from symdeg.inference.saving.entries import Entry, Record, strict
from symdeg.inference.saving.failures import failures_record, read_failure_times
from symdeg.inference.saving.fits import estimates_record, read_estimates
from symdeg.inference.saving.models import model_record, read_model
from symdeg.inference.terms import Lives
from symdeg.models.distribution import Law
from symdeg.models.scales.profiles import StressProfile, Use
from symdeg.models.text import parse_threshold


class Saved(NamedTuple):
    pool: Pool
    threshold: float | str | Law
    stress: Use | None
    backtest: backtesting.Backtest


def _record(saved: Saved) -> Record:
    pool, threshold, table = saved.pool, saved.threshold, saved.backtest
    if isinstance(threshold, Law) and parse_threshold(repr(threshold)) != threshold:
        raise NotAvailableError("A random threshold is saved as it prints. Give its parameters six digits at most.")
    members = [
        {
            "name": member.fit.name,
            "weight": member.weight,
            "score": strict(member.score),
            **estimates_record(member.fit.estimates),
            "model": model_record(member.fit.template),
        }
        for member in pool.members
    ]
    columns = {name: strict(table.columns[name]) for name in backtesting.COLUMNS}
    return {
        "threshold": {"distribution": repr(threshold)}
        if isinstance(threshold, Law)
        else threshold
        if isinstance(threshold, str)
        else float(threshold),
        "stress": _use_record(saved.stress),
        "members": members,
        "left_out": dict(pool.left_out),
        "backtest": {
            "units": table.units,
            **columns,
            "confidence": table.level,
            "summary": table.summary,
        },
        "readings": pool.members[0].fit.readings.to_dict(),
        **failures_record(pool.members[0].fit.failures),
    }


def _use_record(use: Use | None) -> object:
    if isinstance(use, StressProfile):
        return [[[strict(duration), stress] for duration, stress in use.periods], use.repeat]
    return use


def _use(entry: Entry) -> Any:
    """A constant stress is saved as it is given, and a profile as its periods and whether they repeat."""
    if isinstance(entry.value, list):
        periods, repeat = entry.members(2)
        pairs = (period.members(2) for period in periods.members())
        return StressProfile([(length.number(finite=False), _use(own)) for length, own in pairs], repeat.of(bool))
    if isinstance(entry.value, dict):
        return {name: _use(entry.at(name)) for name in entry.value}
    return entry.value if isinstance(entry.value, str) else entry.number()


def _read(entry: Entry) -> Saved:
    paths, given = Paths.from_dict(entry.at("readings").of(dict)), entry.at("threshold")
    failures = read_failure_times(entry, paths)
    members = tuple(_member(own, paths, failures) for own in entry.at("members").members())
    weights = [member.weight for member in members]
    if not (members and min(weights) >= 0 and abs(sum(weights) - 1) < 1e-9 and weights[0] == max(weights)):
        raise entry.at("members").fault("have weights that don't fall from the first and add up to 1")
    if len({repr(own.link) if (own := m.fit.model.form.acceleration) else None for m in members}) > 1:
        raise entry.at("members").fault("have different stress links")
    threshold = (
        parse_threshold(given.at("distribution").of(str))
        if isinstance(given.value, dict)
        else given.value
        if isinstance(given.value, str)
        else given.number()
    )
    distances = checked_distances(
        paths, threshold, None if (own := members[0].fit.model.form.acceleration) is None else own.link
    )
    left_out, stress, table = entry.at("left_out"), entry.at("stress"), entry.at("backtest")
    units = paths.units[[paths.index(label) for label in table.at("units").of(list)]].tolist()
    columns = [table.at(name).array(len(units), finite=False) for name in backtesting.COLUMNS]
    return Saved(
        Pool(members, {name: left_out.at(name).of(str) for name in left_out.of(dict)}, distances),
        threshold,
        None if stress.value is None else _use(stress),
        backtesting.Backtest(units, columns, table.at("confidence").number(), table.at("summary").of(str)),
    )


def _member(entry: Entry, paths: Paths, failures: Lives | None) -> Member:
    process = read_model(entry.at("model"))
    form, estimates = process.form, read_estimates(entry, process)
    path = form.groups[0].path
    if form.leading or form.measurement.is_exact or (path.curve() is None and path.normal_step() is None):
        raise entry.fault("is no model that a pool can hold")
    if not (np.isfinite(estimates.covariance).all() and (np.diag(estimates.covariance) > 0).all()):
        raise entry.fault("has no standard errors")
    if form.acceleration is not None:
        form.acceleration.tested(paths.steps.stress)
    fit = Fit(paths, process, estimates, entry.at("name").of(str), "ml", None, failures)
    return Member(fit, entry.at("score").number(finite=False), entry.at("weight").number())


FORMAT = saving.Format("analysis", 1, _read, {})


def save(saved: Saved, file: str | os.PathLike[str]) -> None:
    saving.write(FORMAT, _record(saved), file)


def load(file: str | os.PathLike[str]) -> Fit | Saved:
    found = saving.read(file, [saving.FIT, FORMAT])
    return found if isinstance(found, Saved) else Fit(*found)
