"""The information in a unit whose last reading tells all about how it differs from the others.

The path is split into that reading and the bridge that leads there. The reading is sufficient for the unit's random
effect, or for its group, so the bridge is the same for every unit:

    unit = E[sum of the steps' information - that of one step over the whole test] + information in the last reading

The mean is over the units. The last term is closed if the reading has a normal or a beta-prime law.
"""

from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.models import laws
from symdeg.models.distribution import LawForm
from symdeg.models.group import Group
from symdeg.models.information.units import Units, schedule
from symdeg.models.likelihood import UnitLikelihood
from symdeg.models.paths.curve import normal_mean
from symdeg.models.paths.levy import LevyPath
from symdeg.models.scores import Symbols
from symdeg.symbolic import rules
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.functions import BetaPrimeCdf, NormalCdf
from symdeg.symbols import dt, t, x

_LENGTH = sp.Symbol("length of the test on the clock", positive=True)


class Mean(NamedTuple):
    """A function of a random effect, which stands for its mean over the units."""

    function: sp.Expr
    effect: sp.Symbol
    law: LawForm

    def written(self) -> sp.Expr:
        if self.law.family is laws.Normal.family and self.function.is_polynomial(self.effect):
            return normal_mean(*self)
        return self.law.mean_of(self.function, self.effect)


@lru_cache(maxsize=128)
def step_information(group: Group[LevyPath], free: Symbols) -> Derivation:
    """Of a step dt that starts at t, given the unit's group and its effect."""
    return group.path.information(group.clock, free)


def _require_sufficiency(units: Units) -> None:
    """The log-likelihoods of any two units may differ only through the totals of x and dt."""
    first = units.likelihoods[0]
    for group, own in zip(units.groups, units.likelihoods, strict=True):
        effects = group.population.bound()
        changes = sp.Tuple(sp.expand_mul(own.conditional - first.conditional), *map(own.conditional.diff, effects))
        terms = zip((*own.terms, *first.terms), (*own.sums, *first.sums), strict=True)
        if (
            not isinstance(group.path, LevyPath)
            or len(effects) > 1
            or own.clock != first.clock
            or sp.Tuple(*own.terms).has(*effects)
            or not {term for term, total in terms if changes.has(total)} <= {x, dt}
        ):
            raise NotAvailableError(
                "A test can be planned for one random parameter, or for groups that differ in one: the gamma rate, "
                "the inverse Gaussian mean or the Wiener drift. Give the others numbers."
            )


@lru_cache(maxsize=128)
def averaged_step(units: Units, free: Symbols) -> tuple[sp.Matrix, dict[sp.Symbol, Mean]]:
    """The information in a step of a known unit, averaged over the units, with a symbol for each mean that it needs."""
    if len(units.groups) > 1 or units.groups[0].population.effects:
        _require_sufficiency(units)
    total, means = sp.zeros(len(free)), dict[sp.Symbol, Mean]()
    for group, weight in zip(units.groups, units.weights, strict=True):
        matrix = step_information(group, free).expr
        for effect, law in group.population.effects:
            parts = [rules.separate(entry, effect) for entry in matrix]
            bases = sorted({basis for part in parts for basis in part} - {sp.S.One}, key=sp.default_sort_key)
            if any(basis.has(t, dt) for basis in bases):
                raise NotAvailableError(f"The random {effect} doesn't separate from the clock. Give it a number.")
            names = {basis: sp.Symbol(f"mean of {basis}", real=True) for basis in bases}
            means |= {name: Mean(basis, effect, law) for basis, name in names.items()}
            entries = [sp.Add(*(c * names.get(basis, basis) for basis, c in part.items())) for part in parts]
            matrix = sp.Matrix(*matrix.shape, entries)
        total += weight * matrix
    return sp.ImmutableMatrix(total), means


def _one_reading(own: UnitLikelihood) -> sp.Expr:
    """The log density of a unit's only reading."""
    log = own.total.expr.xreplace(dict(zip(own.sums, own.terms, strict=True))).xreplace({dt: _LENGTH})

    def monic(argument: sp.Expr) -> sp.Expr:
        line = rules.separate(argument, x)
        if set(line) != {sp.S.One, x}:
            return sp.log(argument)
        return rules.open_log(line[x]) + sp.log(x + line[sp.S.One] / line[x])

    return log.replace(sp.log, rules.open_log).replace(sp.log, monic)


