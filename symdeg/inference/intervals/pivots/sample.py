"""What the pivots take from a fit, and the parameters that a value of each pivot gives."""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev
from scipy import special

from symdeg.errors import AccuracyWarning, ModelError, NotAvailableError, warn
from symdeg.inference.base import BaseFit
from symdeg.inference.intervals.pivots import derived
from symdeg.inference.intervals.pivots.cumulants import KAPPA, cornish_fisher, cumulant_terms
from symdeg.inference.likelihood.rows import on_clock
from symdeg.inference.statistics.sums import Sums
from symdeg.models.families.gamma import GAMMA
from symdeg.models.families.inverse_gaussian import INVERSE_GAUSSIAN
from symdeg.models.families.wiener import WIENER
from symdeg.models.family import Family
from symdeg.numeric import Array, FloatOrArray, Index, Numbers
from symdeg.numeric.roots import increasing_root
from symdeg.symbolic.compiling import compiled, take
from symdeg.symbols import dt, x

PIVOTS = {
    GAMMA: ("cornish-fisher", "moment-matching"),
    INVERSE_GAUSSIAN: ("fiducial", "student", "normal"),
    WIENER: ("exact",),
}
FAR = 1e20  # the IG law has a limit as its mean grows, which this multiple of the estimate reaches to rounding
_FEWEST = 8  # with fewer steps the Cornish-Fisher polynomial turns back, or misses the lower tail by far
_SCORES = 5.0  # with that many, it is positive and rising as far out as this


def available(fit: BaseFit) -> bool:
    """Whether it is a plain gamma, IG or Wiener fit, by maximum likelihood, of both parameters and nothing else."""
    group = fit.model.form.levy()
    return (
        group is not None
        and not fit.terms
        and group.path.family in PIVOTS
        and not group.population.effects
        and (fit.method, fit.observations) == ("ml", "increments")
        and all(slot.is_Symbol for slot in group.path.slots)
        and sorted(slot.name for slot in group.path.slots) == sorted(fit.params)
        and not group.clock.has(*group.path.slots)
    )


