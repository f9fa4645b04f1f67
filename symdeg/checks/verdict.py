"""`verify`: a result of ours, or a number that somebody claims, against a reference."""

import math
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Protocol

import mpmath
import numpy as np
import sympy as sp

from symdeg.checks.formulas import stating
from symdeg.checks.formulas.judging import Finding, judge
from symdeg.checks.maintenance import Maintained, cost_reference
from symdeg.checks.population import Population
from symdeg.checks.quantities import Reference, reference
from symdeg.checks.transforms import inverse_reference
from symdeg.data.durations import in_time_unit
from symdeg.errors import ModelError, SymdegError, held_warnings
from symdeg.laplace.inverse import invert
from symdeg.laplace.reading import transform
from symdeg.models.form import is_number
from symdeg.passage.lifetime import Lifetime
from symdeg.symbolic.formula import Formula
from symdeg.symbolic.precise import Real, context

AT_A_TIME = ("cdf", "sf", "logcdf", "logsf", "pdf", "logpdf", "hazard")
QUANTITIES = (*AT_A_TIME, "ppf", "isf", "median", "mean", "var")
EXACT = 1e-10
_COST = 1e-7  # the relative error of a policy's cost by quadrature
_STANDARD_ERRORS = 4
_TRUSTED = 1e-4  # two runs that differ by more say nothing of their error
_TRUSTED_SAMPLE = 0.05  # a larger standard error is itself in doubt
_STATED = 0.01  # a route that allows itself more states no accuracy
_DECIMAL = re.compile(r"[-+]?(([0-9]{1,60}\.?[0-9]{0,400}|\.[0-9]{1,400})(e[-+]?[0-9]{1,15})?|inf)", re.IGNORECASE)


class Policy(Protocol):
    """A maintenance policy."""

    def as_stated(self) -> Maintained: ...


@dataclass(frozen=True, repr=False)
class Check:
    """The result of `verify`. It is true only if `ok`.

    Attributes
    ----------
    ok : bool
        Whether the value or the claim holds.
    decided : bool
        False if no reference was accurate enough to decide.
    value, reference : float
        What was checked, and what it was checked against. They are mpmath numbers beyond the range of a double.
    error : float
        The relative distance between the two.
    tolerance : float
        The relative error that was allowed.
    certainty : float
        The relative accuracy that the reference established for itself.
    how : str
        How the reference was computed.
    counterexample : dict or None
        For a typed formula that failed, a value for each symbol at which it is wrong.
    diagnosis : str or None
        How a typed formula is wrong, if one slip explains it.
    """

    what: str
    value: Real
    reference: Real
    error: float
    ok: bool
    decided: bool
    certainty: float
    tolerance: float
    how: str
    claimed: str | None = None
    counterexample: dict[str, float] | None = field(default=None, hash=False)
    """For a typed formula that fails, a value for each symbol."""
    diagnosis: str | None = None
    """How a typed formula is off, if one slip explains it."""

    @property
    def verdict(self) -> str:
        """One of "ok", "failed" and "undecided". A typed formula that holds is "proved" or "agrees"."""
        return "ok" if self.ok else "failed" if self.decided else "undecided"

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        digits = int(min(16, max(3, -math.log10(max(min(self.certainty, 1), 1e-16)))))
        value = f"claimed as {self.claimed}" if self.claimed else f"= {_shown(self.value, 16)}"
        if self.reference != self.reference:
            return f"{self.verdict}: {self.what} {value}\n  {self.how}"
        return (
            f"{self.verdict}: {self.what} {value}, reference {_shown(self.reference, digits)}, "
            f"relative error {self.error:.1e} (allowed {self.tolerance:.1e})\n  {self.how}"
        )


