"""The generalised inverse Gaussian process."""

import math
from functools import cached_property, lru_cache
from itertools import count
from typing import Unpack

import sympy as sp

from symdeg.errors import ModelError
from symdeg.models.family import Family
from symdeg.models.form import Parameter, Value, known
from symdeg.models.levy import LevyProcess
from symdeg.models.parts import Parts
from symdeg.numeric.special import bessel_ratio
from symdeg.symbolic import rules
from symdeg.symbolic.compiling import Point
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.functions import BesselK, LogBesselKSlope, Special
from symdeg.symbolic.precise import Context, Real
from symdeg.symbols import w, x

ORDER, CHI, PSI = Parameter("order", -math.inf), Parameter("chi"), Parameter("psi")
_order, _chi, _psi = ORDER.symbol, CHI.symbol, PSI.symbol


@lru_cache(maxsize=256)
def _known(ctx: Context, precision: int, v: Real, z: Real) -> Real:
    """A formula asks for the same few values many times over."""
    return _scaled(ctx, v, z) if z.imag else ctx.besselk(v, z) * ctx.exp(z)


def _scaled(ctx: Context, v: Real, z: Real) -> Real:
    """K_v(z) exp(z), by the trapezoid rule on its integral. Off the real axis, mpmath's takes far longer."""
    if abs(z.imag) > 1.01 * z.real:
        return ctx.besselk(v, z) * ctx.exp(z)
    with ctx.extraprec(10 + int(abs(v))):
        depth, size = 0.7 * ctx.prec, abs(z) + 2 * abs(v)
        strip = min(0.65, ctx.sqrt(depth / size))
        step, total = 2 * ctx.pi * strip / (depth + size * strip**2), ctx.mpf(0.5)
        for k in count(1):
            total += (term := ctx.exp(-2 * z * ctx.sinh(k * step / 2) ** 2) * ctx.cosh(v * k * step))
            if ctx.mag(term) < ctx.mag(total) - ctx.prec:
                break
        return total * step


def _log_ratio(ctx: Context, v: Real, z: Real, u: Real) -> Real:
    """Debye's approximation says which branch of the logarithm is the continuous one."""
    if not u:
        return ctx.zero
    with ctx.extraprec(20 + max(0, -ctx.mag(u))):
        far = z * ctx.sqrt(1 + u)
        log, root = ctx.ln(_known(ctx, ctx.prec, v, far)), ctx.sqrt(v**2 + far**2)
        turns = ctx.nint(
            (far - root + abs(v) * ctx.ln((abs(v) + root) / far) - ctx.ln(root) / 2 - log).imag / (2 * ctx.pi)
        )
        log += 2j * ctx.pi * turns if turns else 0
        return log - z * u / (ctx.sqrt(1 + u) + 1) - ctx.ln(_known(ctx, ctx.prec, v, z)) - v * ctx.log1p(u) / 2


