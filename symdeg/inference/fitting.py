"""`fit`: estimate a model's symbols from paths."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, cast

import sympy as sp

from symdeg.data import Paths
from symdeg.errors import DataError, FitWarning, ModelError, warn
from symdeg.inference.catalog import named
from symdeg.inference.destructive import as_tested, from_start
from symdeg.inference.diagnostics import reversed_stress
from symdeg.inference.estimation import METHODS, Estimates, Search, maximum_likelihood, method_of_moments
from symdeg.inference.gauge import Gauge
from symdeg.inference.linking import AMOUNT, check_design, linked, only_linked, varying
from symdeg.inference.matching.estimator import OPTIONS, transform_matching
from symdeg.inference.matching.first_look import matched_look
from symdeg.inference.matching.search import valid
from symdeg.inference.refusals import refuse_dips, refuse_off_lattice
from symdeg.inference.result import Fit
from symdeg.inference.statistics import Statistics
from symdeg.inference.statistics.gathered import check_fit
from symdeg.inference.thresholds import DataThreshold
from symdeg.models.form import free_parameters
from symdeg.models.process import Process, scaled_for
from symdeg.models.scales.stress import Links
from symdeg.numeric import Array
from symdeg.progress import progress

if TYPE_CHECKING:
    from symdeg.inference.failures.term import FailureTimes


def require_paths(paths: object, who: str) -> None:
    if not isinstance(paths, Paths):
        raise DataError(f"{who} takes Paths, not a {type(paths).__name__}. Get them from symdeg.read or symdeg.Paths.")


def template(model: str | Process, fixed: Mapping[str, float] | None = None) -> Process:
    """The model to fit: its symbols are estimated, and its numbers are held."""
    if not isinstance(model, str | Process):
        raise ModelError(f"The model must be a name such as 'gamma', or a process, not {model!r:.60}.")
    process = named(model) if isinstance(model, str) else model
    return process.subs(fixed) if fixed else process


def fit(
    paths: Paths | Statistics,
    model: str | Process,
    method: str = "ml",
    *,
    fixed: Mapping[str, float] | None = None,
    link: Links | None = None,
    effect: Links | None = None,
    rounded: bool | None = None,
    failures: object = None,
    threshold: DataThreshold | None = None,
    **options: Any,
) -> Fit:
    """Fit a degradation model to the readings.

    Parameters
    ----------
    paths : Paths or Statistics
        The readings, from `read`.
    model : str or Process
        The name of a model, such as "gamma", "ig-mixture" or "wiener-random-noise+power", or any process. A process's
        symbols are estimated, and its numbers are held fixed.
    method : {"ml", "bayes", "gmm", "moments"}, default "ml"
        Maximum likelihood, sampling from the posterior, the generalised method of moments on the Laplace transform
        (which needs no likelihood), or the method of moments.
    fixed : dict, optional
        Values at which to hold some parameters, by name.
    link : str or dict, optional
        For an accelerated test, one of the links that `Accelerated` lists, such as "arrhenius", or a dictionary with
        one for each stress. The other parameters are then those at the lowest tested stresses.
    effect : {"time", "amount"} or dict, optional
        Whether stress speeds up time, which is the default, or multiplies the degradation.
    rounded : bool, optional
        Whether to treat the readings as rounded to the gauge's resolution. By default they are if two readings in a row
        are equal under a model that always rises.
    failures : DataFrame, dict or file, optional
        Failure and censoring times, which join the same likelihood. The columns are `time` and `failed`, and optionally
        `after`, `unit`, `mode` and the stresses.
    threshold : float or str, optional
        The failure threshold to which the `failures` refer.
    **options
        For "bayes": `prior`, with a distribution for each parameter by name, and `rng`, `draws`, `chains`, `warmup` and
        `target_accept`. For "gmm": `grid` and `weights`.

    Returns
    -------
    Fit
        The estimates, with methods for the lifetime, confidence intervals and checks of the fit.

    Examples
    --------
    >>> import symdeg as sd
    >>> fit = sd.fit(sd.datasets.laser(), "gamma")
    >>> print(f"{fit.params['shape']:.4f} {fit.params['rate']:.2f}")
    0.0288 14.11
    """
    if threshold is not None and failures is None:
        raise ModelError("A fit takes threshold= only with failures=. Give the threshold to fit.lifetime.")
    if failures is not None and isinstance(paths, Paths):  # their table is read against the stresses that have a link
        paths, link = only_linked(paths, link)
    lives = failure_times(failures, threshold, paths)
    with progress("Fitting the model"):
        result = quiet_fit(paths, model, method, fixed, link, rounded, lives, effect=effect, **options)
    for message in (*result.warnings, *reversed_stress(result)):
        warn(message, FitWarning)
    return result


def failure_times(source: object, threshold: DataThreshold | None, paths: Any) -> "FailureTimes | None":
    """The table of failures, if there is one, as a term of the likelihood."""
    if source is None:
        return None
    from symdeg.inference.failures.term import FailureTimes

    return FailureTimes.of(source, threshold, paths)


def quiet_fit(
    paths: Paths | Statistics,
    model: str | Process,
    method: str = "ml",
    fixed: Mapping[str, float] | None = None,
    link: Links | None = None,
    rounded: bool | None = None,
    failures: "FailureTimes | None" = None,
    *,
    effect: Links | None = None,
    **options: Any,
) -> Fit:
    """The same, with the warnings only in the result."""
    label, estimator = method, cast(Callable[[Search], Estimates], maximum_likelihood)
    if method == "bayes":  # it has the same likelihood as "ml", and only what is done with it differs
        from symdeg.inference.bayes.estimator import sampling_with

        method, estimator, options = "ml", sampling_with(options), {}
    name = model if isinstance(model, str) else None
    if isinstance(model, str) and model.endswith(AMOUNT):
        if link is None or effect not in (None, "amount"):
            raise ModelError(f"In {model!r:.60} a stress scales the amount. Give link= (--link), and no other effect.")
        model, effect = model.removesuffix(AMOUNT), "amount"
    elif name is not None and effect == "amount":
        name += AMOUNT
    if isinstance(paths, Statistics):
        check_fit(paths, template(model, fixed), method, bool(link or effect or rounded))
    else:
        require_paths(paths, "fit")
    if method not in METHODS:
        raise ModelError(f"There is no method {method!r}. Use one of {', '.join(METHODS)}.")
    if unknown := options.keys() - (OPTIONS if method == "gmm" else ()):
        raise ModelError(f"method={method!r} takes no option {min(unknown)!r}. Leave it out.")
    if isinstance(paths, Statistics):
        process = template(model, fixed)
        free = _free(process, len(paths.sums), method)
        estimates = estimator(Search(process.form, paths.sums, process.values, free))
        return Fit(paths, process, estimates, name, label)
    paths, process, ignored = linked(paths, template(model), link, effect)
    if process.form.acceleration is not None and method != "ml":
        raise ModelError("An accelerated test is fitted by maximum likelihood. Use method='ml'.")
    process = scaled_for(template(as_tested(process, paths), fixed), paths)
    form, held, free = process.form, process.values, _free(process, len(paths.steps), method)
    _check_suits(paths, process, free, method)
    steps, terms = (paths.steps, ()) if failures is None else (failures.checked(process, method), (failures.sample,))
    others = None if failures is None else failures.sample.rows.stress
    doubts = [*ignored, *_ignored_stress(paths, process, others), *check_design(paths, process, free, others)]
    if failures is None and form.hazard is not None and form.hazard.rate.has(*free):
        raise DataError("Readings alone don't show sudden failures. Give failures= (--failures), with a column 'mode'.")
    gauge = _gauge(paths, process, rounded) if method == "ml" else None
    inverted = method == "ml" and bool(free) and form.likelihoods()[0].observation.doubt != 0
    if method == "moments":
        estimates = method_of_moments(form, paths, held, free)
    elif method == "gmm":
        estimates = transform_matching(process, paths, free, **options)
    else:
        look = matched_look(form, paths.steps, held, free) if inverted else None
        estimates = estimator(Search(form, steps, held, free, gauge, look, terms))
    if inverted and not valid(form, {**held, **estimates.values}):
        found = ", ".join(f"{name} = {value:.3g}" for name, value in estimates.values.items())
        raise DataError(
            f"The best fit, {found}, is no valid process. Hold a parameter with fixed=, or change the model."
        )
    cautions = [*form.warnings({**held, **estimates.values}), *doubts] if free else []
    estimates = estimates._replace(warnings=(*estimates.warnings, *cautions))
    if failures is None:  # their distances to the threshold were taken from the start as it stands
        paths, process = from_start(paths, process, {**held, **estimates.values}.get("start"))
    return Fit(paths, process, estimates, name, label, gauge, failures)


def _ignored_stress(paths: Paths, process: Process, others: Array | None) -> list[str]:
    elsewhere = others is not None and bool((abs(others - paths.steps.stress[0]) > 0).any())  # type: ignore[index]
    if process.form.acceleration or not (varying(paths) or elsewhere):
        return []
    return ["The stress varies, but the model ignores it. Give link= (--link), or stress='none' if it is no stress."]


def _gauge(paths: Paths, process: Process, rounded: bool | None) -> Gauge | None:
    steps = paths.steps
    needed = not process.form.allows_flats(process.values) and not steps.dy.all()
    if paths.destructive or not (needed or rounded):  # there, rounding is part of the scatter
        return None
    if process.form.groups[0].path.spacing() is not None:
        raise ModelError("This model's levels lie on a lattice, and are read exactly. Leave rounded= out.")
    if rounded is False or not paths.resolution:
        flat = f"The signal is flat at {paths.describe_steps(steps.dy == 0)}, and this model never stands still. "
        cause = flat if needed else ""
        raise DataError(
            f"{cause}Give the gauge's resolution as resolution= (--resolution), so that the readings are treated as "
            "rounded, or fit a model with measurement error, as 'gamma-noise', or 'wiener'."
        )
    return Gauge.of(paths)


def _free(process: Process, steps: int, method: str) -> list[sp.Symbol]:
    """The parameters to estimate, if there are enough steps for them."""
    if method != "gmm":
        process.form.likelihoods()  # a model that has none is refused first
    free = free_parameters(process)
    if steps <= len(free):
        raise DataError(
            f"There are too few readings: {steps} increments for {len(free)} parameters. Give at least {len(free) + 1} "
            "increments, or fit a model with fewer parameters."
        )
    return free


def _check_suits(paths: Paths, process: Process, free: list[sp.Symbol], method: str) -> None:
    form = process.form
    if free and paths.n_units < 2 and form.units_differ():
        raise DataError("One unit can't show how units differ. Give more units, or fit 'gamma', 'ig' or 'wiener'.")
    if method == "ml" and paths.start_times.any() and form.likelihoods()[0].observation.curve is not None:
        raise DataError(
            "A curve gives the degradation since time 0, and some units start later. Give the level at time 0 with "
            "start= (--start), or count the times from each unit's first reading."
        )
    if paths.destructive and method in ("moments", "gmm"):
        raise ModelError("A destructive test has no increments to match. Use method='ml'.")
    refuse_dips(paths, form, process.values)
    if method == "ml" and (span := form.groups[0].path.spacing()) is not None:
        refuse_off_lattice(paths, form, span, process.values)