@dataclass(frozen=True, repr=False)
class FormulaCheck(Check):
    """The verdict on a typed formula. `value` is the claim's and `reference` ours, at the point of least agreement."""

    proved: bool = False

    @property
    def verdict(self) -> str:
        """One of "proved", "agrees", "failed" and "undecided"."""
        return "proved" if self.proved else "agrees" if self.ok else super().verdict

    def __repr__(self) -> str:
        return "\n  ".join(filter(None, (f"{self.verdict}: the claim for {self.what}", self.how, self.diagnosis)))


def _shown(value: Real, digits: int) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float | complex) else mpmath.nstr(value, digits)


def verify(
    subject: Lifetime | Formula | str | sp.Expr | Policy,
    /,
    quantity: str | None = None,
    at: float | None = None,
    *,
    claimed: Any = None,
    names: Mapping[Any, Any] | None = None,
    assume: str | None = None,
    tolerance: float | None = None,
    **values: Any,
) -> Check:
    """Check a lifetime, a formula or an inverse Laplace transform against an independent high-precision reference.

    For a lifetime, the reference starts from the model's definition, and is the true value whatever the lifetime's
    method. For a formula with `claimed`, the typed formula is compared with the derived one. For a formula without
    `claimed`, its NumPy value is compared with its mpmath value, and the worst entry is reported. For a transform,
    `invert` is compared with another method.

    Parameters
    ----------
    subject : Lifetime, Formula, str, SymPy expression or MaintenancePolicy
        A lifetime, a remaining useful life, a formula from `derive`, a Laplace transform, or a maintenance policy,
        whose cost rate is checked.
    quantity : str, optional
        For a lifetime, one of "cdf", "sf", "logcdf", "logsf", "pdf", "logpdf", "hazard", "ppf", "isf", "median", "mean"
        and "var". For a transform, "inverse".
    at : float, optional
        The time, or for "ppf" and "isf" the probability.
    claimed : float, str or SymPy expression, optional
        A number to check in place of symdeg's own, or for a formula an expression, a matrix or an equation. A number
        holds if the reference rounds to its digits, so give it as text to keep its trailing zeros.
    names : dict, optional
        The formula's symbols in terms of yours, as `{"shape": "alpha", "rate": "1/theta"}`. Any other key is an
        abbreviation.
    assume : str, optional
        Conditions under which a typed formula is claimed, as `"drift > 0"`.
    tolerance : float, optional
        The relative error allowed. By default it is the accuracy that the numerical method states, which for most is
        1e-10, and four standard errors for simulation.
    **values
        Numbers for a formula's symbols. A typed formula is tried over the whole range of the others.

    Returns
    -------
    Check
        The verdict. A typed formula that fails has a `counterexample`, and often a `diagnosis`.

    Examples
    --------
    >>> import symdeg as sd
    >>> sd.verify(sd.GammaProcess(shape=2, rate=3).lifetime(10), "cdf", 12).verdict
    'ok'
    >>> cdf = sd.derive(sd.GammaProcess())["lifetime_cdf"]
    >>> sd.verify(cdf, claimed="uppergamma(shape*t, rate*x)/gamma(shape*t)").verdict
    'proved'
    """
    inverse = isinstance(quantity, str) and quantity == "inverse"
    if inverse or (isinstance(subject, str | sp.Expr) and quantity is None and at is not None):
        return _inverse(subject, at, values, _claimed_number(claimed, (names, assume), tolerance), tolerance)
    if isinstance(subject, Formula):
        if quantity is not None or at is not None:
            raise ModelError("A formula has no quantity. Give a claim as claimed=, and symbols as keywords, as w=1.")
        return of_formula(subject, claimed, names, assume, values, tolerance)
    text = _claimed_number(claimed, (names, assume), tolerance)
    if hasattr(subject, "as_stated"):
        if quantity not in (None, "cost_rate") or at is not None or values:
            raise ModelError("Of a policy, verify checks the cost rate. Give only claimed= or tolerance=.")
        return _policy(subject, text, tolerance)
    if not isinstance(subject, Lifetime):
        raise ModelError(
            f"verify takes a lifetime or a formula, not {subject!r:.60}. Use model.lifetime(threshold), or for a "
            'Laplace transform verify(transform, "inverse", time).'
        )
    if subject.predictive:
        raise ModelError(
            "A posterior predictive lifetime is a mean over thousands of models, too many for the reference. Verify "
            "one of them, with verify(lifetime.at_estimates, ...)."
        )
    if values:
        raise ModelError(
            f"verify has no option {next(iter(values))!r} for a lifetime. Use at=, claimed= or tolerance=."
        )
    if isinstance(quantity, str) and quantity in AT_A_TIME:
        at = in_time_unit(at, subject.time_unit)
    return _lifetime(subject, *question(quantity, at), text, tolerance)