class LogBesselRatio(Special):
    """log(K_v(z √(1 + u)) / (K_v(z) (1 + u)**(v/2))), which keeps its relative accuracy as it goes to 0 with u."""

    kernel, twin, letter = bessel_ratio.log_bessel_ratio, _log_ratio, r"\operatorname{logbessel}"
    logarithmic, complex = False, True

    @classmethod
    def eval(cls, v: sp.Expr, z: sp.Expr, u: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if u == 0 else None

    def definition(self) -> sp.Expr:
        v, z, u = self.args
        return sp.log(BesselK(v, z * sp.sqrt(1 + u)) / BesselK(v, z)) - v * sp.log(1 + u) / 2

    def slopes(self) -> tuple[sp.Expr, ...]:
        v, z, u = self.args
        by_z = 2 * ((1 + u) * BesselRatioSlope(v, z, u) - BesselRatioSlope(v, z, 0)) / z
        return BesselRatioOrderSlope(v, z, u), by_z, BesselRatioSlope(v, z, u)

    def branch_point(self) -> sp.Expr:
        return 1 + self.args[2]


class BesselRatioSlope(Special):
    """The derivative of LogBesselRatio(v, z, u) in u."""

    kernel, letter = bessel_ratio.bessel_ratio_slope, "H"
    meaning = "a ratio of Bessel functions: H(v, z, u) = −z K(v + 1, z r) / (2 r K(v, z r)), where r = √(1 + u)"
    logarithmic, complex = False, True

    @staticmethod
    def twin(ctx: Context, v: Real, z: Real, u: Real) -> Real:  # type: ignore[override]
        root = ctx.sqrt(1 + u)
        return -z * _known(ctx, ctx.prec, v + 1, z * root) / (2 * root * _known(ctx, ctx.prec, v, z * root))

    def definition(self) -> sp.Expr:
        v, z, u = self.args
        return -z * BesselK(v + 1, z * sp.sqrt(1 + u)) / (2 * sp.sqrt(1 + u) * BesselK(v, z * sp.sqrt(1 + u)))

    def slopes(self) -> tuple[sp.Expr | None, ...]:
        v, z, u = self.args
        return None, None, self * (BesselRatioSlope(v + 1, z, u) - self)


class BesselRatioOrderSlope(Special):
    """The derivative of LogBesselRatio(v, z, u) in v."""

    kernel, letter = bessel_ratio.log_bessel_ratio_dv, r"\partial_1 \operatorname{logbessel}"
    twin = staticmethod(lambda ctx, v, z, u: ctx.diff(lambda order: _log_ratio(ctx, order, z, u), v))
    logarithmic, complex = False, True

    def definition(self) -> sp.Expr:
        v, z, u = self.args
        return LogBesselKSlope(v, z * sp.sqrt(1 + u)) - LogBesselKSlope(v, z) - sp.log(1 + u) / 2


class _GeneralizedInverseGaussian(Family):
    @cached_property
    def exponent(self) -> Derivation:
        log = self.unit_log_density
        tilted, plain = (rules.log_integral(log - rate * x, x, rules.POSITIVE) for rate in (w, 0))
        assert tilted
        assert plain
        closed = Derivation.start("The log density of Z(1), but for a constant", log).found(
            f"Integrate it with and without exp(-w x) by {plain.rule}, for minus the log transform",
            plain.result - tilted.result,
        )
        found = closed.found("Write that as one function", -LogBesselRatio(_order, sp.sqrt(_chi * _psi), 2 * w / _psi))
        areas = [sp.Integral(sp.exp(log - rate * x), (x, 0, sp.oo)) for rate in (0, w)]
        return found.checked("the defining integral", sp.log(areas[0] / areas[1]))

    def check(self, slots: tuple[sp.Expr, ...], values: Point) -> None:
        if abs(known(slots[0], values) or 0) > bessel_ratio.HIGHEST_ORDER - 10:
            raise ModelError(
                f"order is beyond ±{bessel_ratio.HIGHEST_ORDER - 10}, where the increments are all but those of a "
                "gamma process. Use GammaProcess, or count time in a shorter unit."
            )


GENERALIZED_INVERSE_GAUSSIAN = _GeneralizedInverseGaussian(
    "GeneralizedInverseGaussianProcess",
    (ORDER, CHI, PSI),
    unit_log_density=(_order - 1) * sp.log(x) - (_chi / x + _psi * x) / 2,
).register()


class GeneralizedInverseGaussianProcess(LevyProcess):
    """The Lévy process for which Z(1) has a density proportional to z**(order - 1) exp(-(chi / z + psi z) / 2).

    At other times Z(t) has no density of this kind, so the family depends on the unit of time.

    Parameters
    ----------
    order : float, str or distribution, optional
        The order of the Bessel function. An order of -1/2 gives an inverse Gaussian process.
    chi : float, str or distribution, optional
        The coefficient of 1 / z. A small value with a positive order approaches a gamma process.
    psi : float, str or distribution, optional
        The coefficient of z.
    **parts
        `clock`, `level_scale`, `noise` and `start_sd`, as described under `Process`.
    """

    def __init__(self, order: Value = None, chi: Value = None, psi: Value = None, **parts: Unpack[Parts]) -> None:
        self._member(GENERALIZED_INVERSE_GAUSSIAN, [order, chi, psi], parts)
