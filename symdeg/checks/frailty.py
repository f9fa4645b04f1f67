"""The life of a unit whose steps share a frailty, by transforms instead of convolution.

Given the frailty z the steps are independent, each with survival S**(1/z), so the transform of the degradation is the
product of theirs. Each is a quadrature, and there are too many for mpmath: this reference works in doubles, with
SciPy's S.
"""

from functools import cache
from math import ceil, comb

import numpy as np
from numpy.typing import NDArray

from symdeg.checks.exponents import own_values
from symdeg.checks.laws import Density
from symdeg.checks.units import Tail
from symdeg.checks.workspace import Function, Real, Undecided, Values, Workspace
from symdeg.models.group import Group
from symdeg.models.paths.frailty import FrailtyPath
from symdeg.symbols import t

_AVERAGED = 20  # partial sums, by Euler's rule
_MAX_STEPS = 20_000


def _log_survival(name: str, sizes: NDArray, first: float, second: float) -> NDArray:
    from scipy.special import gammainc, gammaincc, log_ndtr

    with np.errstate(all="ignore"):
        if name == "Gamma":
            below = gammainc(first, second * sizes)
            return np.where(below < 0.5, np.log1p(-below), np.log(gammaincc(first, second * sizes)))
        root = np.sqrt(second / sizes)
        direct = log_ndtr(root * (1 - sizes / first))
        mirrored = 2 * second / first + log_ndtr(-root * (1 + sizes / first))
        return direct + np.log1p(-np.exp(np.minimum(mirrored - direct, 0)))


def shared_frailty(
    work: Workspace, group: Group[FrailtyPath], values: Values, level: Real, likelihood: Function, readings: int
) -> tuple[Real, Tail]:
    """The mean likelihood of the unit's readings, given its frailty, and the tails of its life.

    At the time (k + f) step on the group's clock, the degradation is that of k steps and the share f of the next.
    """
    key = "frailty", group, level
    if key not in work.memory:
        work.uses("the product of the increments' transforms, inverted in doubles and averaged over the frailty")
        density = Density(work, group.population.effects[0][1], values, 0)
        prior = density.nodes(30, min(0.15, 0.7 / readings**0.5)) if readings else density.nodes(13, 0.15)
        nodes = [(frailty, share * likelihood(frailty)) for frailty, share in prior]
        mass = work.ctx.fsum(share for _, share in nodes)
        if max(min(nodes)[1], max(nodes)[1]) > 1e-10 * mass:
            raise Undecided("the readings put the frailty far out in its distribution")
        kept = np.array([(frailty, share / mass) for frailty, share in nodes if share > 1e-16 * mass], dtype=float)
        work.memory[key] = mass, _tail(work, group, values, float(level), *kept.T)
    return work.memory[key]


def _tail(
    work: Workspace, group: Group[FrailtyPath], values: Values, level: float, frailty: NDArray, shares: NDArray
) -> Tail:
    path, rank = group.path, work.rank
    base, clock = path.base.path.resolved(), work.function(path.base.clock, t, values)
    law, own = base.family.marginal, own_values(work, base, values)
    if law is None or law.family.name not in ("Gamma", "InverseGaussian") or path.step is None:
        raise Undecided("there is no reference for this frailty model")
    step = work.ctx.mpf(path.step)
    terms = int(80 * 1.5**rank)
    w = 11 + rank / 2 + 1j * np.pi * np.arange(terms)  # in units of the level
    # Gauss-Legendre panels: geometric near 0, where the steps lie, and then short enough for the fastest wave.
    edges = [0.0, 1e-15]
    while edges[-1] < 2.5:
        edges.append(edges[-1] + min(edges[-1] * (0.15 / 1.3**rank if edges[-1] > 1e-5 else 1), 3 / terms))
    points, weights = np.polynomial.legendre.leggauss(12)
    halves = np.diff(edges)[:, None] / 2
    sizes, weights = (np.array(edges[:-1])[:, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()
    waves = (w * weights[:, None] * np.exp(-np.outer(sizes, w))).view(float)
    euler = np.ones(terms)
    euler[0], euler[-_AVERAGED:] = 0.5, np.cumsum([comb(_AVERAGED, k) for k in range(_AVERAGED)])[::-1] / 2**_AVERAGED
    euler *= (-1.0) ** np.arange(terms) * np.exp(w[0].real)

    @cache
    def transform(duration: float, share: float) -> NDArray:
        """L(w) = 1 - w ∫ exp(-w y) P(step > y) dy, for each frailty."""
        work.tick()
        slots = (float(work.number(slot, {**own, t.name: duration})) for slot in law.slots)
        log = _log_survival(law.family.name, sizes * level / share, *slots)
        with np.errstate(over="ignore"):
            return 1 - (np.exp(log / frailty[:, None]) @ waves).view(complex)

    def duration(k: int) -> float:
        return float(clock((k + 1) * step) - clock(k * step))

    products = [np.ones((frailty.size, terms), complex)]

    def tail(time: Real, failed: bool) -> Real:
        full_steps = ceil(min(time / step, _MAX_STEPS)) - 1
        while len(products) <= full_steps:
            if shares @ np.abs(products[-1][:, 0]) < 1e-19:  # Chernoff's bound: next to no unit is left
                return work.ctx.mpf(failed)
            if len(products) * products[0].size > 2e7:
                raise Undecided("the life spans too many inspections")
            products.append(products[-1] * transform(duration(len(products) - 1), 1.0))
        total = shares @ (
            products[full_steps] * transform.__wrapped__(duration(full_steps), float(time / step - full_steps))
        )
        value = euler @ ((1 - total if failed else total) / w).real
        work.absolute = True
        return work.ctx.mpf(value if value > 1e-10 else 0)

    return tail