def of_formula(
    formula: Formula, claimed: object, names: object, assume: object, values: dict[str, Any], tolerance: float | None
) -> Check:
    if claimed is None or (names is None and assume is None and _is_one_value(formula, claimed, values)):
        return _formula(formula, values, _claimed_number(claimed, (names, assume), tolerance), tolerance)
    _check_tolerance(tolerance)
    return _typed(formula.name, claimed, judge(stating.question(formula, claimed, names, assume, values), tolerance))


def _check_tolerance(tolerance: float | None) -> None:
    if tolerance is not None and not (is_number(tolerance) and 1e-100 <= tolerance < math.inf):
        raise ModelError(f"The tolerance is {tolerance!r:.60}. Give a positive relative error, such as 1e-10.")


def _claimed_number(claimed: object, unwanted: tuple[object, ...], tolerance: float | None) -> str | None:
    _check_tolerance(tolerance)
    if any(option is not None for option in unwanted):
        raise ModelError("names and assume are for a typed formula. Give that as claimed=, with a derived formula.")
    return None if claimed is None else claimed_text(claimed)


def _as_text(claimed: object) -> str:
    return str(claimed).strip().replace("−", "-") if isinstance(claimed, str | Decimal) or is_number(claimed) else ""


def _is_one_value(formula: Formula, claimed: object, values: Mapping[str, Any]) -> bool:
    """Whether the claim is a number at one point, which is judged by its digits, and not a constant formula."""
    return bool(_DECIMAL.fullmatch(_as_text(claimed)) and (values or not formula.expr.free_symbols))


def _typed(name: str, claimed: object, found: Finding) -> FormulaCheck:
    at, proved, decided = found.outcome, found.verdict == "proved", found.verdict != "undecided"
    value, true = (math.nan, math.nan) if at is None else (_plain(at.claim), _plain(at.ours))
    error, allowed = (0.0 if proved else math.nan, 0.0) if at is None else (at.error, at.allowed)
    ok, certainty = proved or found.verdict == "agrees", allowed if decided else math.inf
    told = str(claimed), found.counterexample, found.diagnosis, proved
    return FormulaCheck(name, value, true, error, ok, decided, certainty, allowed, found.how, *told)


def claimed_text(claimed: object) -> str:
    if not _DECIMAL.fullmatch(text := _as_text(claimed)):
        raise ModelError(f"The claim {claimed!r:.60} is not a number. Write it like 992.85 or 1.9e-43.")
    return text


def question(quantity: Any, at: Any) -> tuple[str, tuple[float, ...]]:
    if not isinstance(quantity, str) or quantity not in QUANTITIES:
        raise ModelError(f"There is no quantity {quantity!r:.60} to verify. Use one of {', '.join(QUANTITIES)}.")
    if quantity in ("median", "mean", "var"):
        if at is not None:
            raise ModelError(f"The {quantity} is not taken at a point. Leave out `at`.")
        return quantity, ()
    if quantity in AT_A_TIME and not (is_number(at) and abs(at) <= sys.float_info.max):
        raise ModelError(f"{quantity} needs one finite time, not {at!r:.60}. Verify each time in turn.")
    if quantity not in AT_A_TIME and not (is_number(at) and 0 < at < 1):
        raise ModelError(f"{quantity} needs one probability between 0 and 1, not {at!r:.60}. For B10, give 0.1.")
    return quantity, (float(at),)


