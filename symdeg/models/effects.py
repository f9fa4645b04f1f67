"""Parameters that vary from unit to unit: each is integrated out by a rule where one fits, and by quadrature otherwise."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, NotAvailableError, SymdegWarning, warn
from symdeg.models import derivations, passage
from symdeg.models.exponents import triplet
from symdeg.models.law import LawForm
from symdeg.models.stated import known
from symdeg.passage.averages import Averaged
from symdeg.passage.route import Closed, Route
from symdeg.passage.transform import Transform
from symdeg.symbolic import rules
from symdeg.symbolic.compiling import Point
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.parsing import parameter
from symdeg.symbols import t, x

if TYPE_CHECKING:
    from symdeg.models.levy import LevyForm


def floor(form: "LevyForm", symbol: sp.Symbol) -> float:
    """The law of a positive symbol is cut off at 0."""
    return 0.0 if symbol.is_positive else -np.inf


def validate(form: "LevyForm", symbol: sp.Symbol, law: LawForm, values: Point) -> None:
    if any(known(slot, values) is None for slot in law.slots):
        return
    for declared, slot in zip(form.family.parameters, form.slots, strict=True):
        if (
            slot.has(symbol)
            and declared.high < np.inf
            and not (law.support[1].is_finite and known(law.support[1], values) <= declared.high)
        ):  # type: ignore[operator]
            raise ModelError(
                f"{declared.name} must stay below {declared.high:g}. Give it a Uniform law within its range."
            )
    if symbol.is_positive:
        check_positive(symbol, law, values)


def check_positive(symbol: sp.Symbol, law: LawForm, values: Point) -> None:
    if any(known(slot, values) is None for slot in law.slots):
        return
    below = law.share_below(sp.S.Zero, values)
    if below >= 0.5:
        raise ModelError(
            f"{symbol} must be positive, but {below:.0%} of {law.describe(values)} is not. Give another law."
        )
    if below > 1e-3:
        warn(
            f"{symbol} must be positive, but {below:.2%} of {law.describe(values)} is not, and results are uncertain by "
            "that share of the units. Use a law on positive values.",
            SymdegWarning,
        )


@lru_cache(maxsize=512)
def _closed(form: "LevyForm", failed: bool) -> tuple[Derivation, tuple[tuple[sp.Symbol, LawForm], ...]]:
    """A tail with as many effects integrated out as the rules allow, and those that are left."""
    tail, left = passage.family_tails(form.family, failed).put(form.mapping), []
    for symbol, law in form.effects:
        match = rules.average_tail(tail.expr, symbol, law.log_density(symbol), law.support)
        if match is None:
            left.append((symbol, law))
            continue
        defining = law.mean_of(tail.expr, symbol)
        tail = tail.then(f"Average over {symbol} by {match.rule}", lambda _, result=match.result: result)  # type: ignore[misc]
        tail = tail.checked("the defining integral", defining)
    return tail, tuple(left)


def _integrals(derivation: Derivation, left: tuple[tuple[sp.Symbol, LawForm], ...]) -> Derivation:
    for symbol, law in left:
        action = f"No rule fits the average over {symbol}, so it is left to quadrature"
        derivation = derivation.then(action, lambda expr, s=symbol, law=law: law.mean_of(expr, s))  # type: ignore[misc]
    return derivation


def tails(form: "LevyForm", failed: bool) -> Derivation:
    return _integrals(*_closed(form, failed))


def _conditional(form: "LevyForm") -> Derivation:
    return form.exponent().then("Multiply by -t, for the logarithm of the transform of Z(t)", lambda phi: -t * phi)


@lru_cache(maxsize=512)
def log_transform(form: "LevyForm") -> Derivation:
    log = _conditional(form)
    if not form.effects:
        return log
    plain = log.then("Exponentiate", lambda log: sp.exp(log, evaluate=False))
    return _integrals(plain, form.effects).then("Take the logarithm", sp.log)


def route(form: "LevyForm", method: str, values: Point) -> Route:
    """The route on the process's own clock."""
    typical, left = form.typical(values), form.effects
    diffusion = form.falls(values) and form.family.marginal is not None
    if form.falls(values) and not diffusion:
        raise NotAvailableError(passage.FALLS)
    inner: Route
    if method == "closed":
        try:
            (cdf, left), (sf, _) = _closed(form, True), _closed(form, False)
        except NotAvailableError as reason:
            raise NotAvailableError(f"{reason} Use method='inversion'.") from None
        inner = Closed(cdf.expr, sf.expr)
    elif method == "birnbaum-saunders":
        inner = _birnbaum_saunders(form)
    else:
        inner = passage.transform_route(_transform(form, diffusion, typical), method, typical)
    for symbol, law in left:
        inner = Averaged(inner, law.spread(symbol, sp.S(floor(form, symbol)) if not symbol.is_positive else sp.S.Zero))
    return inner


@lru_cache(maxsize=512)
def _birnbaum_saunders(form: "LevyForm") -> Route:
    cdf = derivations.birnbaum_saunders_cdf(_conditional(form)).expr
    return Closed(cdf, cdf.func(-cdf.args[0]), "birnbaum-saunders")


def _transform(form: "LevyForm", diffusion: bool, typical: Point) -> Transform:
    drift, _, jumps = triplet(form.exponent().expr)
    if not diffusion:
        return passage.wear_transform(-t * jumps, t * drift)
    if drift.has(*form.bound()) or known(drift, typical) <= 0:  # type: ignore[operator]
        raise NotAvailableError("Unless the drift is fixed and positive, some units never fail. Use method='closed'.")
    slots = {parameter(symbol.name): slot for symbol, slot in form.mapping.items()}
    return Transform.of_passage_time(-x * passage.passage_exponent(form.family).expr.xreplace(slots))
