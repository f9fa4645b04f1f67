"""`LevyProcess`: the public class of a typed Laplace exponent, and the base of the built-in families' classes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import sympy as sp

from symdeg.errors import ModelError
from symdeg.models.family import Family, TypedFamily, typed_family
from symdeg.models.form import Binder, Value, substitute
from symdeg.models.group import Group
from symdeg.models.model import Model
from symdeg.models.parts import Parts, assemble
from symdeg.models.paths.levy import LevyPath
from symdeg.models.population import Population
from symdeg.models.process import Process
from symdeg.symbolic.parsing import expression, number
from symdeg.symbols import w, x


class LevyProcess(Process):
    """Any Lévy process, stated by its Laplace exponent φ(w), for which E exp(-w Z(t)) = exp(-t φ(w)).

    Parameters
    ----------
    exponent : str or SymPy expression
        The Laplace exponent, in the variable w. Every other name in it is a parameter. Give the parameters their
        numbers or distributions with `subs`, or estimate them with `fit`.
    **parts
        `clock`, `level_scale`, `noise` and `start_sd`, as described under `Process`.

    Examples
    --------
    >>> import symdeg as sd
    >>> model = sd.LevyProcess("a*log(1 + w/b)").subs(a=2, b=3)
    >>> print(f"{model.lifetime(10).mean():.2f}")
    15.25
    """

    def __init__(self, exponent: str | sp.Expr, **parts: Unpack[Parts]) -> None:
        exponent = expression(exponent, "A Laplace exponent", [w])
        if not exponent.has(w):
            raise ModelError(
                f"{exponent} is no Laplace exponent: it doesn't depend on w. Write one like a*log(1 + w/b)."
            )
        self._typed(typed_family(exponent, None), parts)

    @classmethod
    def from_levy_density(cls, density: str | sp.Expr, **parts: Unpack[Parts]) -> "LevyProcess":
        """The process whose jumps of a size near x arrive at the rate density(x) dx.

        Parameters
        ----------
        density : str or SymPy expression
            The Lévy density, in the variable x. Every other name in it is a parameter.
        **parts
            `clock`, `level_scale`, `noise` and `start_sd`, as described under `Process`.

        Returns
        -------
        LevyProcess
            The process.
        """
        process = object.__new__(LevyProcess)
        process._typed(typed_family(None, expression(density, "A Lévy density", [x])), parts)
        return process

    def _typed(self, family: Family, parts: Parts) -> None:
        binder = Binder()
        self._state(assemble(LevyPath(family, family.symbols), binder, parts), binder)

    def _member(self, family: Family, given: Sequence[Value], parts: Parts) -> None:
        """State a member of a built-in family."""
        binder = Binder()
        self._state(assemble(LevyPath(family, binder.slots(family.parameters, given)), binder, parts), binder)

    def _rebuilt(self, mapping: Mapping[sp.Symbol, sp.Expr], binder: Binder) -> Model:
        model = substitute(self.form, mapping)
        (group,) = model.groups
        slots = sp.Tuple(*group.path.slots)
        if any(not slots.has(symbol) or group.clock.has(symbol) for symbol, _ in binder.effects):
            binder.refuse_effects("a clock, a distribution or a measurement error")
        group = replace(group, population=Population((*group.population.effects, *binder.effects)))
        if isinstance(group.path.family, TypedFamily):
            group = _with_structural_values(group, binder.values)
        return replace(model, groups=(group,))


def _with_structural_values(group: Group[LevyPath], values: Mapping[str, float]) -> Group[LevyPath]:
    """A zero or a negative number for a name that was derived as positive changes a typed family's structure, and so
    does a power of w that makes a drift or a Brownian term. Such a number is put in for good."""
    path = group.path.at_limits(values)
    group = replace(group, path=path)
    powers = {
        p.exp for p in sp.S(path.family.laplace_exponent or 0).xreplace(path.mapping).atoms(sp.Pow) if p.base == w
    }
    fixed = {
        s: number(values[s.name])
        for s in path.slots
        if s.is_Symbol and s.name in values
        if (s.is_positive and values[s.name] <= 0) or (s in powers and values[s.name] in (1, 2))
    }
    if not fixed:
        return group
    given = ", ".join(f"{s} = {v}" for s, v in fixed.items())
    exponent, density = (
        None
        if typed is None
        else expression(typed.xreplace(path.mapping).xreplace(fixed), f"With {given}, {typed}", [w, x])
        for typed in (path.family.laplace_exponent, path.family.levy_density)
    )
    if not (density if exponent is None else exponent).has(w, x):  # type: ignore[union-attr]
        raise ModelError(f"With {fixed} the process has no degradation at all. Give positive values.")
    family = typed_family(exponent, density)
    return Group(LevyPath(family, family.symbols), group.population, group.clock.xreplace(fixed))
