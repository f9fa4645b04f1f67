"""What a unit's readings so far change: its clock has run on, and Bayes' rule reweighs the population."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from symdeg.checks import stresses, units
from symdeg.checks.exponents import own_values
from symdeg.checks.workspace import Real, Undecided, Values, Workspace
from symdeg.data import Steps
from symdeg.models.group import Group
from symdeg.models.model import Model
from symdeg.models.paths.frailty import FrailtyPath
from symdeg.models.paths.levy import LevyPath
from symdeg.models.scales.exposure import stress_point
from symdeg.models.scales.stress import Acceleration
from symdeg.symbols import t, x

_AGE, _PACE = sp.symbols("past.age past.pace", positive=True)


class Past(NamedTuple):
    """The times are those at the reference stress, and the levels those on the path's own scale. The start is first."""

    times: list[Real]
    levels: list[Real]
    pace: Real
    """How fast the unit will age from now on."""

    @staticmethod
    def of(work: Workspace, form: Model, values: Values, steps: Steps, links: Acceleration | None) -> "Past":
        ctx, to_path, tested = work.ctx, work.function(form.scale.to_path(), x, values), stress_point(steps.stress)
        conditions = ({name: column[k] for name, column in tested.items()} for k in range(len(steps)))
        paces = [stresses.factor(work, links, condition, values, "time") for condition in conditions]
        times, wear = [paces[0] * float(steps.begin[0])], [ctx.zero]
        for begin, end, rise, own in zip(
            steps.begin.tolist(), steps.end.tolist(), steps.dy.tolist(), paces, strict=True
        ):
            times.append(times[-1] + own * (ctx.mpf(end) - begin))
            wear.append(wear[-1] + rise)
        return Past(times, [to_path(level) for level in wear], values.get(stresses.PACE.name, ctx.one))

    @property
    def values(self) -> Values:
        """Those that `onward` needs."""
        return {_AGE.name: self.times[-1], _PACE.name: self.pace}

    def onward(self, clock: sp.Expr, paced: bool = True) -> sp.Expr:
        """The clock from the last reading on."""
        elapsed = _PACE * t if paced and self.pace != 1 else t
        return elapsed if clock == t else clock.xreplace({t: elapsed + _AGE}) - clock.xreplace({t: _AGE})

    def _steps(self, work: Workspace, clock: sp.Expr, values: Values) -> list[tuple[Real, Real]]:
        """Each step's length on the clock, and its increment."""
        reading = work.function(clock, t, values)
        readings = [reading(time) if time else time for time in self.times]
        return [(b - a, d - c) for (a, b), (c, d) in zip(pairwise(readings), pairwise(self.levels), strict=True)]

    def log_likelihood(self, work: Workspace, group: Group[LevyPath], values: Values) -> Real:
        path = group.path.resolved()
        law, steps = path.family.marginal, self._steps(work, group.clock, values)
        if law is None or (law.support[0] == 0 and min(rise for _, rise in steps) <= 0):
            raise Undecided("the readings have no stated density")
        work.uses("Bayes' rule with the stated density of the unit's increments")
        own, total, densities = own_values(work, path, values), work.ctx.zero, {}
        for duration, rise in steps:
            if duration not in densities:
                densities[duration] = work.function(law.log_density(), x, {**own, t.name: duration})
            total += densities[duration](rise)
        return total

    def given_frailty(self, work: Workspace, group: Group[FrailtyPath], values: Values) -> Callable[[Real], Real]:
        """The likelihood. With the plain density f and survival S, a step has the density f S**(1/z - 1) / z."""
        base, work.memory["many"] = Group(group.path.base.path.resolved(), clock=group.operational_time()), True
        plain, steps = self.log_likelihood(work, base, values), self._steps(work, base.clock, values)
        log = work.ctx.fsum(work.ctx.log(units.rising(work, base.path, values, dy)(dt, True)) for dt, dy in steps)
        return lambda frailty: work.exp(plain + log * (1 / frailty - 1)) / frailty ** len(steps)
