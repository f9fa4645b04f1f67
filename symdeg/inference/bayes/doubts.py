"""What casts doubt on a posterior: poor mixing, divergences, and priors that clash with the data or outweigh them."""

from collections.abc import Iterator, Mapping

import numpy as np

from symdeg.inference.bayes.density import law_numbers, log_density
from symdeg.inference.posterior import Posterior
from symdeg.models.distribution import Law
from symdeg.numeric import Array
from symdeg.symbolic.compiling import compiled
from symdeg.symbols import x

_R_HAT = 1.01
_EFFECTIVE = 400
CONFLICT = 3.0
"""In standard deviations of the difference between what a prior says and what the data say."""


def of_sampling(posterior: Posterior, target_accept: float) -> Iterator[str]:
    mixing, draws = posterior.mixing, posterior.diverging.shape[1]
    fewest = {name: min(own.ess_bulk, own.ess_tail) for name, own in mixing.items()}
    if poor := [name for name, own in mixing.items() if not (own.r_hat <= _R_HAT and fewest[name] >= _EFFECTIVE)]:
        yield (
            f"The chains mixed poorly for {', '.join(poor)}: R-hat is up to "
            f"{max(mixing[name].r_hat for name in poor):.3f}, and there are as few as "
            f"{min(fewest[name] for name in poor):.0f} effective draws, where at most {_R_HAT} and at least "
            f"{_EFFECTIVE} are wanted. Give draws={max(4 * draws, 1000)} (--draws), narrower priors, or a simpler "
            "model."
        )
    if count := int(posterior.diverging.sum()):
        smaller = "target_accept=0.99 (--target-accept), " if target_accept < 0.99 else ""
        yield (
            f"{count} of {posterior.diverging.size} draws diverged, so the sampler may have missed a narrow part of "
            f"the posterior. Give {smaller}narrower priors, or a simpler model."
        )


def of_defaults(posterior: Posterior, unscaled: Mapping[str, Array]) -> Iterator[str]:
    """`unscaled` has draws of what each prior is stated for."""
    vague = []
    for name, prior in posterior.priors.items():
        law, draws = prior.law, unscaled[name]
        if not prior.default or law.form.family.name == "Uniform":
            continue
        centre, scale = compiled(law.form.centre, law.form.scale)(law.values)
        if law.form.family.name == "LogNormal":
            draws, scale = np.log(draws), scale / centre
        if draws.std() > 0.4 * scale:
            vague.append(name)
    if vague:
        yield (
            f"The data say little about {', '.join(vague)}, so the default prior shapes the result. Give what you "
            "know as prior= (--prior), or fit a simpler model."
        )


def prior_fall(law: Law, value: float) -> float:
    """How far the prior's log density at a value lies below its peak.

    For a positive parameter it is the density of the logarithm, unless the prior is flat there in the parameter itself,
    as a wide uniform one is.
    """
    bulk = law.form.spread(x).quantiles(np.linspace(0.01, 0.99, 99), law.values)
    points = np.append(1 / bulk if law.is_reciprocal else bulk, value)
    with np.errstate(all="ignore"):
        log = compiled(log_density(law.form.family, law.is_reciprocal, x)).one({**law_numbers(law), "x": points})
        logs = [log + 0 * points, *([log + np.log(points)] if (points > 0).all() else [])]
    falls = [float(np.nanmax(own) - own[-1]) for own in logs]
    return falls[0] if falls[0] < 0.5 else falls[-1]
