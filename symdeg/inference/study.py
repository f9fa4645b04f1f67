"""`study`: how an estimate and its interval behave over many simulated data sets."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from symdeg.data import Paths
from symdeg.errors import FitWarning, ModelError, SymdegError, held_warnings, warn
from symdeg.inference import fitting
from symdeg.inference.thresholds import DataThreshold
from symdeg.models.process import Process, fitted_process, positive_integer
from symdeg.numeric import Array, Random
from symdeg.numeric.seeds import generator_of
from symdeg.progress import progress

if TYPE_CHECKING:
    import pandas as pd

Design = Callable[[np.random.Generator], Any]
Estimator = Callable[[Any, np.random.Generator], Mapping[str, Any]]


class _Outcome(NamedTuple):
    found: dict[str, tuple[float, ...]]
    failure: str | None
    warned: bool


def study(
    model: Process | Design,
    times: ArrayLike | None = None,
    units: int | None = None,
    *,
    estimate: Estimator | None = None,
    truth: Mapping[str, float] | None = None,
    replications: int = 1000,
    rng: Random = None,
    workers: int | None = None,
    threshold: DataThreshold | None = None,
    fit: str | Process | None = None,
    method: str = "ml",
    interval: str | None = "auto",
    level: float = 0.9,
) -> "pd.DataFrame":
    """Run a simulation study: simulate a test many times, analyse each, and summarise the estimates and intervals.

    Parameters
    ----------
    model : Process or callable
        The true model. For a design of your own, give a function that takes a random generator and returns `Paths`, and
        leave out `times` and `units`.
    times : array_like, optional
        The times of the readings.
    units : int, optional
        The number of units in each test.
    estimate : callable, optional
        Your own analysis. `estimate(paths, rng)` returns a dictionary whose values are numbers or triples (estimate,
        low, high). By default the parameters are estimated, with their confidence intervals.
    truth : dict, optional
        The true values, under the names that `estimate` returns.
    replications : int, default 1000
        The number of simulated tests.
    rng : int or numpy.random.Generator, optional
        The seed or generator of the random numbers.
    workers : int, optional
        The number of processes, or -1 for all cores. The result doesn't depend on it.
    threshold : float, str or distribution, optional
        The failure threshold. With it, the B10 life is estimated too.
    fit : str or Process, optional
        The model to fit. By default it is the simulated one.
    method : str, default "ml"
        The method of estimation, as in `symdeg.fit`.
    interval : str or None, default "auto"
        The method of the confidence intervals, or None for no intervals.
    level : float, default 0.9
        The confidence level.

    Returns
    -------
    DataFrame
        A row for each estimated quantity, with `truth`, `mean`, `bias`, `rmse`, `coverage`, `low_misses` and
        `high_misses` (the fractions of intervals that lie above and below the truth), `length`, `median_length`, the
        Monte Carlo errors `bias_se`, `rmse_se`, `coverage_se` and `length_se`, and the counts `used`, `failed` and
        `warned`. `attrs["failures"]` counts the failures by reason.

    Examples
    --------
    >>> import symdeg as sd
    >>> found = sd.study(sd.GammaProcess(2, 3), times=[1, 2, 3], units=8, replications=10, interval=None, rng=1)
    >>> found["truth"].to_dict()
    {'shape': 2.0, 'rate': 3.0}
    """
    from joblib import Parallel, delayed

    count = positive_integer(replications, "replications")
    if workers not in (None, -1):
        workers = positive_integer(workers, "workers")
    try:
        truth = given_truth = {} if truth is None else {name: float(value) for name, value in truth.items()}
    except (AttributeError, TypeError, ValueError):
        raise ModelError(f"truth is {truth!r:.60}. Give a number for each name, as in {{'shape': 2}}.") from None
    entropy = generator_of(rng).integers(2**63, size=2).tolist()
    design = _design(model, times, units)
    if estimate is None:
        if fit is None and not isinstance(model, Process):
            raise ModelError("Say what to do with each data set: give fit='gamma' or another model, or estimate=.")
        estimate = _Fitter(
            _freed(cast(Process, model)) if fit is None else fitting.template(fit), method, threshold, interval, level
        )
        if isinstance(model, Process):
            truth = {**estimate.truth(model, design(np.random.default_rng(entropy))), **truth}
    elif not callable(estimate) or fit is not None or threshold is not None:
        raise ModelError("Give either a function estimate(paths, rng), or fit= and threshold=.")
    size = min(100, math.ceil(count / 100))
    jobs = (delayed(_batch)(design, estimate, entropy, range(k, min(k + size, count))) for k in range(0, count, size))
    outcomes: list[_Outcome] = []
    failed = 0
    with progress(f"0 of {count} replications") as stage:
        for batch in Parallel(n_jobs=workers, return_as="generator")(jobs):
            outcomes += batch
            failed += sum(outcome.failure is not None for outcome in batch)
            stage(f"{len(outcomes)} of {count} replications, {failed} failed")
    table = _table(outcomes, truth)
    if not table.attrs["failures"] and (idle := [name for name in given_truth if name not in table.index]):
        names = ", ".join(map(str, table.index))
        warn(f"The true value of {idle[0]!r} was not used: the estimates are of {names}. Check its name.", FitWarning)
    return table


def _design(model: Process | Design, times: ArrayLike | None, units: int | None) -> Design:
    if isinstance(model, Process) and times is not None and units is not None:
        return partial(model.simulate, times, units)
    if callable(model) and times is None and units is None:
        return model
    raise ModelError("Give a model with its times and units, or a function of a random generator that returns data.")


def _freed(model: Process) -> Process:
    freed = copy.copy(model)
    freed.values = {}
    return freed


@dataclass(frozen=True)
class _Fitter:
    template: Process
    method: str
    threshold: DataThreshold | None
    interval: str | None
    level: float

    def truth(self, model: Process, paths: Paths) -> dict[str, float]:
        """Parameters have true values only if the simulated model is the fitted one: others may share their names."""
        model = fitted_process(model, {}, paths.steps)
        truth = dict(model.values) if fitted_process(self.template, {}, paths.steps).form == model.form else {}
        return truth if self.threshold is None else truth | {"B10": float(model.lifetime(self.threshold).ppf(0.1))}

    def __call__(self, paths: Paths, rng: np.random.Generator) -> dict[str, Any]:
        fit = fitting.fit(paths, self.template, self.method)
        found: dict[str, Any] = fit.params
        if self.interval is not None:
            table = fit.conf_int(self.level, self.interval, rng=rng)
            found = dict(zip(table.index, map(tuple, table[["estimate", "low", "high"]].to_numpy()), strict=True))
        if self.threshold is not None:
            life = fit.lifetime(self.threshold)
            ends = life.conf_int("ppf", 0.1, self.level, self.interval, rng=rng) if self.interval else None
            found["B10"] = life.ppf(0.1) if ends is None else (ends.estimate, *ends)
        return found


def _batch(design: Design, estimate: Estimator, entropy: list[int], numbers: range) -> list[_Outcome]:
    """Each replication has its own stream, so it doesn't matter where it runs."""
    streams = (np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(k,))) for k in numbers)
    return [_replicate(design, estimate, rng) for rng in streams]


