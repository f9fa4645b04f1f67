"""`Problem`: which route prices a policy, and which one searches for the best."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from symdeg.errors import ModelError, NotAvailableError
from symdeg.numeric import Array
from symdeg.planning.maintenance.quadrature import OutOfReachError, Quadrature
from symdeg.planning.maintenance.rules import Adaptive, Periodic, Rule
from symdeg.planning.maintenance.sampling import Sample, simulate
from symdeg.planning.maintenance.search import MOST_INSPECTIONS, Point, Search, excess, limits_of
from symdeg.planning.maintenance.subject import Subject
from symdeg.planning.maintenance.terms import Performance, Terms, performance
from symdeg.symbols import x

SCANNED, _REFINED = 3e5, 1.5e6  # formulas in one call of quadrature, beyond which a sample does that job
_MOST_PATHS = 150_000
_WORTH_SMOOTHING = 2e-3  # the share of the cost that smoothing the readings must save
_MOST_LOOKS = 3e7  # inspections in all the cycles that price a policy


@dataclass(frozen=True, eq=False)
class Problem:
    subject: Subject
    terms: Terms
    samples: int
    seed: int
    """Of the simulated units, so that whatever is asked later has one answer."""

    def rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose])

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "sample"}

    @cached_property
    def sample(self) -> Sample:
        wanted = max(self.samples // 6, 50 / self.terms.max_p_fail, 1000)
        if 10 / self.terms.max_p_fail > _MOST_PATHS:
            raise NotAvailableError(
                f"This policy is simulated, which can't show a chance as small as {self.terms.max_p_fail:g}. "
                f"Give a max_p_fail of {10 / _MOST_PATHS:.0e} or more, or a model with no measurement error."
            )
        return Sample(self.subject, int(min(wanted, _MOST_PATHS)), self.rng(0))

    def release(self) -> None:
        """Free the memory of the sample. It is drawn again if it is needed."""
        vars(self).pop("sample", None)

    # Prices

    def price(self, rule: Rule) -> Performance:
        with suppress(OutOfReachError):
            return Quadrature(self.subject).price(rule, self.terms)
        looks = min(self.subject.lives.quantile(0.5), self.subject.max_age) / rule.first
        if looks > _MOST_LOOKS / 3000:
            raise ModelError(f"That is {looks:.2g} inspections in a life, too many to price. Give a longer interval.")
        return simulate(
            self.subject, rule, self.terms, int(min(self.samples, _MOST_LOOKS / max(looks, 1))), self.rng(1)
        )

    def last_age(self, age: float, hidden: bool) -> float:
        """When a policy with no inspections replaces a working unit."""
        return min(age, self.subject.max_age if hidden else self.subject.horizon)

    def price_age(self, age: float, hidden: bool) -> Performance:
        """With no inspections. An infinite age is running to failure."""
        lives, terms = self.subject.lives, self.terms.uninspected(hidden)
        method = "simulation" if lives.simulated else "quadrature"
        if hidden and math.isinf(
            min(age, self.subject.given_max_age or age)
        ):  # the first failure is never found, and the unit is down for ever
            end, rate = float(lives.edges[-1]), terms.discount_rate
            down = lives.sums(end, np.zeros(1), terms.rates)[0, 2, 0]
            cost = terms.cost_per_downtime * float(rate * down + math.exp(-rate * end) * (1 - lives.survival(end)))
            error = terms.cost_per_downtime * float(lives.doubts(end)[2, 0]) * rate
            return Performance(cost, error, 1 - lives.survival(end), math.inf, 0.0, method)
        age = self.last_age(age, hidden)
        sums = lives.sums(age, np.zeros(1), terms.rates)
        totals, moved = terms.periodic(age, sums), terms.periodic(age, sums + lives.doubts(age))
        rate = totals[0, 0] / totals[1, 0]
        found = performance(totals, float(abs(moved[0, 0] / moved[1, 0] - rate) + 1e-11 * rate), method)
        return replace(found, mean_inspections=0.0)

    # Searches

    def _allowed(self, point: Point, fixed: bool = False) -> Point:
        """`fixed` says that the user gave the interval or the limit."""
        if point.excess:
            cap, cure = self.terms.max_p_fail, ", or leave the interval and the limit free" if fixed else ""
            raise ModelError(
                f"No such policy keeps the chance of failure in a cycle within {cap:g}: the least that was found is "
                f"about {cap * math.exp(point.excess):.2g}. Raise max_p_fail{cure}."
            )
        return point

    def within_cap(self, search: Callable[["Problem"], Rule]) -> tuple[Rule, Performance]:
        """What the search finds, and its price. A sample may understate the chance of failure, so if the price shows
        it above the cap, the search is repeated with a cap that is lower by as much."""
        aimed, cap = self, self.terms.max_p_fail
        found = self.price(rule := search(self))
        for _ in range(3):
            if found.p_fail <= cap * (1 + 1e-6):
                break
            margin = 1 / math.sqrt(found.p_fail * self.samples) if found.method == "simulation" else 1e-3
            lower = aimed.terms.max_p_fail * cap / found.p_fail / (1 + margin)
            aimed = replace(self, terms=replace(self.terms, max_p_fail=lower))
            vars(aimed).update({"sample": self.sample} if "sample" in vars(self) else {})
            try:
                found = self.price(stricter := search(aimed))
                rule = stricter
            except (ModelError, NotAvailableError):  # no policy meets the lower cap, and the result warns
                break
        return rule, found

    def best_age(self, hidden: bool) -> float:
        """It is infinite if replacing a working unit never pays."""
        terms = self.terms.uninspected(hidden)
        search = Search(self.subject.lives, terms, np.array([-np.inf]))
        found = search.valleys(search.scan(self.subject))
        longest = min(found.interval * 1.005, self.subject.horizon)
        found = self._allowed(search.descend(found, found.interval * 0.995, longest, 1e-8, 0))
        never = self.price_age(math.inf, hidden) if hidden else search.at(self.subject.horizon)
        cost = never.cost if isinstance(never, Point) else never.cost_rate
        if terms.max_p_fail < 1 or cost > found.cost * (1 + 1e-7):
            return found.interval
        return self.subject.max_age if self.subject.retires(hidden) else math.inf

    def quadrature(self, interval: float, limits: Array, most: float) -> Quadrature | None:
        """If it is quick, and smooth enough to search on."""
        for order in (6, 9, 14):
            with suppress(OutOfReachError):
                route, finer = Quadrature(self.subject, order), Quadrature(self.subject, 3 * order // 2)
                found = self.terms.periodic(interval, route.sums(interval, limits, self.terms.rates))
                if route.work > most:
                    return None
                some = np.s_[limits.size // 2 :: max(limits.size // 4, 1)]
                better = self.terms.periodic(interval, finer.sums(interval, limits[some], self.terms.rates))
                if np.allclose(found[0, some] / found[1, some], better[0] / better[1], rtol=2e-4, atol=0):
                    return route
                continue
            return None
        return None

    def searcher(self, interval: float, limits: Array) -> Search:
        return Search(
            self.quadrature(interval, limits, SCANNED) or self.sample, self.terms, limits, self.subject.max_age
        )

    def best_periodic(self, interval: float | None = None, limit: float | None = None) -> Periodic:
        """Over whichever of the two is not given."""
        limits = limits_of(self.subject) if limit is None else np.array([limit])
        search = self.searcher(interval or self.subject.lives.quantile(0.5) / 6, limits)

        def best(search: Search) -> Point:
            return search.valleys(search.scan(self.subject)) if interval is None else search.at(interval, 1)

        try:
            found = best(search)
        except OutOfReachError:
            found = best(search := Search(self.sample, self.terms, limits, self.subject.max_age))
        with suppress(OutOfReachError):
            for reach in (0.01,) if math.isinf(search.route.size) else (0.12, 0.01):
                near = search.around(found, reach * (self.subject.end - self.subject.start))
                if (route := self.quadrature(found.interval, near.limits, _REFINED)) is None:
                    break
                route.order += 4 * (route.work < SCANNED)
                near.route, (low, high) = route, found.interval * np.exp([-reach, reach])
                precision = 1e-6 if route.work < SCANNED and reach < 0.1 else reach / 30
                closer = near.descend(found, low, high, precision, 0) if interval is None else near.at(interval)
                found = found if closer.excess else closer
        return Periodic(self._allowed(found, interval is not None or limit is not None).interval, found.limit)

    def typical_path(self) -> tuple[tuple[float, ...], tuple[float, ...], bool]:
        """And whether a unit's age can tell anything that its level doesn't."""
        subject, form = self.subject, self.subject.members[0].process.form
        ageless = subject.is_steady and subject.is_sharp
        if ageless and form.scale.to_path() == x:
            return (subject.start, subject.end), (0.0, subject.lives.quantile(0.5)), False
        return *self.sample.typical_path(), not ageless

    def as_adaptive(self, rule: Periodic) -> Adaptive:
        levels, ages, _ = self.typical_path()
        margin = ages[-1] - float(np.interp(rule.limit, levels, ages))
        return Adaptive(rule.interval, margin, rule.interval, 0.0, 0.0, levels, ages)

    def best_adaptive(self, periodic: Periodic) -> Adaptive:
        """From the best periodic policy, which is one of them, and from the best of many that are spread over all."""
        (levels, ages, ageing), start, terms = self.typical_path(), self.as_adaptive(periodic), self.terms
        life, size = ages[-1], 4 if not ageing else 6 if self.subject.is_noisy else 5

        def rule(place: Array) -> Adaptive:
            first, shortest = life * np.clip(np.exp(place[[0, 2]]), 1 / MOST_INSPECTIONS, 10)
            first = min(first, self.subject.max_age)
            margin, share = life * np.clip(place[1] / 4, 0, 0.999), np.clip(place[3] / 2, 0, 2)
            trust = np.clip(place[4], -1, 2) if ageing else 0
            memory = life * np.clip(place[5], 0, 10) if size > 5 else 0
            settings = float(first), float(margin), float(shortest), float(share), float(trust)
            return Adaptive(*settings, levels, ages, float(memory))

        def merit(totals: Array, units: float) -> float:
            return float(math.log(totals[0] / totals[1]) + 3 * excess(totals[2], terms, units))

        def sampled(place: Array, units: int | None = None) -> float:
            return merit(self.sample.totals(rule(place), terms, units), units or self.sample.size)

        def descend(objective: object, place: Array, step: float, calls: int) -> tuple[float, tuple[float, ...]]:
            options = {"initial_simplex": place + step * np.eye(size + 1, size, -1), "maxfev": calls}
            found = minimize(objective, place, method="Nelder-Mead", options=options | {"xatol": 2e-3, "fatol": 1e-6})
            return found.fun, tuple(found.x)

        usual = math.log(start.first / life)
        nested = np.array([usual, 4 * start.margin / life, usual, 0.0, 0.0, 0.0])[:size]
        low, high = [min(usual, -1.5), 0, usual - 1.5, 0, -0.3, 0], [0.1, max(nested[1], 1), usual + 0.2, 1.8, 1.2, 1]
        shares = np.outer(np.arange(1, 101), np.sqrt([2, 3, 5, 7, 11, 13])) % 1
        spread = (low + np.subtract(high, low) * shares)[:, :size]
        exact = None
        with suppress(OutOfReachError):
            (route := Quadrature(self.subject, 5)).totals(rule(nested), terms)
            exact = route if route.work < SCANNED else None

        def solved(place: Array) -> float:
            assert exact is not None
            with suppress(OutOfReachError):
                return merit(exact.totals(rule(place), terms), math.inf)
            return math.inf

        rough = solved if exact else lambda place: sampled(place, self.sample.size // 4)
        starts = [nested, *sorted(spread, key=rough)[:2]]
        _, place = min(descend(rough, own, 0.3, 80) for own in starts)
        if exact is not None:
            exact.order = 7
        least, place = descend(solved if exact else sampled, np.array(place), 0.12, 150)
        if size > 5 and sampled(unsmoothed := np.append(place[:5], 0.0)) < least + _WORTH_SMOOTHING:
            return rule(unsmoothed)
        return rule(np.array(place))
