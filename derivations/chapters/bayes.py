r"""Conjugate posteriors.

A [Bayesian fit](../docs/intervals.md) samples the sum of the derived log-likelihood and the log density of the priors.
If one parameter is unknown and its prior is of the right family, the posterior is of that family too. Its parameters
are derived here, and the tests hold the sampler's draws to them. Each $S_k$ is a sum over the increments of all units.
"""

import sympy as sp

import symdeg as sd
from derivations.book import chapter, section
from symdeg import Formula, laws
from symdeg.inference.remaining.posteriors import conjugate
from symdeg.symbolic.derivation import Derivation


def posterior(process: sd.Process, name: str, law: type) -> Formula:
    """The parameters of the posterior of one parameter, whose prior has the parameters of the family with a 0."""
    (likelihood,) = process.form.likelihoods()
    prior = law.family(*(sp.Symbol(f"{own.name}_0", **own.assumptions0) for own in law.family.symbols))
    found = conjugate(process.params[name], prior, likelihood.total.expr)
    return Formula("posterior_parameters", Derivation.joined([likelihood.total, found]))


def page() -> str:
    cases = [
        ("The rate of a gamma process", "gamma", "shape and rate", sd.GammaProcess(), "rate", laws.Gamma),
        ("The drift of a Wiener process", "normal", "mean and sd", sd.WienerProcess(), "drift", laws.Normal),
        ("The shape of an IG process", "gamma", "shape and rate", sd.InverseGaussianProcess(), "shape", laws.Gamma),
    ]
    sections = (
        section(
            title,
            f"The prior is {family}, and its parameters have the index 0. The result is the posterior's {slots}.",
            {"posterior_parameters": posterior(*case)},
        )
        for title, family, slots, *case in cases
    )
    return chapter(__doc__, *sections)
