"""What one unit's readings say of its random parameter, as a law whose numbers are functions of the model's."""

from functools import lru_cache

import sympy as sp

from symdeg.models.distribution import LawFamily, LawForm
from symdeg.symbolic import rules
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import x

EVIDENCE, MEAN = sp.Symbol("log evidence", real=True), sp.Symbol("posterior mean", real=True)
SD = sp.Symbol("posterior sd", positive=True)


@lru_cache(maxsize=128)
def conjugate(symbol: sp.Symbol, prior: LawForm, log_likelihood: sp.Expr) -> Derivation | None:
    """The posterior's parameters, as a column, if it is of the prior's family: each function of the symbol must have
    the same coefficient in the joint log density as in that family's."""
    family, joint = prior.family, prior.log_density(symbol) + log_likelihood
    if sp.Tuple(*family.support).free_symbols:
        return None
    v = sp.Dummy(**symbol.assumptions0)  # the symbol may share its name with a parameter of the family
    own, found = (rules.separate(log, v) for log in (family.log_density.xreplace({x: v}), joint.xreplace({symbol: v})))
    bases = [basis for basis in own if basis != 1]
    if set(found) - {sp.S.One} != set(bases) or len(bases) != len(family.symbols):
        return None
    # SymPy keeps only the roots in the parameters' ranges if it knows each coefficient's sign.
    signs = [-1 if own[basis].is_negative else 1 for basis in bases]
    sizes = [sp.Dummy(positive=True) if sign < 0 else sp.Dummy(real=True) for sign in signs]
    equations = [own[basis] - sign * size for basis, sign, size in zip(bases, signs, sizes, strict=True)]
    solutions = sp.solve(equations, family.symbols, dict=True, simplify=False)
    if len(solutions) != 1:
        return None
    given = {size: sign * found[basis] for basis, sign, size in zip(bases, signs, sizes, strict=True)}
    slots = [solutions[0][parameter].xreplace(given) for parameter in family.symbols]

    def log_ratio(log: sp.Expr) -> sp.Expr:
        return log - log.xreplace({symbol: sp.S.One})

    return (
        Derivation.start(f"The log density of {symbol}, plus the unit's log-likelihood given it", joint)
        .found(
            f"Match the coefficient of each function of {symbol} to that in the {family.name} distribution, and solve "
            f"for " + ", ".join(map(str, family.symbols)),
            sp.ImmutableMatrix(slots),
        )
        .checked(
            "Bayes' rule, in the ratio of the density at two values",
            log_ratio(joint),
            quantity=lambda column: log_ratio(family(*column).log_density(symbol)),
        )
    )


def named(prior: LawForm, prefix: str, slots: sp.Matrix) -> tuple[LawForm, dict[sp.Symbol, sp.Expr]]:
    """The law with a symbol for each slot, so that the integral rules see its usual form, and what those stand for."""
    symbols = [sp.Symbol(f"{prefix} {own.name}", **own.assumptions0) for own in prior.family.symbols]
    return prior.family(*symbols), dict(zip(symbols, slots, strict=True))


class _Posterior(LawFamily):
    """It has no name to be found by, so it is pickled by its fields."""

    def __reduce__(self) -> tuple[object, ...]:
        return _Posterior, (self.name, self.parameters, self.log_density, self.support, self.bulk)


@lru_cache(maxsize=128)
def by_quadrature(symbol: sp.Symbol, prior: LawForm, log_likelihood: sp.Expr, high: sp.Expr = sp.oo) -> LawForm:
    """The posterior as a density, cut off above `high`. Its constant, centre and spread are left as symbols."""
    log_density = (prior.log_density(symbol) + log_likelihood - EVIDENCE).xreplace({symbol: x})
    low, top = prior.support
    return _Posterior("Posterior", (), log_density, (low, sp.Min(top, high)), (MEAN, SD))()
