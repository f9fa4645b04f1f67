"""What the draws of a Bayesian fit say of a lifetime: its credible intervals, and the posterior predictive route."""

from collections.abc import Mapping

import numpy as np
from scipy.special import logsumexp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.inference.base import BaseFit
from symdeg.inference.intervals.gradients import closed_tail, is_costly
from symdeg.inference.intervals.targets import Summaries, Target
from symdeg.inference.posterior import Posterior
from symdeg.models.process import positive_integer
from symdeg.numeric import Array
from symdeg.numeric.logs import Estimate
from symdeg.passage.lifetime import Lifetime
from symdeg.passage.route import Quantity, Route, Wrapper, from_smaller_tail
from symdeg.passage.summaries import moments
from symdeg.progress import progress
from symdeg.symbolic.compiling import Point, take

_CASES = 1 << 16
FEWEST = 4
"""A mean that rests on fewer draws than this is mostly chance."""


def usable_draws(life: Lifetime) -> int:
    """How many draws a lifetime is found for. It depends on the kind of route alone, so results can be reproduced."""
    if closed_tail(life.route, "cdf") is not None:
        return 4000
    return 50 if is_costly(life) else 1000 if life.method == "closed" else 400


def credible_draws(fit: BaseFit, target: Target, tail: float, draws: int | None = None) -> dict[str, Array]:
    """The sets of parameters for limits that each leave out that share of the posterior."""
    assert fit.estimates.posterior is not None
    needed = int(np.ceil(2 / min(tail, 1 - tail) * (1 - 1e-9)))
    wanted = needed if target.costly else 10 * needed
    usual = max(usable_draws(target.life), wanted) if isinstance(target, Summaries) else None
    sets = fit.estimates.posterior.sets(usual if draws is None else positive_integer(draws, "draws"))
    if (count := len(next(iter(sets.values())))) < needed:
        raise ModelError(
            f"{count} draws are too few for that level, which needs {needed} and better many more. Fit with more "
            "draws, or give a lower level."
        )
    return sets


class Predictive(Wrapper):
    """The mean of the inner route over sets of parameters.

    Far in a tail, one or two sets make the whole mean. The error is then its standard error, so that the result warns.
    """

    def __init__(self, inner: Route, sets: Mapping[str, Array], guess: float, singly: bool, wary: bool = True) -> None:
        """With `singly`, the inner route gets one set at a time. Its tables are too large to keep for them all."""
        super().__init__(inner)
        self._sets, self._guess, self._singly, self._wary = sets, guess, singly, wary
        self.count = len(next(iter(sets.values())))

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        return from_smaller_tail(quantity, at, self._mean)

    def moment(self, order: int, at: Point, size: int) -> Estimate | None:
        """It takes in every tail, however few draws reach there, so only the numerical error counts."""
        if not self._wary:
            return None
        plain = Predictive(self.inner, self._sets, self._guess, self._singly, wary=False)
        value, error = moments(plain, at, size, self._guess, order)
        return Estimate(np.log(value), error)

    def _mean(self, quantity: Quantity, at: Point) -> Estimate:
        size, block = at["t"].size, max(_CASES // self.count, 1)
        log, error = np.empty(size), np.empty(size)
        for rows in (slice(first, first + block) for first in range(0, size, block)):
            logs, errors = self._each(quantity, take(at, rows))
            with np.errstate(all="ignore"):
                total = logsumexp(logs, axis=0)
                shares = np.exp(logs - total)
                numerical, squares = np.where(shares > 0, shares * errors, 0.0).sum(axis=0), (shares**2).sum(axis=0)
            log[rows] = total - np.log(self.count)
            error[rows] = numerical + np.where(self._wary & (squares > 1 / FEWEST), np.sqrt(squares), 0.0)
        return Estimate(log, error)

    def _each(self, quantity: Quantity, at: Point) -> Array:
        """The logarithms and their errors, each with a row for each set."""
        if self._singly:
            found = []
            with progress() as stage:
                for k in range(self.count):
                    stage(f"Averaging the lifetime: {k} of {self.count} draws")
                    found.append(self.inner.log(quantity, {**at, **take(self._sets, k)}))
            return np.stack([np.broadcast_arrays(*own) for own in found], axis=1)
        case, index = np.indices((self.count, at["t"].size)).reshape(2, -1)
        both = self.inner.log(quantity, {**take(at, index), **take(self._sets, case)})
        return np.reshape(np.broadcast_arrays(*both), (2, self.count, -1))


def predictive_route(life: Lifetime, posterior: Posterior) -> Predictive:
    if life.method == "simulation":
        raise NotAvailableError(
            "A simulated lifetime holds for one set of parameters, and a Bayesian fit has thousands. Get it by another "
            "method, such as 'matched' for a wandering rate, or take the medians as the truth with fit.model.lifetime."
        )
    return Predictive(life.route, posterior.sets(usable_draws(life)), life.guess, is_costly(life))
