"""A population of groups that wear differently, such as weak and normal units (Morita 2017, section 5.2)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models import derivations
from symdeg.models.derivations import Recipes
from symdeg.models.evidence import Evidence, Targets
from symdeg.models.levy import LevyForm
from symdeg.models.likelihood import UnitLikelihood, summed
from symdeg.models.process import Process, ProcessForm
from symdeg.models.stated import Binder, Parameter, all_symbols, is_number, known, parameters, show, substitute
from symdeg.numeric import Array
from symdeg.passage.averages import Weighted
from symdeg.passage.route import Route
from symdeg.passage.simulation import Walk
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import t, x


@dataclass(frozen=True)
class MixtureForm(ProcessForm):
    groups: tuple[ProcessForm, ...]
    leading: tuple[sp.Expr, ...]
    """The weights of all groups but the last."""

    boundary: ClassVar[str] = "a group is empty, or the groups don't differ"
    mixes: ClassVar[bool] = False

    @property
    def weights(self) -> tuple[sp.Expr, ...]:
        return (*self.leading, 1 - sp.Add(*self.leading))

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return [(Parameter("weight", 0, 1), weight) for weight in self.weights]

    def _blend(self, parts: Sequence[Derivation], logs: bool = False) -> Derivation:
        terms = (
            c * (sp.exp(part.expr, evaluate=False) if logs else part.expr)
            for c, part in zip(self.weights, parts, strict=True)
        )
        total = sp.Add(*terms)
        return Derivation.joined(parts).found("Weigh the groups", sp.log(total) if logs else total)

    def log_transform(self) -> Derivation:
        return self._blend([group.log_transform() for group in self.groups], logs=True)

    def tails(self, failed: bool) -> Derivation:
        return self._blend([group.tails(failed) for group in self.groups])

    def recipes(self) -> Recipes:
        def posterior() -> Derivation:
            likelihood = self.likelihood()
            shares = [
                c * sp.exp(group.total.expr - likelihood.total.expr, evaluate=False) for c, group in likelihood.groups
            ]
            return likelihood.total.found("Apply Bayes' rule", sp.ImmutableMatrix(shares)).checked(
                "a total of 1", sp.S.One, quantity=sum
            )

        general = derivations.transform_recipes(self.log_transform)
        return {
            **{name: general[name] for name in ("laplace_transform", "cumulants")},
            **derivations.lifetime_recipes(self.tails),
            **self.likelihood_recipes(),
            "group_probabilities": posterior,
        }

    @lru_cache(maxsize=128)  # noqa: B019
    def likelihood(self) -> UnitLikelihood:
        groups = [group for group in self.groups if type(group) is LevyForm]
        if len(groups) < len(self.groups) or len({group.clock for group in groups}) > 1:
            raise NotAvailableError("A mixture has a likelihood only if its groups are Lévy processes on one clock.")
        parts = [p.averaged(g.effects) for p, g in zip(summed([g.log_density() for g in groups]), groups, strict=True)]
        if any(part.latent for part in parts):
            raise NotAvailableError("Within a mixture a random parameter needs a closed form. Give it its usual law.")
        total = self._blend([part.total for part in parts], logs=True)
        return replace(parts[0], total=total, effects=(), groups=tuple(zip(self.weights, parts, strict=True)))

    def operational_time(self) -> sp.Expr:
        return self.groups[0].operational_time()

    def signal(self) -> tuple[sp.Expr, sp.Expr]:
        return self.groups[0].signal()

    def starts(self, evidence: Evidence) -> Iterator[Targets]:
        """Cut the units, ranked by their rate and then by their scatter, at several places."""
        count, units = len(self.groups), evidence.steps.size
        if units < count:
            raise ModelError(f"{count} groups need at least {count} units, and there are {units}. Fit a plain model.")
        places = sorted(
            {int(np.clip(round(share * units), 1, units - 1)) for share in (0.03, 0.15, 0.3, 0.5, 0.7, 0.85, 0.97)}
        )
        places = places if len(places) >= count - 1 else list(range(1, units))
        by_rate = np.argsort(-evidence.rates, kind="stable")
        by_scatter = np.argsort(evidence.scatter / np.maximum(evidence.steps - 1, 1), kind="stable")
        own = [set(parameters(group)) for group in self.groups]
        scatter_differs = len(own[0] - own[1]) > 1 or self._means_agree()
        for order in [by_rate, by_scatter] if scatter_differs else [by_rate]:
            for cuts in list(combinations(places, count - 1))[:: 1 + (count > 2)]:
                members = np.split(order, cuts)
                targets = [(weight, part.size / units) for weight, part in zip(self.leading, members, strict=False)]
                for group, part in zip(self.groups, members, strict=True):
                    targets += next(iter(group.starts(evidence.select(part))))
                yield targets

    def _means_agree(self) -> bool:
        return len({derivations.cumulants(group.log_transform(), 1).expr for group in self.groups}) == 1

    def ordered(self, values: Mapping[str, float]) -> dict[str, float]:
        """The same mixture with interchangeable groups ranked by their mean wear, the weakest first; ties, the
        steadiest.
        """
        first = self.groups[0]
        for group in self.groups[1:]:
            mine, theirs = all_symbols(first), all_symbols(group)
            if len(mine) != len(theirs) or substitute(first, dict(zip(mine, theirs, strict=True))) != group:
                return dict(values)
        if not isinstance(first, LevyForm) or not all(weight.is_Symbol for weight in self.leading):
            return dict(values)
        keys = [group.mean_and_variance(values) for group in self.groups]  # type: ignore[attr-defined]
        ranks = sorted(range(len(keys)), key=lambda i: (-float(f"{keys[i][0]:.12g}"), keys[i][1]))
        result, weights = dict(values), compiled(*self.weights)(values)
        for place, rank in enumerate(ranks):
            pairs = zip(parameters(self.groups[place]), parameters(self.groups[rank]), strict=True)
            result |= {new.name: values[old.name] for new, old in pairs}
            if place < len(self.leading):
                result[self.leading[place].name] = float(weights[rank])
        return result

    def route(self, method: str, values: Point) -> Route:
        return Weighted([group.route(method, values) for group in self.groups], self.weights)

    def best_route(self, values: Point) -> Route:
        return Weighted([group.best_route(values) for group in self.groups], self.weights)

    def typical_time(self, level: float, values: Point) -> float:
        return self.groups[int(np.argmax(compiled(*self.weights)(values)))].typical_time(level, values)

    def falls(self, values: Point) -> bool:
        return any(group.falls(values) for group in self.groups)

    def walk(self, values: Point, units: int, rng: np.random.Generator) -> Walk:
        weights = np.array(compiled(*self.weights)(values))
        member = rng.choice(weights.size, units, p=weights / weights.sum())
        walks = [group.walk(values, units, rng) for group in self.groups]

        def walk(begin: Any, end: Any, index: Any) -> tuple[Array, Any]:
            rise, variance = np.zeros((2, *np.broadcast_shapes(np.shape(begin), index.shape)))
            for k, own in enumerate(walks):
                if (mine := member[index] == k).any():
                    early, late = (times[mine] if np.ndim(times) == 1 else times for times in (begin, end))
                    rise[..., mine], variance[..., mine] = own(early, late, index[mine])
            return rise, variance

        return walk

    def describe(self, values: Mapping[str, float]) -> str:
        groups, weights = (
            ", ".join(parts)
            for parts in ((g.describe(values) for g in self.groups), (show(c, values) for c in self.weights))
        )
        return f"Mixture([{groups}], weights=[{weights}])"


class Mixture(Process):
    """Each unit belongs for life to one of the groups, with the given probabilities.

    A name that two groups use gets each group's number after it. To share a parameter, give both the same symbol.
    """

    _form: MixtureForm

    def __init__(self, groups: Sequence[Process], weights: Sequence[Any] | None = None) -> None:
        if not isinstance(groups, list | tuple) or len(groups) < 2 or not all(isinstance(g, Process) for g in groups):
            raise ModelError(
                "A mixture takes a list of two or more processes, such as Mixture([weak, normal], [0.3, 0.7])."
            )
        for group in groups:
            if not group._form.mixes or group._form.signal() != (x, x):
                raise ModelError(
                    f"{group} can't be a group. Use Lévy processes or their sums, with or without random parameters."
                )
        given = [None] * len(groups) if weights is None else list(np.atleast_1d(np.array(weights, dtype=object)))
        if len(given) != len(groups):
            raise ModelError(
                f"There are {len(groups)} groups but {len(given)} weights. Give one weight for each group."
            )
        if all(map(is_number, given)) and not abs(sum(given) - 1) < 1e-9:  # type: ignore[arg-type]
            raise ModelError(f"The weights add up to {sum(given):.10g}. Give shares that add up to 1.")  # type: ignore[arg-type]
        binder, names = Binder(), [f"weight_{i + 1}" for i in range(len(groups) - 1)]
        forms = binder.adopt_all(groups, reserved=names)
        leading = binder.slots([Parameter(name) for name in names], given[:-1])
        binder.refuse_effects("a mixture")
        form = MixtureForm(forms, leading)
        if given[-1] is not None and not all(map(is_number, given)):
            last = Binder().slot(t, given[-1])
            if sp.expand(last - form.weights[-1]) != 0:
                raise ModelError(
                    f"The last weight must be what the others leave, {form.weights[-1]}. Give that, or None."
                )
        self._state(form, binder)

    @property
    def groups(self) -> tuple[Process, ...]:
        """Each group as a model of its own. In a fitted mixture the weakest comes first."""
        return tuple(self._part(group) for group in self._form.groups)

    @property
    def weights(self) -> tuple[Any, ...]:
        return tuple(c if (value := known(c, self._values)) is None else value for c in self._form.weights)
