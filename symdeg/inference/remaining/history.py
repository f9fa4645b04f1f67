"""Units' readings, as the numbers that their remaining life needs. Some depend on the model's parameters."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np
import sympy as sp
from scipy.special import logsumexp, softmax

from symdeg.data import Steps
from symdeg.errors import NotAvailableError
from symdeg.inference.gauge import without_flats
from symdeg.inference.likelihood.effects import GroupLikelihood
from symdeg.inference.likelihood.evaluator import Evaluator, Settings
from symdeg.inference.likelihood.filtered import stacked
from symdeg.inference.remaining.futures import AGE, DISTANCE, Future, Numbers, futures
from symdeg.models.model import Model
from symdeg.numeric import Array, cubature
from symdeg.passage.averages import Weighted
from symdeg.passage.cases import COARSE, WEIGHT, OverCases
from symdeg.passage.route import Route, mapped
from symdeg.passage.simulation import Simulation, first_passages
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbols import x


def _of_group(name: str, group: int) -> str:
    return f"{name} of group {group + 1}"


def _probability(group: int) -> str:
    return f"group {group + 1}'s probability"


@lru_cache(maxsize=128)
def _group_weights(form: Model) -> tuple[sp.Expr, ...] | None:
    """Bayes' rule by the odds against each group, so that what the groups share cancels before it is rounded."""
    parts = form.at_reference().likelihoods()
    if not form.measurement.is_exact or any(own.latent or own.observation.covariance for own in parts):
        return None
    pairs = list(zip(form.weights, parts, strict=True))
    return tuple(1 / sp.Add(*(d / c * sp.exp(b.total.expr - a.total.expr) for d, b in pairs)) for c, a in pairs)


class History:
    """The steps of some units, and each one's `distance` from its start to the threshold."""

    def __init__(self, form: Model, steps: Steps, distances: Array) -> None:
        self.form, self._steps, self._distances = form, steps, distances
        self.futures = futures(form)
        self.has_cases = any(future.has_cases for future in self.futures)

    def moves(self, free: Collection[sp.Symbol]) -> bool:
        """Whether any of the numbers depends on those parameters."""
        form, likelihoods = self.form, [future.likelihood for future in self.futures if future.likelihood]
        if form.scale.to_path().has(*free) or (form.acceleration and form.acceleration.exposure().has(*free)):
            return True
        if any(own.clock.has(*free) or sp.Tuple(*own.terms).has(*free) for own in likelihoods):
            return True
        return bool(free) and not all(future.by_formula for future in self.futures)

    def route(self, method: str, at: Point) -> Route:
        """The route that takes these numbers. `at` holds the parameters and one unit's numbers."""
        routes: list[Route] = []
        for k, future in enumerate(self.futures):
            suffix = _of_group("", k)
            own = {name.removesuffix(suffix): name for name in at if name.endswith(suffix)}
            route = future.route(method, self._typical(k, at))
            if future.has_cases:
                routes.append(OverCases(route, own, 10 * future.accuracy))
            else:
                routes.append(mapped(route, {sp.Symbol(name): sp.Symbol(full) for name, full in own.items()}))
        if len(routes) == 1:
            return routes[0]
        given = [sp.Symbol(_probability(k), positive=True) for k in range(len(routes))]
        return Weighted(routes, _group_weights(self.form) or given)

    def _typical(self, group: int, at: Point) -> dict[str, float]:
        """The numbers of the group's likeliest case."""
        case, suffix = np.argmax(at.get(_of_group(WEIGHT, group), 0)), _of_group("", group)
        own = {name.removesuffix(suffix): np.ravel(v)[case] for name, v in at.items() if name.endswith(suffix)}
        return {name: float(value) for name, value in {**at, **own}.items() if not np.ndim(value)}

    def typical_time(self, at: Point) -> float:
        """Roughly the time that is left."""
        return min(future.typical_time(self._typical(k, at)) for k, future in enumerate(self.futures))

    def is_simulated(self, method: str, values: Point) -> bool:
        path = self.form.groups[0].path
        if path.exact == ("simulation",):
            return method in ("auto", "simulation")
        return self.futures[0].likelihood is None and (
            method == "simulation" or (method == "auto" and path.needs_simulation(values))
        )

    def simulation(self, at: Point, samples: int, guess: float, rng: np.random.Generator) -> Route:
        if (future := self.futures[0]).likelihood is None:  # the unit is a new one, on a later clock
            onward = Model((future.group.faster(future.factor),))
            return Simulation(
                *onward.passages(
                    at, lambda units: (onward.walk(at, units, rng), np.full(units, at["x"])), samples, guess, rng
                ),
                samples,
            )
        if len(self.futures) > 1 or self.has_cases or not self.form.groups[0].path.wanders():
            raise NotAvailableError(
                f"This remaining useful life can't be simulated. Use method={self.form.methods[0]!r}."
            )
        return Simulation(
            *first_passages(lambda units: self.futures[0].batch(at, units, rng), samples, guess, rng), samples
        )

    def __call__(self, values: Point) -> Numbers:
        return self.with_survival(values)[0]

    def with_survival(self, values: Point) -> tuple[Numbers, Array]:
        """The numbers, and the log of the chance that each unit's true level is below the threshold at the end."""
        form = self.form
        steps, last = form.timed(self._steps, values), self._steps.offsets[1:] - 1
        distance = form.distance(self._distances, values)
        left = distance - form.distance(steps.wear[last], values)
        found = {AGE.name: steps.end[last], DISTANCE.name: distance, x.name: left}
        if self.futures[0].likelihood is None:
            return found, np.zeros(last.size)
        if not (steps.dy.all() or form.allows_flats(values)):
            steps = without_flats(steps)
        groups = [GroupLikelihood(own.likelihood, steps, Settings()) for own in self.futures if own.likelihood]
        logs, below = [], []
        with np.errstate(all="ignore"):
            for k, (future, group) in enumerate(zip(self.futures, groups, strict=True)):
                own, log, share = _of_units(future, group, values, found)
                below.append(share)
                # The groups' sums have names of their own already, and other numbers need them.
                sums = () if future.has_cases else map(str, group.likelihood.sums)
                apart = own.keys() - set(sums) if future.has_cases or form.leading else ()
                found |= {_of_group(name, k) if name in apart else name: column for name, column in own.items()}
                logs.append(log + np.log(compiled(form.weights[k]).one(values)))
            if form.leading and _group_weights(form) is None:
                found |= {_probability(k): share for k, share in enumerate(softmax(logs, axis=0))}
            return found, logsumexp(logs, axis=0) - logsumexp(np.subtract(logs, below), axis=0)


