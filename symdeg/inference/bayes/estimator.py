"""From a likelihood and priors to draws from the posterior, and the estimates that sum them up."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from symdeg.errors import ModelError
from symdeg.inference.bayes import doubts
from symdeg.inference.bayes.density import laplace
from symdeg.inference.bayes.fused import fused
from symdeg.inference.bayes.priors import RoughFit, checked, default_priors, given_prior, in_order, rough_fit
from symdeg.inference.bayes.sampler import Settings, sample
from symdeg.inference.estimation import Estimates, Search, inaccuracy
from symdeg.inference.posterior import Mixing, Posterior, Prior, optional
from symdeg.models.distribution import Law
from symdeg.models.form import is_number
from symdeg.models.process import positive_integer
from symdeg.numeric import Array, Random
from symdeg.numeric.seeds import generator_of
from symdeg.progress import progress

OPTIONS = ("prior", "rng", "draws", "chains", "warmup", "target_accept")
_ACCEPTANCES = (0.8, 0.95)
_DRAWS, _QUICK_DRAWS = 1000, 4000  # in a chain; the second where a draw takes microseconds
_MOST_DRAWS = 1_000_000


def sampling_with(options: Mapping[str, Any]) -> Callable[[Search], Estimates]:
    if unknown := options.keys() - OPTIONS:
        raise ModelError(f"method='bayes' takes no option {min(unknown)!r}. It has {', '.join(OPTIONS)}.")
    return partial(posterior_estimates, **options)


def posterior_estimates(
    search: Search,
    prior: Mapping[str, Law] | None = None,
    rng: Random = None,
    draws: int | None = None,
    chains: int = 4,
    warmup: int = 150,
    target_accept: float | None = None,
) -> Estimates:
    """The posterior medians and covariance, with the draws."""
    if not search.free:
        raise ModelError("Every parameter of this model is held, so there is no posterior. Leave one free.")
    laws, generator = checked(prior, search.free), generator_of(rng)
    settings = _settings(chains, _DRAWS if draws is None else draws, warmup, target_accept)
    optional("nutpie")
    with progress("Finding the peak of the posterior") as stage:
        rough = rough_fit(search)
        ranges = dict(zip(rough.values, zip(rough.coordinates.low, rough.coordinates.high, strict=True), strict=True))
        defaults, information = default_priors(rough, len(search.steps)), search.information(rough.coordinates)
        priors = defaults | {name: given_prior(name, law, *ranges[name]) for name, law in laws.items()}
        near = laplace(search, rough, priors, information)
        conflicts = list(_conflicts(search, rough, defaults, priors, information))
        quick = fused(near)
        if quick is not None and draws is None and not search.form.units_differ():
            settings = settings._replace(draws=_QUICK_DRAWS)
        found = sample(quick or near.at, len(priors), settings, generator, stage)
    places = np.moveaxis(near.mode + found.places @ near.axes.T, -1, 0)
    tables = _in_order(search, near.density.values(places))
    posterior = Posterior(tables, found.diverging, priors, {name: _mixing(own) for name, own in tables.items()})
    medians = {name: float(np.median(own)) for name, own in tables.items()}
    warnings = (
        *conflicts,
        *doubts.of_sampling(posterior, found.target_accept),
        *doubts.of_defaults(posterior, near.density.unscaled(places)),
        *inaccuracy(search.refine(medians)),
    )
    covariance = np.atleast_2d(np.cov(list(posterior.sets().values())))
    return Estimates(medians, covariance, search.objective(medians)[0], (), warnings, posterior=posterior)


def _settings(chains: int, draws: int, warmup: int, target_accept: float | None) -> Settings:
    counts = {"chains": (chains, 2), "draws": (draws, 20), "warmup": (warmup, 20)}
    for name, (count, least) in counts.items():
        if positive_integer(count, name) < least:
            raise ModelError(f"{name} is {count}, which is too few to judge the chains by. Give at least {least}.")
    if int(chains) * (int(draws) + int(warmup)) > _MOST_DRAWS:
        raise ModelError(f"The chains would have more than {_MOST_DRAWS:,} draws in all. Give fewer.")
    if target_accept is not None and not (is_number(target_accept) and 0.5 <= target_accept < 1):
        raise ModelError(f"target_accept is {target_accept!r:.60}. Give a share from 0.5 to below 1, such as 0.95.")
    acceptances = _ACCEPTANCES if target_accept is None else (float(target_accept),)
    return Settings(int(chains), int(draws), int(warmup), acceptances)


def _conflicts(
    search: Search, rough: RoughFit, defaults: dict[str, Prior], priors: Mapping[str, Prior], information: Array
) -> Iterator[str]:
    """Each given prior against the data, by what the likelihood and the prior together give up in order to meet.

    If both are normal, twice that is the square of the distance between their means in its standard deviations.
    """
    given = {name: prior for name, prior in priors.items() if not prior.default}
    if not given:
        return
    alone, top = laplace(search, rough, defaults, information).likeliest()
    for name, prior in given.items():
        values, loglik = laplace(search, rough, defaults | {name: prior}, information).likeliest()
        if not 2 * (top - loglik + doubts.prior_fall(prior.law, values[name])) < doubts.CONFLICT**2:
            yield (
                f"The prior of {name}, {prior.law}, conflicts with the data, which alone give about {alone[name]:.3g}. "
                "The result is a compromise that may suit neither. Check the prior and its units."
            )


def _in_order(search: Search, tables: dict[str, Array]) -> dict[str, Array]:
    """A chain may swap a mixture's groups. Each draw gets them back in order, the weakest first."""
    if not search.form.leading:
        return tables
    for place in np.ndindex(next(iter(tables.values())).shape):
        for name, value in in_order(search, {name: float(own[place]) for name, own in tables.items()}).items():
            tables[name][place] = value
    return tables


def _mixing(table: Array) -> Mixing:
    arviz = optional("arviz")
    with np.errstate(all="ignore"):
        tail = arviz.ess(table, method="tail", prob=(0.05, 0.95))
        return Mixing(float(arviz.rhat(table)), float(arviz.ess(table, method="bulk")), float(tail))