@dataclass(frozen=True)
class Sample:
    family: Family
    names: tuple[str, ...]
    """The fit's names for the family's parameters."""
    sums: Sums
    at: dict[str, float]
    """T, Y and D."""
    first: float
    """The estimate of the first parameter."""

    @classmethod
    def of(cls, fit: BaseFit) -> "Sample":
        if not available(fit):
            raise NotAvailableError(
                "Pivots exist for plain 'gamma', 'ig' and 'wiener' fits by maximum likelihood, with both parameters "
                "free, a known time scale, exact readings and no failure times. Use method='profile' or 'bootstrap'."
            )
        (group,) = fit.model.form.groups
        sums = fit.steps
        if not isinstance(sums, Sums):
            lengths = on_clock(group.clock, sums, fit.model.values)[0][0]
            sums = Sums.of(lengths, sums.dy, derived.needed_terms(group.path.family))
        time, wear = sums.term(dt, {}), sums.term(x, {})
        parts = sums.parts(derived.deviance(group.path.family).expr, {"m": wear / time})
        # The deviance is a small difference of large sums if the rate is steady. Its own sd is sqrt(2 / M) of it.
        if not 1e-15 * np.abs(parts).sum() < 0.02 * parts.sum() * np.sqrt(2 / len(sums)):
            message = "The degradation is so nearly proportional to time that rounding blurs its scatter"
            warn(f"{message}, and so the interval. Check that these are real readings.", AccuracyWarning)
        names = tuple(slot.name for slot in group.path.slots)
        return cls(group.path.family, names, sums, {"T": time, "Y": wear, "D": abs(parts.sum())}, fit.params[names[0]])

    @property
    def freedom(self) -> int:
        return len(self.sums) - 1

    def chosen(self, pivot: str | None) -> str:
        choices, few = PIVOTS[self.family], self.family == GAMMA and len(self.sums) < _FEWEST
        if pivot is None:
            return choices[few]
        if not isinstance(pivot, str) or pivot not in choices:
            raise ModelError(f"There is no pivot {pivot!r:.60} for this model. Use {' or '.join(map(repr, choices))}.")
        if few and pivot == choices[0]:
            raise NotAvailableError(
                f"The Cornish-Fisher series fails with fewer than {_FEWEST} increments. Use pivot='moment-matching'."
            )
        return pivot

    def cumulants(self, shape: Array) -> dict[str, Array]:
        """Of shape × D / 2, for a gamma process."""
        tally = self.sums.lengths
        lengths, weights = np.append(tally.nodes, self.at["T"]), np.append(tally.weights, -1.0)
        terms = compiled(*cumulant_terms().expr)({"shape": shape[:, None], "dt": lengths})
        return {symbol.name: term @ weights for symbol, term in zip(KAPPA, terms, strict=True)}

    def precision(self, p: Array, pivot: str) -> Array:
        """The quantiles of the precision's pivot."""
        if pivot == "cornish-fisher":
            return self._cornish_fisher(special.ndtri(p))
        shape, rate = self.freedom / 2, 1.0
        if pivot == "moment-matching":
            shape, rate = compiled(*derived.matched_gamma().expr)(self.cumulants(np.array([self.first])))
        return compiled(derived.precision_pivot().expr).one(
            {**self.at, "chi2": 2 * special.gammaincinv(shape, p) / rate}
        )

    def _cornish_fisher(self, scores: Array) -> Array:
        """The shape at which the observed deviance is the quantile of each score.

        It is a smooth function of the score, so many scores are served by an interpolant through a few.
        """
        if np.abs(scores).max() > _SCORES:
            raise NotAvailableError(
                "The Cornish-Fisher series doesn't reach so far into the tail. Use pivot='moment-matching'."
            )
        reach, order = np.abs(scores).max(), 24
        nodes = reach * chebyshev.chebpts1(order) if scores.size > order else scores
        quantile, precision = compiled(cornish_fisher().expr).one, compiled(derived.precision_pivot().expr).one

        def excess(log: Array, index: Index) -> Array:
            shape = self.first * np.exp(log)
            chi2 = 2 * quantile({**self.cumulants(shape), "z": nodes[index]})
            return 1 - precision({**self.at, "chi2": chi2}) / shape

        start = np.log(special.gammaincinv(self.freedom / 2, special.ndtr(nodes)) * 2 / len(self.sums))
        shapes = self.first * np.exp(increasing_root(excess, start, 0.1 / np.sqrt(self.freedom)))
        if nodes is scores:
            return shapes
        series = chebyshev.chebvander(nodes / reach, order - 1).T @ shapes * np.r_[1, np.full(order - 1, 2)] / order
        return chebyshev.chebval(scores / reach, series)

    def mean(self, p: Array, precision: FloatOrArray, pivot: str) -> Array:
        """The mean's pivot, given the precision. For the IG process it is negative once it has passed infinity."""
        at = {**self.at, "k": precision}
        if self.family == GAMMA:
            at["G"] = np.maximum(special.gammainccinv(precision * self.at["T"], p), 1e-100)
        elif pivot == "student":  # a normal score over the root of chi2 / freedom
            at["k"] = compiled(derived.precision_pivot().expr).one({**self.at, "chi2": self.freedom})
            at["z"] = special.stdtrit(self.freedom, p)
        else:
            at["z"] = special.ndtri(p)
        mean = compiled(derived.mean_pivot(self.family).expr).one(at)
        return self._fiducial(at, mean) if pivot == "fiducial" else mean

    def _fiducial(self, at: dict[str, Numbers], near: Array) -> Array:
        """The IG mean at which the total degradation has the normal score -z. It is FAR if no mean is high enough."""
        tail, estimate = compiled(sp.log(derived.total_wear_tail().expr, evaluate=False)).one, at["Y"] / at["T"]

        def excess(log: Array, index: Index) -> Array:
            here = take(at, index)
            return np.arcsinh(special.ndtri_exp(tail({**here, "m": estimate * np.exp(log)})) - here["z"])

        # The normal pivot is off by about half the squared coefficient of variation.
        step = np.minimum(estimate / (at["k"] * at["T"]), 1) / 2 + 1e-12
        logs = increasing_root(excess, np.log(np.abs(near) / estimate).clip(-3, 3), step, limit=np.log(FAR))
        return estimate * np.minimum(np.exp(logs), FAR)

    def one_sided_mean(self, p: Array) -> Array:
        """Exact bounds on the IG mean. Student's pivot is exact only when folded, and so only on both sides at once."""
        tails, estimate = compiled(*derived.conditional_tails().expr), self.at["Y"] / self.at["T"]

        def excess(log: Array, index: Index) -> Array:
            near, far = tails({**self.at, "nu": self.freedom, "m": estimate * np.exp(log)})
            score = np.where(log > 0, -special.ndtri(near + far), special.ndtri(np.maximum(near - far, 0)))
            return np.arcsinh(score - special.ndtri(p[index]))

        spread = min(np.sqrt(estimate * self.at["D"] / self.at["T"] / self.freedom), 1)
        return estimate * np.exp(increasing_root(excess, spread * special.ndtri(p), spread / 10, limit=np.log(FAR)))

    def parameters(self, mean: Numbers, precision: Numbers) -> dict[str, Array]:
        found = compiled(*derived.SLOTS[self.family])({"m": mean, "k": precision})
        return dict(zip(self.names, found, strict=True))