def _of_units(future: Future, group: GroupLikelihood, values: Point, common: Numbers) -> tuple[Numbers, Array, Array]:
    """One group's numbers, and the logarithms of the likelihood of each unit's readings and survival, and of its
    survival given them."""
    units, size = common[AGE.name].size, len(group.likelihood.outer)
    rule = future.rule(size) if size else cubature.Rule(np.zeros((1, 0)), np.zeros(1), np.ones(1))
    effects, log_weights = group.nodes(values, rule)

    def given(evaluator: Evaluator, at: Point) -> Numbers:
        copies = (evaluator.steps.offsets.size - 1) // units
        found = future.numbers(evaluator, at, {name: np.tile(v, copies) for name, v in common.items()})
        return {WEIGHT: np.ones(copies * units), **found, "log likelihood": evaluator(at)[0]}

    blocks = group.at_nodes(values, effects, given)
    found = {name: _joined([block[name] for block in blocks], name) for name in blocks[0]}
    log = np.nan_to_num(found.pop("log likelihood").reshape(-1, units) + log_weights, nan=-np.inf, neginf=-np.inf)
    top = log.max(axis=0)
    weights = np.exp(log - top)[..., None] * np.nan_to_num(found.pop(WEIGHT)).reshape(*log.shape, -1)
    total = weights.sum(axis=(0, 2))
    below = np.log(total / np.exp(log - top).sum(axis=0))
    if not future.has_cases:
        return found, top + np.log(total), below
    found |= {
        **effects,
        WEIGHT: weights / total[:, None],
        COARSE: weights / total[:, None] * rule.coarse[:, None, None],
    }
    tables = {name: np.broadcast_to(v.reshape(*log.shape, -1), weights.shape) for name, v in found.items()}
    cases = {name: table.swapaxes(0, 1).reshape(units, -1) for name, table in tables.items()}
    return future.completed(cases), top + np.log(total), below


def _joined(blocks: list[Array], name: str) -> Array:
    return np.concatenate(blocks) if blocks[0].ndim == 1 else stacked(blocks, "constant" if name == WEIGHT else "edge")
