"""The models that a pool tries, and how each is fitted to few units.

They differ in how degradation may bend: with age, with its own level, or by chance. Each has a measurement error, so
none is thrown by a dip or a flat step.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from symdeg.data import Paths, Steps
from symdeg.errors import DataError
from symdeg.inference.catalog import named
from symdeg.inference.estimation import Estimates, Search
from symdeg.inference.likelihood.objective import Objective
from symdeg.inference.linking import check_design, effects_to_try, links_by_name, with_links
from symdeg.inference.terms import Term
from symdeg.models.form import free_parameters, parameters
from symdeg.models.process import Process, scaled_for
from symdeg.models.scales.level import EXPONENT, START
from symdeg.models.scales.stress import Links
from symdeg.numeric import Array
from symdeg.numeric.newton import approach, curvature_axes

_CLOCK_SD = 0.7  # of the logarithm of a clock's exponent, about 0
_BEND_SD = 2.0  # of the logarithm of the rate at the threshold over that at the start, about 0
_OTHER_SD = 3.0  # of the logarithm of a size, or of another parameter in units of its own scale, about its first guess


class Candidate(NamedTuple):
    name: str
    template: Process


def candidates(
    paths: Paths, steps: Steps, distances: Array, link: Links | None, effect: Links | None = None
) -> Iterator[Candidate]:
    """Those that these readings can tell apart, the simplest first."""
    units = distances.size
    random = "-random" if units > 1 else ""
    start = "+noisy-start" if np.ptp(paths.starts) > 0 else ""
    names = [f"wiener{random}-noise{start}"]
    if np.unique(steps.end).size > 2:
        scale = "+power-scale" if steps.wear.min() > -0.45 * distances.mean() or _is_positive(paths, distances) else ""
        shapes = dict.fromkeys(["+power", scale, f"+power{scale}"])
        names += [f"wiener{random}-noise{shape}{start}" for shape in shapes if shape]
        names.append(f"wandering{random}-noise+power{scale}{start}")
        # A curve follows other units well to where they have been, and badly beyond. Stress takes some units far.
        failed = np.count_nonzero(np.maximum.reduceat(steps.wear, steps.offsets[:-1]) >= distances)
        if units > 2 and (link or failed >= max(3, units / 2)) and not paths.start_times.any():
            names.append(f"curve-exponential{start}")
    for name in names:
        process = named(name)
        if START.name in process.params and not _is_positive(paths, distances):
            # A signal that starts at 0 is taken as part of one that triples on its way to the threshold.
            process = process.subs({START.name: float(distances.mean()) / 2})
        process = scaled_for(process, paths)
        if link is None:
            yield Candidate(name, process)
            continue
        for ending, own in effects_to_try(paths, link, effect).items():
            accelerated = with_links(process, paths, links_by_name(paths, link), own)
            check_design(paths, accelerated, free_parameters(accelerated))
            yield Candidate(name + ending, accelerated)


def _is_positive(paths: Paths, distances: Array) -> bool:
    """Whether the signal, from one common start, stays well above 0 up to the threshold."""
    start, falling = paths.starts.mean(), paths.direction == "falling"
    furthest = max(paths.steps.wear.max(), distances.max()) if falling else -paths.steps.wear.min()
    return paths.transform is None and min(paths.value.min(), paths.starts.min()) > 0 and furthest < 0.9 * start


def estimate(
    template: Process,
    steps: Steps,
    distance: float,
    near: Mapping[str, float] | None = None,
    terms: Sequence[Term] = (),
) -> Estimates:
    """The likeliest parameters under weak priors, which keep them finite and near a straight line if the data are few.

    The search starts from those values that are `near`. `terms` join the likelihood of the steps.
    """
    form, held = template.form, template.values
    free = [symbol for symbol in parameters(form) if symbol.name not in held]
    search, names = Search(form, steps, held, free, terms=terms), [symbol.name for symbol in free]
    if search.objective.costly and not terms:  # a coarse quadrature is as good as a fine one here
        search.objective = Objective(form, steps, held, free, fineness=0.55)
    guess = search.starts[0]
    coordinates, loglik = search.around({**guess, **{name: near[name] for name in names if near and name in near}})
    first, jacobian = coordinates.values(np.zeros(len(free)))
    centres, sds, stretch = np.zeros(len(free)), np.full(len(free), _OTHER_SD), np.ones(len(free))
    if near is not None:
        moved = (abs(guess[n] / first[n]) if size else 1.0 for n, size in zip(names, coordinates.scaling, strict=True))
        centres = np.log(list(moved))
    if "exponent" in names:
        k = names.index("exponent")
        centres[k], sds[k] = -np.log(first["exponent"]), _CLOCK_SD
    if EXPONENT.name in names:
        k, bend = names.index(EXPONENT.name), form.scale.log_slope()
        reach = abs(float(bend.diff(EXPONENT.symbol).subs({s: held.get(s.name, distance) for s in bend.free_symbols})))
        stretch[k] = 1 / (reach * jacobian[k, k])
        centres[k], sds[k] = (1 - first[EXPONENT.name]) * reach, _BEND_SD

    def log_posterior(u: Array) -> tuple[float, Array]:
        (value, gradient), away = loglik(u * stretch), (u - centres) / sds
        return value - away @ away / 2, gradient * stretch - away / sds

    information = search.information(coordinates) * np.outer(stretch, stretch) + np.diag(sds**-2.0)
    found = approach(log_posterior, np.zeros(len(free)), information, tolerance=0.003)
    if not np.isfinite(found.value):
        raise DataError("Its likelihood is not finite for these readings.")
    axes = curvature_axes(log_posterior, found.place, found.axes, log_posterior(found.place)[1])[0]
    axes = axes / np.maximum(np.linalg.norm(axes / sds[:, None], axis=0), 1)  # no wider than the prior
    values, jacobian = coordinates.values(found.place * stretch)
    root, away = (jacobian * stretch) @ axes, (found.place - centres) / sds
    return Estimates(
        {name: float(value) for name, value in values.items()}, root @ root.T, found.value + away @ away / 2
    )