@lru_cache(maxsize=1)
def _beta_prime() -> tuple[Symbols, Derivation]:
    """Minus the mean Hessian, which is a polynomial in a share that has a beta distribution."""
    a, b, scale, share = symbols = sp.symbols("a b scale share", positive=True)
    constant = sp.loggamma(a + b) - sp.loggamma(a) - sp.loggamma(b) + b * sp.log(scale)
    log = constant + (a - 1) * sp.log(x) - (a + b) * sp.log(x + scale)

    def mean(entry: sp.Expr) -> sp.Expr:
        powers = sp.Poly(entry.xreplace({x + scale: scale / share}), share).terms()
        return -sp.factor(sum(c * sp.rf(b, k) / sp.rf(a + b, k) for (k,), c in powers))

    return symbols[:3], (
        Derivation.start("The last reading has a beta-prime distribution, with the log density", log)
        .then(
            "Take the Hessian in the distribution's parameters",
            lambda log: sp.ImmutableMatrix(sp.hessian(log, symbols[:3])),
        )
        .then("Take minus its mean, by the moments of scale / (x + scale)", lambda hessian: hessian.applyfunc(mean))
    )


def _closed(log: sp.Expr, support: rules.Support) -> tuple[Derivation, dict[sp.Symbol, sp.Expr]] | None:
    """The information of the reading's law in its own parameters, and those, if the rules know the law."""
    match = rules.tail(log, x, support, upper=False)
    if match is not None and isinstance(match.result, NormalCdf):
        line = rules.separate(match.result.args[0], x)
        law = laws.Normal.family(sp.factor(-line.get(sp.S.One, 0) / line[x]), sp.sqrt(sp.factor(line[x] ** -2)))
        return law.family.fisher_information, law.mapping
    if match is not None and isinstance(match.result, BetaPrimeCdf):
        (a, b, odds), (symbols, own) = match.result.args, _beta_prime()
        return own, dict(zip(symbols, (a, b, x / odds), strict=True))
    return None


def in_closed_form(units: Units, free: Symbols) -> Derivation | None:
    (group, *others), own = units.groups, units.likelihoods[0]
    if others or own.latent or not (units.measurement.is_exact and isinstance(group.path, LevyPath)):
        return None
    if (closed := _closed(_one_reading(own), units.support)) is None:
        return None
    try:
        step, means = averaged_step(units, free)
    except NotAvailableError:
        return None
    (n, j), clock = schedule(free), group.clock
    slots = {symbol: slot.xreplace({_LENGTH: clock.xreplace({t: n * dt})}) for symbol, slot in closed[1].items()}
    jacobian = sp.Matrix(list(slots.values())).jacobian(free)
    last = (
        closed[0]
        .put(slots)
        .then(f"Change to {', '.join(map(str, free))} by the Jacobian", lambda m: jacobian.T * m * jacobian)
    )
    step = step.xreplace({name: mean.written() for name, mean in means.items()})

    def bridge(entry: sp.Expr) -> sp.Expr:
        if not entry.has(t):
            return sp.expand_mul(n * entry - entry.xreplace({dt: n * dt}))
        each = entry.xreplace({t + dt: j * dt, t: (j - 1) * dt})
        whole = entry.xreplace({t + dt: n * dt})
        return sp.Sum(each, (j, 1, n)) - _at_start(whole)

    within = Derivation.start(
        "The information in an interval dt from t, for a known unit, averaged over the units", step
    ).then(
        "Sum over the n increments, and take away one increment over the whole test: what is left is not in the last "
        "reading",
        lambda step: step.applyfunc(bridge),
    )
    total = within.expr + last.expr
    total = total if total.has(sp.Integral, sp.Sum) else total.applyfunc(_collected)
    return Derivation((*within.steps, *last.steps)).found("Add the two parts", total)


def _at_start(entry: sp.Expr) -> sp.Expr:
    """At t = 0, where a power of t beats its logarithm."""
    powers = {power: sp.S.Zero for power in entry.atoms(sp.Pow) if power.base == t}
    return entry.xreplace(powers).xreplace({t: sp.S.Zero})


def _collected(entry: sp.Expr) -> sp.Expr:
    return sp.Add(
        *(
            sp.factor(c) * f
            for f, c in sp.collect(sp.expand_mul(entry), list(entry.atoms(sp.polygamma)), evaluate=False).items()
        )
    )