def _lifetime(life: Lifetime, quantity: str, at: tuple[float, ...], text: str | None, tolerance: float | None) -> Check:
    what = f"{quantity}({', '.join(f'{point:.15g}' for point in at)})"
    ours = None if text else float(getattr(life, quantity)(*at))
    quantity, point = ("ppf", 0.5) if quantity == "median" else (quantity, at[0] if at else math.nan)
    start = _start(life, quantity, point, ours)
    simulated = life.method == "simulation" and tolerance is None and not text
    if stated := not text and tolerance is None:
        tolerance = life.route.tolerance if life.route.tolerance <= _STATED else EXACT
    found = reference(Population(life), quantity, point, start, _wanted(text, tolerance))
    if simulated and found.value is not None:
        tolerance = _STANDARD_ERRORS * _standard_error(life, quantity, point, found)
    elif stated and tolerance and tolerance > _TRUSTED and quantity in ("ppf", "isf"):
        tolerance /= max(found.steepness, 1)  # so loose an accuracy is that of the probability, not of the time
    return _judged(what, ours, text, found, tolerance)


def _policy(policy: Any, text: str | None, tolerance: float | None) -> Check:
    found, own = cost_reference(policy.as_stated()), policy.error / policy.cost_rate
    if tolerance is None and not text:
        simulated = found.sampled or policy.method == "simulation"
        tolerance = _STANDARD_ERRORS * math.hypot(own, found.certainty) if simulated else max(_COST, 2 * own)
        tolerance += found.certainty * found.sampled
    return _judged("cost_rate", policy.cost_rate, text, found, tolerance)


def _inverse(given: Any, at: Any, values: dict[str, Any], text: str | None, tolerance: float | None) -> Check:
    if not (is_number(at) and abs(at) <= sys.float_info.max):
        raise ModelError(f"An inverse needs one finite time, not {at!r:.60}. Verify each time in turn.")
    ours, tolerance = invert(given, at, **values), EXACT if tolerance is None and not text else tolerance

    def judged(found: Reference) -> Check:
        return _judged(f"inverse({float(at):.15g})", ours, text, found, tolerance)

    def expected(found: Reference) -> bool:
        return abs(found.value - ours) <= EXACT * abs(ours) or judged(found).ok

    return judged(inverse_reference(transform(given, values), float(at), _wanted(text, tolerance), expected))


def _wanted(text: str | None, tolerance: float | None) -> float:
    return min(1e-13, (tolerance or 1) / 100, 10.0 ** (-2 - min(len(Decimal(text or 0).as_tuple().digits), 100)))


def _start(life: Lifetime, quantity: str, point: float, ours: float | None) -> float:
    """Our own answer only tells the search where to look first."""
    if quantity in ("ppf", "isf") and ours is None:
        with held_warnings():
            try:
                ours = float(getattr(life, quantity)(point))
            except SymdegError:
                ours = None
    return ours if quantity in ("ppf", "isf") and ours and ours < math.inf else float(life.guess)


def _standard_error(life: Lifetime, quantity: str, point: float, found: Reference) -> float:
    """Relative, from the true probability where that is at hand: a wrong count must not excuse itself."""
    samples, true = life.route.samples, float(found.value)
    if quantity in ("ppf", "isf"):
        return math.sqrt((1 / min(point, 1 - point) - 1) / samples) / found.steepness
    if quantity in ("mean", "var"):
        with held_warnings():
            draws = life.ppf((np.arange(2000) + 0.5) / 2000)
        if not (np.isfinite(draws).all() and 0 < true < math.inf):
            return 0.0
        return float(np.std(draws if quantity == "mean" else (draws - draws.mean()) ** 2)) / math.sqrt(samples) / true
    if quantity in ("cdf", "sf", "logcdf", "logsf"):
        share = math.exp(true) if quantity.startswith("log") else true
        error = math.sqrt(max(1 / share - 1, 0) / samples) if share else 0.0
    else:
        error = float(life.error(point, "pdf") + (quantity == "hazard") * life.error(point, "sf"))
    # An estimate from a handful of units is not confirmed by being within its own wide error.
    return min(error / (abs(true) or 1) if quantity.startswith("log") else error, 0.2)


