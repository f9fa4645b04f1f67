"""The survival, the hazard and the mean shot noise of a shock model, derived from its statement."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import sympy as sp
from sympy.codegen.cfunctions import expm1

from symdeg.errors import NotAvailableError
from symdeg.models.form import all_symbols
from symdeg.models.shocks.form import ShockForm
from symdeg.models.shocks.functions import EiGap, KummerOne
from symdeg.symbolic.budget import EVALUATING, within_budget
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.precise import Context, Real, precise_function
from symdeg.symbolic.rules import integral_from_zero, separate
from symdeg.symbols import h, t

_DEFINITION = "quadrature of the hazard that each shock adds"


def _fresh(form: ShockForm, name: str) -> sp.Symbol:
    """A symbol whose name is no parameter's."""
    while name in {symbol.name for symbol in all_symbols(form)}:
        name += "_"
    return sp.Symbol(name, positive=True)


def _elementary(integral: sp.Integral) -> sp.Expr | None:
    found = within_budget(integral.doit, 600_000)
    plain = (sp.exp, sp.log, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.atan)
    if found is None or found.has(sp.Integral, sp.I, sp.oo, -sp.oo, sp.zoo, sp.nan):
        return None
    return found if all(isinstance(call, plain) for call in found.atoms(sp.Function)) else None


def _harmless(form: ShockForm) -> bool:
    return form.jump == 0 or form.intensity == 0 or not form.hazard.has(t)


def _from_zero(ctx: Context, f: Callable[[Real], Real], end: Real) -> Real:
    """The integral, in a variable that tames a power singular at 0."""
    return ctx.quad(lambda u: 6 * end * u**5 * f(end * u**6), [0, 1])


def _reference(form: ShockForm, ctx: Context, at: Mapping[str, Real]) -> Real:
    """The cumulative hazard with every integral done numerically."""
    hazard, intensity, jump, decay = map(precise_function, vars(form).values())
    end = ctx.convert(at["t"])

    def base(age: Real) -> Real:
        return hazard(ctx, {**at, "t": age})

    def fatal(shock: Real) -> Real:
        def added(time: Real) -> Real:
            return base(time + jump(ctx, at) * ctx.exp(-decay(ctx, at) * (time - shock))) - base(time)

        harm = ctx.quad(added, [shock, end], method="gauss-legendre")
        return -intensity(ctx, {**at, "t": shock}) * ctx.expm1(-harm)

    return _from_zero(ctx, base, end) + (0 if _harmless(form) else ctx.quad(fatal, [0, end]))


@lru_cache(maxsize=256)
def as_integrals(form: ShockForm) -> Derivation:
    """-log S(t), by Campbell's formula. It needs shocks that form a Poisson process and whose harms add."""
    s, v = _fresh(form, "s"), _fresh(form, "v")
    base = sp.Integral(form.hazard.xreplace({t: s}), (s, 0, t))
    if _harmless(form):
        return Derivation.start("Shocks change nothing here, so integrate the base hazard", base)
    slope = form.hazard.diff(t)
    if slope.has(t) or form.intensity.has(h):
        raise NotAvailableError(
            "The survival is a known integral only if the hazard is linear in t and the intensity is free of h. "
            "Use lifetime(method='simulation')."
        )
    added = sp.Integral(slope * form.jump * sp.exp(-form.decay * v), (v, 0, s))
    decay = _fresh(form, "b") if form.decay != 0 else form.decay  # SymPy must know that it is not 0

    def harm(integral: sp.Integral) -> sp.Expr:
        size, fading = integral.function.as_independent(v, as_Add=False)
        if decay == 0:
            return size * sp.integrate(fading, (v, 0, s))
        found = sp.factor_terms(sp.integrate(sp.exp(-decay * v), (v, 0, s)))
        return size * found.xreplace({sp.exp(-decay * s): 1 + expm1(-decay * s)}).xreplace({decay: form.decay})

    return (
        Derivation.start("The hazard is linear, so a shock of age s has added to the cumulative hazard", added)
        .then("Integrate", harm)
        .then(
            "Average exp(-cumulative hazard) over Poisson shocks by Campbell's formula, and take -log",
            lambda one: base + sp.Integral(-form.intensity.xreplace({t: t - s}) * expm1(-one), (s, 0, t)),
        )
    )


