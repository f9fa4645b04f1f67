"""The information in a unit that is read once, as in a destructive test, where that reading is normal."""

from collections.abc import Mapping
from functools import lru_cache

import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.models import laws
from symdeg.models.distribution import LawForm
from symdeg.models.measurement import NormalError
from symdeg.models.model import Model
from symdeg.models.scores import Symbols
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.precise import Context, Real, precise_function
from symdeg.symbols import dt, t, x


def reading_law(form: Model, aged: bool = True) -> LawForm | None:
    """At time t, or else at time 0. None unless all units follow one curve, or one Wiener process."""
    (group, *others), gauge, size = form.groups, form.measurement, form.scale.from_path().diff(x)
    if others or group.population.effects or size.has(x) or not isinstance(gauge, NormalError):
        return None
    if (curve := group.path.curve()) is not None:
        mean, variance = curve.xreplace({t: group.clock}), sp.S.Zero
    elif (step := group.path.normal_step()) is not None and not group.path.wanders():
        mean, variance = step.drift * group.clock, step.variance.xreplace({dt: group.clock})
    else:
        return None
    mean, variance = (mean, variance) if aged else (sp.S.Zero, sp.S.Zero)
    return laws.Normal.family(size * (gauge.law.centre + mean), size * sp.sqrt(gauge.law.scale**2 + variance))


@lru_cache(maxsize=128)
def reading_information(form: Model, free: Symbols, aged: bool = True) -> Derivation:
    """Of a model under a constant stress."""
    if (law := reading_law(form, aged)) is None:
        raise NotAvailableError("A reading of this model isn't normal, so its information has no formula.")
    jacobian, density = sp.ImmutableMatrix(law.slots).jacobian(free), precise_function(law.log_density())

    def variance_of_score(ctx: Context, at: Mapping[str, Real]) -> list[Real]:
        """Three nodes of Gauss and Hermite's rule are exact, since a product of two scores has the fourth degree."""
        centre, spread = (precise_function(slot)(ctx, at) for slot in (law.centre, law.scale))
        scores = [
            [
                ctx.diff(lambda v, s=s, z=z: density(ctx, {**at, "x": centre + z * spread, s.name: v}), at[s.name])
                for s in free
            ]
            for z in (-ctx.sqrt(3), 0, ctx.sqrt(3))
        ]
        pairs = ((i, k) for i in range(len(free)) for k in range(len(free)))
        return [sum(c * own[i] * own[k] for c, own in zip((1, 4, 1), scores, strict=True)) / 6 for i, k in pairs]

    own = Derivation.start("The information in a normal reading's mean and sd", law.family.fisher_information.expr)
    return (
        own.put(law.mapping)
        .then(f"Change to {', '.join(map(str, free))} by the Jacobian", lambda own: jacobian.T * own * jacobian)
        .checked(
            "the variance of the score, by finite differences",
            variance_of_score,
            symbols=frozenset({*free, *sp.Tuple(*law.slots).free_symbols}),
            digits=10,
        )
    )