def _replicate(design: Design, estimate: Estimator, rng: np.random.Generator) -> _Outcome:
    faults: list[str] = []  # of floating point, for which NumPy would warn
    watched = {kind: "call" for kind, action in np.geterr().items() if action == "warn"}
    with held_warnings() as held, np.errstate(call=lambda kind, _: faults.append(kind), **watched):  # type: ignore[arg-type]
        data = design(rng)
        try:
            given = estimate(data, rng)
        except (SymdegError, ArithmeticError, np.linalg.LinAlgError) as error:
            return _Outcome({}, f"{type(error).__name__}: {error}", False)
    try:
        found = {name: tuple(map(float, np.ravel(value))) for name, value in given.items()}
    except (AttributeError, TypeError, ValueError):
        found = {}
    if not found or any(len(value) not in (1, 3) for value in found.values()):
        raise ModelError(f"estimate returned {given!r:.80}. Return {{name: number or (estimate, low, high)}}.")
    lost = [name for name, value in found.items() if any(map(math.isnan, value))]
    return _Outcome(
        {name: value for name, value in found.items() if name not in lost},
        f"NaN for {', '.join(map(str, lost))}" if lost else None,
        bool(held or faults),
    )


def _table(outcomes: list[_Outcome], truth: Mapping[str, float]) -> "pd.DataFrame":
    import pandas as pd

    failures = Counter(outcome.failure for outcome in outcomes if outcome.failure is not None)
    rows = {}
    for name in dict.fromkeys(name for outcome in outcomes for name in outcome.found):
        used = [outcome for outcome in outcomes if name in outcome.found]
        values = np.array([(*outcome.found[name], np.nan, np.nan)[:3] for outcome in used])
        counts = {"used": len(used), "failed": len(outcomes) - len(used), "warned": sum(o.warned for o in used)}
        rows[name] = _summary(values, float(truth.get(name, np.nan))) | counts
    if failures:
        message = f"{failures.total()} of {len(outcomes)} replications failed"
        reason = f"The commonest reason was {failures.most_common(1)[0][0]}"
        if not rows:
            raise ModelError(f"{message}. {reason}")
        warn(f"{message}, and are left out; attrs['failures'] counts them. {reason}", FitWarning)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
    table.attrs.update(replications=len(outcomes), failures=dict(failures.most_common()))
    return table


def _mean(values: Array) -> tuple[float, float]:
    """With its Monte Carlo error."""
    return values.mean(), values.std(ddof=1) / math.sqrt(values.size) if values.size > 1 else math.nan


def _summary(values: Array, truth: float) -> dict[str, float]:
    estimates, low, high = values.T
    with np.errstate(all="ignore"):
        (mean, mean_se), (square, square_se) = _mean(estimates), _mean((estimates - truth) ** 2)
        length, length_se = _mean(high - low)
        unknown = np.where(np.isnan(low) | np.isnan(truth), np.nan, 0.0)
        above, below = (low > truth) + unknown, (high < truth) + unknown
        coverage, coverage_se = _mean(1 - np.maximum(above, below))
        return {
            "truth": truth,
            "mean": mean,
            "bias": mean - truth,
            "bias_se": mean_se,
            "rmse": np.sqrt(square),
            "rmse_se": square_se / (2 * np.sqrt(square)) if square else 0.0,
            "coverage": coverage,
            "coverage_se": coverage_se,
            "low_misses": above.mean(),
            "high_misses": below.mean(),
            "length": length,
            "length_se": length_se,
            "median_length": np.median(high - low),
        }