def _steady_shocks(trail: Derivation, form: ShockForm, integral: sp.Integral) -> Derivation:
    """Campbell's integral at a constant intensity."""
    s, (rest, rate) = integral.variables[0], (trail.expr - integral, form.intensity)
    harm = -next(call for call in integral.atoms(expm1) if call.args[0].has(expm1) or form.decay == 0).args[0]
    if form.decay == 0:
        # 1 - exp(-a s) is a times the integral of exp(-a (s - v)) over v, so the rule for powers applies.
        a = harm / s
        return trail.found("Integrate by Kummer's integral", rest + rate * a * _relaxed_power(sp.S.One, a))
    k, z, y = (sp.Dummy(name, positive=True) for name in "kzy")
    (fading,) = harm.atoms(expm1)
    size = harm.xreplace({fading: -1})
    back = {k: size, z: form.decay * t}
    # With y = k exp(-decay s), the harm is k - y and ds = -dy / (decay y).
    harm = k * sp.nsimplify(harm / size).xreplace({fading: y / k - 1})  # a factor 1.0 would hide Ei(k)
    integrand = sp.expand((1 - sp.exp(-harm)) / y)
    with EVALUATING:
        primitive = sp.integrate(integrand, y)
    gap = sp.expand(primitive.xreplace({y: k}) - primitive.xreplace({y: k * sp.exp(-z)}))
    named = sp.expand(gap.xreplace({sp.Ei(k): sp.Ei(k * sp.exp(-z)) + sp.exp(k) * (z - EiGap(k, z))}))
    changed = sp.Integral(integrand, (y, k * sp.exp(-z), k)).xreplace({y: _fresh(form, "y")})
    for action, result in (
        (f"Change the variable to {size} exp(-{form.decay * s})", changed),
        ("Integrate", gap),
        ("Write J(k, z) for z - exp(-k) (Ei(k) - Ei(k exp(-z))), which is evaluated without subtraction", named),
    ):
        trail = trail.found(action, rest + rate / form.decay * result.xreplace(back))
    return trail


@lru_cache(maxsize=256)
def cumulative_hazard(form: ShockForm) -> Derivation:
    """With each integral done that can be."""
    trail, s = as_integrals(form), _fresh(form, "s")
    base = sp.Integral(form.hazard.xreplace({t: s}), (s, 0, t))
    shocks = trail.expr - base
    # The rule would have a pole in a parameter for a term such as -(1 + t)**-a, so it gets plain powers only.
    opened = sp.expand_power_base(form.hazard)
    found = integral_from_zero(opened, t) if opened.is_polynomial(t) or _powers(opened) else None
    if found is None and form.hazard.has(sp.exp) and len(separate(form.hazard, t).keys() - {1}) == 1:
        found = _elementary(base)
    if found is not None:
        trail = trail.put({base: found}, "Integrate the base hazard")
    if shocks != 0 and not form.intensity.has(t):
        trail = _steady_shocks(trail, form, shocks)
    return trail.checked(_DEFINITION, lambda ctx, at: _reference(form, ctx, at), symbols=_all(form))


def _powers(expr: sp.Expr) -> bool:
    return all(basis == 1 or sp.powsimp(basis).as_base_exp()[0] == t for basis in separate(expr, t))


def _all(form: ShockForm) -> frozenset[sp.Symbol]:
    return frozenset({*all_symbols(form), t})


def survival(form: ShockForm) -> Derivation:
    trail = cumulative_hazard(form).then("Exponentiate", lambda total: sp.exp(-total, evaluate=False))
    return trail.checked(_DEFINITION, lambda ctx, at: ctx.exp(-_reference(form, ctx, at)), symbols=_all(form))


@lru_cache(maxsize=256)
def hazard(form: ShockForm) -> Derivation:
    """The failure rate among the survivors."""
    s = _fresh(form, "s")

    def slope(term: sp.Integral) -> sp.Expr:
        if not term.function.has(t):
            return term.function.xreplace({s: t})
        # Measured from the shock's own time, t enters only through the harm, so the intensity need not be smooth.
        intensity = form.intensity.xreplace({t: t - s})
        return sp.Integral(intensity * (term.function / intensity).diff(s), (s, 0, t))

    def reference(ctx: Context, at: Mapping[str, Real]) -> Real:
        with ctx.workdps(32):
            step = ctx.mpf(10) ** -10
            early, late = (_reference(form, ctx, {**at, "t": at["t"] + side * step}) for side in (-1, 1))
            return (late - early) / (2 * step)

    trail = as_integrals(form).then("Differentiate in t", lambda total: sp.Add(*map(slope, sp.Add.make_args(total))))
    return trail.checked(f"the numerical slope of {_DEFINITION}", reference, symbols=_all(form))