def _judged(what: str, ours: Real, text: str | None, found: Reference, tolerance: float | None) -> Check:
    ctx = context(30 + len(text or ""))
    value = ctx.mpf(text.lower()) if text else ctx.convert(ours)
    if found.value is None:
        return Check(what, _plain(value), math.nan, math.nan, False, False, math.inf, tolerance or 0.0, found.how, text)
    true = ctx.convert(found.value)
    # A double that underflows or overflows where the truth does is right.
    size = abs(true) if text else max(abs(true), sys.float_info.min)
    if value == true or (not text and ctx.isinf(value) and value == float(true.real)):
        distance = error = ctx.zero
    else:
        distance = abs(value - true)
        error = distance / size if size and ctx.isfinite(distance) else ctx.inf
    allowed, uncertainty = ctx.mpf(tolerance or 0), found.certainty
    if text and ctx.isfinite(value) and ctx.isfinite(true):
        half = ctx.mpf(10) ** Decimal(text).as_tuple().exponent / 2
        allowed = max(allowed, half / size if size else 0)
        error = error if size or distance > half else ctx.zero
    # On the very edge, as when 0.125 is claimed as 0.13, an uncertainty far below the last digit decides nothing.
    ok = error == 0 or (
        error <= allowed + uncertainty if uncertainty < 1e-6 * allowed else error + uncertainty <= allowed
    )
    trusted, margin = (_TRUSTED_SAMPLE, 2) if found.sampled else (_TRUSTED, 10)
    decided = uncertainty <= trusted and (ok or error - margin * uncertainty > allowed)
    how = found.how if decided or uncertainty == math.inf else f"{found.how} That is not enough to decide."
    return Check(
        what,
        _plain(value),
        _plain(true),
        float(error),
        bool(ok and decided),
        bool(decided),
        uncertainty,
        float(allowed),
        how,
        text,
    )


def _plain(value: Real) -> Real:
    if value.imag:
        return complex(value)
    value = value.real
    in_range = not value.context.isnormal(value) or sys.float_info.min <= abs(value) <= sys.float_info.max
    return float(value) if in_range else mpmath.mp.make_mpf(value._mpf_)


def _formula(formula: Formula, values: dict[str, Any], text: str | None, tolerance: float | None) -> Check:
    digits = 30 + len(text or "")
    with held_warnings() as caught:
        try:
            precise = np.ravel(formula.precise(digits=digits, **values))
        except (ArithmeticError, mpmath.libmp.NoConvergence) as reason:
            raise ModelError(
                f"{formula.name} has no value there ({type(reason).__name__}). Try another point."
            ) from None
    if text and precise.size > 1:
        raise ModelError(f"{formula.name} has {precise.size} entries, and a claim is one number. Leave out claimed=.")
    how = f"The same formula in mpmath, at a precision raised until {digits} digits settled"
    found = (math.inf, "The formula's value in mpmath did not settle.") if caught else (10.0**-digits, f"{how}.")
    allowed = EXACT if tolerance is None and not text else tolerance
    checks = [
        _judged(formula.name, ours.item(), text, Reference(true if true == true else None, *found), allowed)
        for ours, true in zip(np.ravel(formula(**values)), precise, strict=True)
    ]
    return max(checks, key=lambda check: (not check.ok, check.decided, check.error))
