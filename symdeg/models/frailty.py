"""A frailty that divides the hazard of every increment of a unit (Morita 2017, chapter 4)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1

from symdeg.errors import AccuracyWarning, ModelError, NotAvailableError, warn
from symdeg.models import derivations, effects, laws
from symdeg.models.derivations import Recipes
from symdeg.models.evidence import Evidence, Targets
from symdeg.models.family import exponentiated
from symdeg.models.law import Law, LawForm
from symdeg.models.levy import LevyForm
from symdeg.models.likelihood import UnitLikelihood, summed
from symdeg.models.process import Process, ProcessForm
from symdeg.models.stated import Binder, Parameter, is_number, known, substitute
from symdeg.numeric import Array
from symdeg.numeric.roots import increasing_root
from symdeg.passage.averages import Averaged
from symdeg.passage.convolution import Convolution
from symdeg.passage.route import Closed, Route, mapped
from symdeg.passage.simulation import Batch, Walk
from symdeg.symbolic import rules
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.parsing import parameter
from symdeg.symbols import dt, t, w, x

FRAILTY, VARIANCE = parameter("frailty"), parameter("variance")
_UNIT_MEAN = {
    "gamma": laws.Gamma._family(1 / VARIANCE, 1 / VARIANCE),
    "ig": laws.InverseGaussian._family(sp.S.One, 1 / VARIANCE),
}


@dataclass(frozen=True)
class FrailtyForm(ProcessForm):
    base: LevyForm
    law: LawForm
    step: float | None = None

    methods: ClassVar[tuple[str, ...]] = ("convolution", "simulation", "single-increment")
    exact: ClassVar[tuple[str, ...]] = ("convolution", "simulation")
    mixes: ClassVar[bool] = False

    def bound(self) -> tuple[sp.Symbol, ...]:
        return (FRAILTY,)

    def validate(self, values: Point) -> None:
        effects.check_positive(FRAILTY, self.law, values)
        scale = known(self.law.scale / self.law.centre, values)
        if scale is not None and scale < 1e-5:
            warn(
                f"A frailty variance of {scale**2:.0e} costs digits. Use the process without a frailty.",
                AccuracyWarning,
            )

    def doubts(self, values: Point) -> list[str]:
        variance = float(known(self.law.scale / self.law.centre, values) or 0) ** 2
        cure = "The frailty then stands in for the process's own parameters. Fit a -random model."
        return [f"The frailty's variance is {variance:.3g} times its squared mean. {cure}"] * (variance > 100)

    def operational_time(self) -> sp.Expr:
        return self.base.clock

    def falls(self, values: Point) -> bool:
        return False

    def typical_time(self, level: float, values: Point) -> float:
        return self.base.typical_time(level, values)

    def _log_survival(self) -> Derivation:
        """Of one increment x, over a step dt on the clock, given the frailty."""
        return (
            self.base.step_law()
            .tail(upper=True)
            .then("Divide its cumulative hazard by the frailty", lambda sf: sp.log(sf) / FRAILTY)
        )

    def step_tails(self) -> tuple[sp.Expr, sp.Expr]:
        log = self._log_survival().expr
        return -expm1(log), sp.exp(log, evaluate=False)

    def log_density(self) -> Derivation:
        """The density is the hazard times the survival, and the hazard is the plain density over the plain survival."""
        survival = self._log_survival()
        hazard = self.base.log_density().expr - survival.expr * FRAILTY - sp.log(FRAILTY)
        density = survival.then("Add the logarithm of the hazard, divided by the frailty", lambda log: log + hazard)
        slope = derivations.numerical_derivative(-sp.exp(survival.expr, evaluate=False), x)
        return density.checked("finite differences of the survival", slope, quantity=sp.exp)

    @lru_cache(maxsize=128)  # noqa: B019
    def likelihood(self) -> UnitLikelihood:
        return summed([self.log_density()])[0].averaged(((FRAILTY, self.law),))

    def starts(self, evidence: Evidence) -> Iterable[Targets]:
        (targets,) = self.base.starts(evidence)
        return [targets + self.law.targets(1.0, 0.5)]

    def fitted_to(self, steps: Array) -> "FrailtyForm":
        return replace(self, step=float(f"{np.median(steps):.14g}"))

    def moment(self, order: sp.Expr) -> Derivation:
        """E[z**-order exp(-w / z)]. At order 0 it is the Laplace transform of the frailty's reciprocal."""
        integrand = Derivation.start(
            "The logarithm of z**(-n) exp(-w/z), for the frailty z", -order * sp.log(FRAILTY) - w / FRAILTY
        )
        defining = self.law.mean_of(sp.exp(integrand.expr), FRAILTY)
        match = rules.log_mean(integrand.expr, FRAILTY, self.law.log_density(FRAILTY), self.law.support)
        if match is None:
            return integrand.found("No rule fits the average over the frailty, so it is left to quadrature", defining)
        closed = integrand.found(f"Average over the frailty by {match.rule}", match.result)
        return closed.then("Exponentiate", exponentiated).checked("the defining integral", defining)

    def recipes(self) -> Recipes:
        def single_increment() -> Derivation:
            hazard = -self._log_survival().expr.xreplace({FRAILTY: 1, dt: self.base.clock})
            return self.moment(sp.S.Zero).put(
                {w: hazard}, "Put for w the cumulative hazard of one increment from 0 to t"
            )

        def posterior() -> Derivation:
            n = parameter("n")
            general = self.moment(n)
            action = (
                "Divide the moment of order n - 1 by that of order n: n is the number of steps, and w their total "
                "hazard"
            )
            return general.then(action, lambda moment: moment.xreplace({n: n - 1}) / moment)

        return {
            "frailty_transform": lambda: self.moment(sp.S.Zero),
            "frailty_moment": lambda: self.moment(parameter("n")),
            "posterior_frailty": posterior,
            "single_increment_cdf": single_increment,
            **self.likelihood_recipes(),
        }

    def _needs_step(self) -> float:
        if self.step is None:
            raise ModelError(
                "The inspection step is part of a frailty model. Give step=, or use method='single-increment'."
            )
        return self.step

    def route(self, method: str, values: Point) -> Route:
        spread = self.law.spread(FRAILTY, sp.S.Zero)
        if method == "convolution":
            step = (self.log_density().expr, *self.step_tails())
            life = self.typical_time(values["x"], values)
            return Convolution(step, self.base.clock, spread, self._needs_step(), values, life)
        if method != "single-increment":
            raise NotAvailableError("The lifetime under a shared frailty has no such route. Use method='convolution'.")
        below, above = (tail.xreplace({dt: t}) for tail in self.step_tails())
        return mapped(Averaged(Closed(above, below, method), spread), {t: self.base.clock})

    def notes(self, values: Point, method: str) -> tuple[str, ...]:
        if method == "single-increment":
            return (
                "This takes all wear as one increment (Morita's formula 4.7). It is not the lifetime of the fitted "
                "paths.",
            )
        return (
            f"The inspection step, {self.step:g}, is part of the model: at another step the same parameters give "
            "another lifetime.",
        )

    def walk(self, values: Point, units: int, rng: np.random.Generator) -> Walk:
        drawn = {**values, FRAILTY.name: self.law.sample(values, units, rng, 0.0)}
        clock, centre = compiled(self.base.clock).one, compiled(self.base.step_law().centre).one
        log_hazard = compiled(sp.log(-self._log_survival().expr, evaluate=False)).one

        def walk(begin: Any, end: Any, index: Any) -> tuple[Array, Any]:
            at = take(drawn, index)
            at["dt"] = clock({**at, "t": end}) - clock({**at, "t": begin})
            shape = np.broadcast_shapes(np.shape(at["dt"]), index.shape)
            flat = {
                name: np.broadcast_to(v, shape).ravel() if np.ndim(v) or name == "dt" else v for name, v in at.items()
            }
            usual, target = centre(flat), np.log(rng.standard_exponential(flat["dt"].size))

            def excess(u: Array, i: Any) -> Array:  # the cumulative hazard of a draw is exponential
                return np.arcsinh(log_hazard({**take(flat, i), "x": usual[i] * np.exp(u)}) - target[i])

            return (usual * np.exp(increasing_root(excess, np.zeros(usual.size), 0.3, limit=300))).reshape(shape), 0.0

        return walk

    def passages(self, batch: Batch, samples: int, guess: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """Step by step, with a straight line across the step that crosses."""
        step, (walk, left) = self._needs_step(), batch(samples)
        times, alive, k = np.empty(samples), np.arange(samples), 0
        while alive.size:
            rise, _ = walk(k * step, (k + 1) * step, alive)
            crossed = rise >= left
            times[alive[crossed]] = (k + left[crossed] / rise[crossed]) * step
            alive, left, k = alive[~crossed], (left - rise)[~crossed], k + 1
            if k * step > 1000 * (guess + step):
                raise ModelError(
                    "Some frailties are so near 0 that those units hardly wear. Give the frailty less spread."
                )
        counts = np.unique(np.round(samples * (1 - np.cos(np.linspace(0, np.pi, 101))) / 2).astype(int))
        return np.concatenate([[0.0], np.sort(times)])[counts], counts

    def describe(self, values: Mapping[str, float]) -> str:
        step = "" if self.step is None else f", step={self.step:g}"
        return f"Frailty({self.base.describe(values)}, {self.law.describe(values)}{step})"


class Frailty(Process):
    """Each unit has a frailty z, and each of its increments has the survival function of the process's, to the power
    1/z.

    `law` is "gamma" or "ig", with mean 1 and the given `variance`, or any law from `symdeg.laws`. The increments don't
    add up to a law of the same kind, so the `step` between inspections is part of the model. A fit takes it from the
    data.
    """

    _form: FrailtyForm

    def __init__(
        self, process: Process, law: Any = "gamma", *, variance: Any = None, step: float | None = None
    ) -> None:
        form = getattr(process, "_form", None)
        if type(form) is not LevyForm or form.effects or form.resolved().family.marginal is None or form.falls({}):
            raise ModelError(f"A frailty needs a plain gamma or inverse Gaussian process, not {process!r:.80}.")
        if step is not None:
            Parameter("step").check(float(step) if is_number(step) else np.nan)
        binder = Binder()
        base = binder.adopt(process)
        if isinstance(law, Law) and variance is None:
            law._plain("A frailty")
            frailty = binder.adopt(law, "frailty_{}".format)
        elif isinstance(law, str) and law in _UNIT_MEAN:
            frailty = substitute(_UNIT_MEAN[law], {VARIANCE: binder.slot(VARIANCE, variance)})
        else:
            raise ModelError(
                "Give the frailty as 'gamma' or 'ig' with a variance, or as a law from symdeg.laws without one."
            )
        binder.refuse_effects("Frailty")
        self._state(FrailtyForm(base, frailty, step and float(step)), binder)
