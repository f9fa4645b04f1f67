"""`compare`: rank the models that suit the data."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symdeg.data import Paths, Steps
from symdeg.errors import DataError, ModelError, NotAvailableError, held_warnings
from symdeg.inference import diagnostics
from symdeg.inference.catalog import MODELS, named
from symdeg.inference.findings import Finding
from symdeg.inference.fitting import failure_times, quiet_fit, require_paths
from symdeg.inference.gauge import Gauge
from symdeg.inference.likelihood.rounded import NEAR
from symdeg.inference.linking import AMOUNT, effects_to_try, only_linked
from symdeg.inference.result import Fit
from symdeg.inference.table_lives import b10, is_slow
from symdeg.inference.thresholds import DataThreshold
from symdeg.models.process import Process
from symdeg.models.scales.profiles import Use
from symdeg.models.scales.stress import Links
from symdeg.progress import progress as progress_line
from symdeg.symbols import t

if TYPE_CHECKING:
    import pandas as pd

_FILTERED = ("gamma-noise", "ig-noise")
CANDIDATES = tuple(
    name + clock
    for clock in ("", "+power")
    for name in MODELS
    if not name.startswith(("rate-", "curve-", "mean-", "wandering")) and "-separate" not in name
    if not name.endswith("-noise") or name in ("wiener-noise", "wiener-random-noise", *_FILTERED)
)
DESTRUCTIVE = (*(name for name in MODELS if name.startswith("mean-")), "curve-line")
_WITH_HAZARDS = (
    *(f"{name}+{hazard}-hazard" for name in ("gamma", "ig", "wiener") for hazard in ("constant", "exponential")),
    *(f"{name}+constant-hazard" for name in ("gamma-random", "ig-random", "wiener-random", "gamma+power")),
)
_SLOW = {name for name in CANDIDATES if any(word in name for word in ("mixture", "frailty", "wiener-random"))}
_MOST_ROUNDED = 300  # increments, beyond which those models take minutes to fit to rounded readings
_MOST_CELLS = 600  # for a model with a random rate, whose likelihood takes hundreds of tails for each
_MOST_FILTERED, _LONGEST_FILTERED = 1000, 100  # increments in all, and of one unit
TOO_SLOW = "It is slow to fit to so many rounded readings. Name it to have it fitted."
WORSE_CLOCK = "Simpler models fit worse on this time scale than on the other. Name it to have it fitted."
WORSE_EFFECT = "Simpler models fit worse with this effect of stress than with the other. Name it to have it fitted."


class Candidate(NamedTuple):
    fit: Fit
    findings: list[Finding]

    @property
    def contradictions(self) -> list[Finding]:
        return diagnostics.contradictions(self.findings)

    @property
    def gravity(self) -> int:
        return max(map(diagnostics.gravity, self.findings), default=0)


def _not_tried(name: str, steps: Steps, rounded: bool) -> str | None:
    """Why a model is left out unless it is named."""
    if not name.startswith(_FILTERED):
        return TOO_SLOW if rounded and len(steps) > _MOST_ROUNDED and name.removesuffix(AMOUNT) in _SLOW else None
    if steps.dy.min() >= 0:
        return "The signal never dips, so it needs no measurement error. Name the model to have it fitted."
    if len(steps) > _MOST_FILTERED or np.diff(steps.offsets).max() > _LONGEST_FILTERED:
        return "It is slow to fit to so many readings. Name it to have it fitted."
    return None


def _is_costly_if_rounded(name: str, paths: Paths) -> bool:
    """Whether a random rate has to be averaged over too many cells of the gauge. Equal increments share one."""
    steps = paths.steps
    if "-random" not in name or not paths.resolution:
        return False
    lengths, widths = steps.end if name.endswith("+power") else steps.dt, Gauge.of(paths).widths(steps)
    cells = np.column_stack([steps.unit, lengths, widths, steps.dy]).astype(np.float32)
    return len(np.unique(cells[np.abs(steps.dy) < NEAR * widths], axis=0)) > _MOST_CELLS


def ranked(
    paths: Paths,
    models: Sequence[str | Process] | None = None,
    criterion: str = "aic",
    progress: Callable[[str], object] = lambda name: None,
    screen: bool = False,
    use: Use | None = None,
    **options: Any,
) -> tuple[list[Fit], dict[str, str]]:
    """The fits, best first, and why each other model was left out. Fits with a warning come after the rest.

    With `screen`, the quick models choose the clock on which the slower ones are fitted, and more are left out
    for being slow. They always choose the effect of stress, among those that can give a life under the stress in `use`.
    """
    if criterion not in ("aic", "bic"):
        raise ModelError(f"There is no criterion {criterion!r}. Use 'aic' or 'bic'.")
    fits: list[Fit] = []
    endings = effects_to_try(paths, options.get("link"), options.get("effect"), use)
    # If replicates show a measurement error, then starts that differ have it too.
    start = "+noisy-start" if paths.steps.replicates is not None and np.ptp(paths.starts) > 0 else ""
    names = [name + start * ("-noise" in name) + ending for ending in endings for name in CANDIDATES]
    refused, default = {}, sorted(names, key=lambda name: (screen or len(endings) > 1) and not _is_quick(name))
    if paths.destructive:
        default, screen = destructive_names(endings), False
    if options.get("failures") and options["failures"].table.sudden.any():
        default, screen = list(_WITH_HAZARDS), False
    # Flat steps without dips are a gauge's rounding, and then every model must be of the rounded readings.
    options.setdefault("rounded", True if paths.steps.dy.min() == 0 and paths.resolution else None)
    for model in (
        default if models is None else [models] if isinstance(models, str) or not np.iterable(models) else models
    ):
        if models is None and (excuse := _not_tried(str(model), paths.steps, bool(options["rounded"]))):
            refused[str(model)] = excuse
            continue
        if models is None and options.get("failures") and any(word in str(model) for word in ("frailty", *_FILTERED)):
            refused[str(model)] = "It is slow to fit with failure times. Name it to have it fitted."
            continue
        if screen and options["rounded"] and _is_costly_if_rounded(str(model), paths):
            refused[str(model)] = TOO_SLOW
            continue
        if screen and not _is_quick(str(model)) and _is_on_worse_clock(str(model), fits):
            refused[str(model)] = WORSE_CLOCK
            continue
        if models is None and not _is_quick(str(model)) and _has_worse_effect(str(model), fits):
            refused[str(model)] = WORSE_EFFECT
            continue
        progress(str(model))
        try:
            fits.append(quiet_fit(paths, model, **options))
        except (DataError, NotAvailableError) as reason:
            refused[str(model)] = str(reason)
    if not fits:
        raise DataError(f"No model suits these data. {next(iter(refused.values()), 'Name at least one.')}")
    if len(kinds := {fit.observations for fit in fits}) > 1:
        examples = " and ".join(
            f"{next(f.name for f in fits if f.observations == kind)} of the {kind}" for kind in sorted(kinds)
        )
        raise ModelError(
            f"These likelihoods are of different observations, and can't be ranked: {examples}. Compare each kind "
            "apart."
        )
    # A fit with a variance of 0 ties with the model that lacks that variance, and comes after it.
    fits.sort(key=lambda fit: (bool(fit.warnings), getattr(fit, criterion) + 0.01 * len(fit.zero_variances)))
    return fits, refused


def destructive_names(endings: Iterable[str]) -> list[str]:
    """A curve that is a power of time is the same model whichever effect stress has, and is tried with the first."""
    first, *others = endings
    return [
        *(name + first for name in DESTRUCTIVE),
        *(name + ending for ending in others for name in DESTRUCTIVE if not _is_power(name)),
    ]


def _is_power(name: str) -> bool:
    curve = named(name).form.groups[0].path.curve()
    return not (t * curve.diff(t) / curve).has(t)


def _is_quick(name: str) -> bool:
    return not any(word in name for word in ("mixture", "frailty", "noise"))


def _is_on_worse_clock(name: str, fits: Sequence[Fit]) -> bool:
    """A power clock that adds nothing costs 2 in AIC. A linear one is given up only on strong evidence."""
    linear, power = (
        min((fit.aic for fit in fits if _is_quick(fit.name) and ("+power" in fit.name) == bends), default=np.nan)
        for bends in (False, True)
    )
    return power > linear + 1 if "+power" in name else linear > power + 20


def _has_worse_effect(name: str, fits: Sequence[Fit]) -> bool:
    own, other = (
        min((fit.aic for fit in fits if _is_quick(fit.name) and fit.name.endswith(AMOUNT) == kind), default=np.nan)
        for kind in (name.endswith(AMOUNT), not name.endswith(AMOUNT))
    )
    return own > other + 10


def checked(fits: Sequence[Fit], threshold: DataThreshold | None, enough: int | None = None) -> list[Candidate]:
    """Ranked fits with their checks. Those that the data contradict move below the rest, the gravest cases last.

    Once `enough` fits have stood their checks, the remaining ones are left out.
    """
    found: list[Candidate] = []
    for fit in fits:
        if sum(not candidate.gravity for candidate in found) == enough:
            break
        with held_warnings():  # of the model's numbers, which its own lifetime repeats
            found.append(Candidate(fit, diagnostics.findings(fit, threshold)))
    return sorted(found, key=lambda candidate: (bool(candidate.fit.warnings), candidate.gravity))


def compare(
    paths: Paths,
    models: Sequence[str | Process] | None = None,
    *,
    threshold: DataThreshold | None = None,
    criterion: str = "aic",
    link: Links | None = None,
    stress: Use | None = None,
    effect: Links | None = None,
    failures: object = None,
) -> "pd.DataFrame":
    """Fit several models and rank them, best first.

    A fit that the data contradict ranks below those that they don't, and a fit that warns ranks last.

    Parameters
    ----------
    paths : Paths
        The readings.
    models : list of str or Process, optional
        The models. By default they are the named models of the increments that suit the data, each on a linear and on a
        power-law time scale.
    threshold : float, str or distribution, optional
        The failure threshold. With it, each model gets its B10 life and is checked against the failures.
    criterion : {"aic", "bic"}, default "aic"
        The information criterion to rank by.
    link : str or dict, optional
        For an accelerated test, how stress speeds up degradation, as in `fit`.
    stress : float, dict or StressProfile, optional
        The stress in use, at which the B10 life of an accelerated test is given.
    effect : {"time", "amount"} or dict, optional
        Whether stress speeds up time or scales the amount of degradation. The default models are tried with both, and
        a name that ends in "+amount" has the second.
    failures : DataFrame or path, optional
        Failure times at the threshold, which join each model's likelihood as in `fit`.

    Returns
    -------
    DataFrame
        A row for each model. The column `contradicted_by` names the checks that contradict it, and `attrs["left_out"]`
        says why a model is absent.

    Examples
    --------
    >>> import symdeg as sd
    >>> list(sd.compare(sd.datasets.laser(), ["gamma", "gamma-random"])["model"])
    ['gamma-random', 'gamma']
    """
    import pandas as pd

    require_paths(paths, "compare")
    paths, link = only_linked(paths, link)
    lives = failure_times(failures, threshold, paths)
    with progress_line("Comparing the models") as stage:
        fits, refused = ranked(
            paths,
            models,
            criterion,
            lambda name: stage(f"Fitting {name}"),
            use=stress,
            link=link,
            effect=effect,
            failures=lives,
        )
        if threshold is not None and not is_slow(fits[0], threshold, stress):
            fits[0].lifetime(threshold, stress=stress)  # a bad threshold is an error, not a column of NaN
        stage("Checking the fits")
        candidates = checked(fits, threshold)
    table = pd.DataFrame(
        {
            "model": repr(fit.template) if fit.name == type(fit.template).__name__ else fit.name,
            "parameters": fit.n_parameters,
            "loglik": fit.loglik,
            "aic": fit.aic,
            "bic": fit.bic,
            "bic_sample_size": fit.bic_sample_size,
            **({} if threshold is None else {"b10": b10(fit, threshold, stress=stress)}),
            "warning": " ".join(fit.warnings),
            "contradicted_by": ", ".join(finding.check for finding in diagnostics.contradictions(found)),
        }
        for fit, found in candidates
    )
    table.attrs["left_out"] = refused
    return table
