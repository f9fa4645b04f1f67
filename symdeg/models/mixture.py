"""`Mixture`: the public class of a population of groups that degrade differently, such as weak and normal units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from symdeg.errors import ModelError
from symdeg.models.form import Binder, Parameter, Value, is_number, known, parameters
from symdeg.models.group import one_clock
from symdeg.models.process import Process, one_group
from symdeg.symbols import t, x


class Mixture(Process):
    """A population of several groups, such as weak and normal units. Each unit stays in one group for life.

    A parameter name that two groups use gets each group's number after it, as in `shape_1`. To share a parameter, give
    both groups the same name for it, as in `GammaProcess(rate="r")`.

    Parameters
    ----------
    groups : list of Process
        The model of each group. One gauge reads them all, so they must state the same measurement error.
    weights : list of float, optional
        The proportion of the units in each group. If left out, the proportions are parameters to estimate.
    """

    def __init__(self, groups: Sequence[Process], weights: Sequence[Value] | None = None) -> None:
        if not isinstance(groups, list | tuple) or len(groups) < 2 or not all(isinstance(g, Process) for g in groups):
            raise ModelError(
                "A mixture takes a list of two or more processes, such as Mixture([weak, normal], [0.3, 0.7])."
            )
        common = [replace(group.form, groups=groups[0].form.groups) for group in groups]
        shared = {symbol.name for symbol in set(parameters(common[0])) - set(parameters(common[0].groups[0]))}
        for group, own in zip(groups, common, strict=True):
            same = own == common[0] and all(group.values.get(name) == groups[0].values.get(name) for name in shared)
            if own.leading or not same or own.scale.to_path().xreplace({x: sp.S.Zero}) != 0:
                raise ModelError(
                    f"{group} can't be a group here. Use processes that are no mixtures, that start at 0, and that all "
                    "have the same measurement error, if any."
                )
        given = [None] * len(groups) if weights is None else list(np.atleast_1d(np.array(weights, dtype=object)))
        if len(given) != len(groups):
            raise ModelError(
                f"There are {len(groups)} groups but {len(given)} weights. Give one weight for each group."
            )
        if all(map(is_number, given)) and not abs(sum(given) - 1) < 1e-9:  # type: ignore[arg-type]
            raise ModelError(f"The weights add up to {sum(given):.10g}. Give shares that add up to 1.")  # type: ignore[arg-type]
        binder, names = Binder(), [f"weight_{i + 1}" for i in range(len(groups) - 1)]
        models = binder.adopt_all(groups, names, shared | one_clock([group.form.groups[0] for group in groups]))
        leading = binder.slots([Parameter(name) for name in names], given[:-1])
        binder.refuse_effects("a mixture")
        form = replace(models[0], groups=tuple(model.groups[0] for model in models), leading=leading)
        if given[-1] is not None and not all(map(is_number, given)):
            last = Binder().slot(t, given[-1])
            if sp.expand(last - form.weights[-1]) != 0:
                raise ModelError(
                    f"The last weight must be what the others leave, {form.weights[-1]}. Give that, or None."
                )
        if any(model.hazard for model in models):
            raise ModelError("Put the hazard around the mixture, as in SuddenFailures(Mixture([weak, normal])).")
        if form.acceleration is not None:
            raise ModelError("Put the stress link around the mixture, as in Accelerated(Mixture([weak, normal]), ...).")
        self._state(form, binder)

    @property
    def groups(self) -> tuple[Process, ...]:
        """Each group as a model of its own. In a fitted mixture the weakest comes first."""
        return tuple(one_group(self, index) for index in range(len(self.form.groups)))

    @property
    def weights(self) -> tuple[float | sp.Expr, ...]:
        """The proportion of the units in each group."""
        return tuple(c if (value := known(c, self.values)) is None else value for c in self.form.weights)