def _line(form: ShockForm) -> tuple[sp.Expr, sp.Expr] | None:
    """The intensity without noise and its slope in the noise, if it is linear in the noise."""
    noise = _fresh(form, "noise")
    intensity = form.intensity.xreplace({h: form.hazard.xreplace({t: t + noise})})
    slope = intensity.diff(noise)
    return None if slope.has(noise) else (intensity.xreplace({noise: 0}), slope)


@lru_cache(maxsize=256)
def mean_noise_equation(form: ShockForm) -> Derivation:
    """For the mean `noise` and its derivative `noise_slope`, with failures ignored (Nicholson, section 2.1)."""
    noise, slope, mean, s = (_fresh(form, name) for name in ("noise", "noise_slope", "mean_intensity", "s"))
    f = sp.Function("f")
    generator = -form.decay * noise * f(noise).diff(noise) + mean * (f(noise + form.jump) - f(noise))
    # Any course of the mean intensity will do for the check.
    campbell = sp.Integral(form.jump * sp.exp(-form.decay * (t - s)) * (2 + s), (s, 0, t))

    def residual(equation: sp.Eq) -> sp.Expr:
        course = sp.expand(campbell).doit(conds="none")
        return (equation.lhs - equation.rhs).xreplace({noise: course, slope: course.diff(t), mean: 2 + t})

    trail = (
        Derivation.start("The generator of the shot noise, which decays between jumps", generator)
        .then("Take f to be the shot noise itself", lambda e: e.replace(f, lambda value: value).doit())
        .then("Take means (Dynkin's formula)", lambda e: sp.Eq(slope, e, evaluate=False))
        .checked("Campbell's integral", sp.S.One, quantity=lambda e: 1 + residual(e))
    )
    if (line := _line(form)) is None:
        return trail
    closed = trail.expr.rhs.xreplace({mean: line[0] + line[1] * noise})
    return trail.found(
        "The intensity is linear in the shot noise, so its mean is known", sp.Eq(slope, closed, evaluate=False)
    )


def _relaxed_power(power: sp.Expr, rate: sp.Expr) -> sp.Expr:
    """The integral of s**power exp(-rate (t - s)) from 0 to t (DLMF 13.4.1). It holds at a rate of 0 too."""
    return t ** (power + 1) / (power + 1) * KummerOne(power + 2, -rate * t)


@lru_cache(maxsize=256)
def mean_noise(form: ShockForm) -> Derivation:
    if (line := _line(form)) is None or line[1].has(t):
        raise NotAvailableError(
            "The equation is solved only if the intensity is linear in the shot noise, with a constant slope. "
            "See mean_shot_noise_equation."
        )
    trail, noise, s = mean_noise_equation(form), _fresh(form, "noise"), _fresh(form, "s")
    rate, source = -trail.expr.rhs.diff(noise), trail.expr.rhs.xreplace({noise: 0})

    def relaxed(term: sp.Expr) -> sp.Integral:
        return sp.Integral(term.xreplace({t: s}) * sp.exp(-rate * (t - s)), (s, 0, t))

    def solved(term: sp.Expr) -> sp.Expr:
        base, power = (t, sp.S.Zero) if term == 1 else sp.powsimp(term).as_base_exp()
        if base == t and not power.has(t):
            return _relaxed_power(power, rate)
        if isinstance(term, sp.exp) and not (growth := term.args[0].diff(t)).has(t):
            return term * _relaxed_power(sp.S.Zero, rate + growth)
        net = sp.Dummy(positive=True)
        found = _elementary(sp.Integral(term.xreplace({t: s}) * sp.exp(net * s), (s, 0, t)))
        return relaxed(term) if found is None else sp.expand(found * sp.exp(-net * t)).xreplace({net: rate})

    if source == 0:
        return trail.found("Solve from 0, with no source", sp.S.Zero)
    total = sp.Add(*(size * solved(term) for term, size in separate(source, t).items()))
    trail = trail.found("Solve from 0, by an integrating factor", relaxed(source)).found("Integrate each term", total)
    body = precise_function(relaxed(source).function)
    return trail.checked(
        "quadrature of that integral",
        lambda ctx, at: _from_zero(ctx, lambda time: body(ctx, {**at, s.name: time}), at["t"]),
        symbols=_all(form),
    )


RECIPES: dict[str, Callable[[ShockForm], Derivation]] = {
    "survival": survival,
    "cumulative_hazard": cumulative_hazard,
    "hazard": hazard,
    "mean_shot_noise_equation": mean_noise_equation,
    "mean_shot_noise": mean_noise,
}
