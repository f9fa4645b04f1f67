"""The priors and the draws of a Bayesian fit as a record, and back."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.inference.coordinates import ranges
from symdeg.inference.posterior import Mixing, Posterior, Prior
from symdeg.inference.saving.entries import Entry, Record, strict
from symdeg.inference.saving.expressions import from_tree, to_tree
from symdeg.models import laws
from symdeg.models.distribution import Law
from symdeg.models.form import free_parameters
from symdeg.models.process import Process
from symdeg.symbolic.compiling import compiled


def posterior_record(posterior: Posterior) -> Record:
    chains, draws = posterior.diverging.shape
    parameters = {
        name: {
            "prior": _prior_record(posterior.priors[name]),
            **{key: strict(value) for key, value in posterior.mixing[name]._asdict().items()},
            "draws": strict(table),
        }
        for name, table in posterior.draws.items()
    }
    diverged = np.flatnonzero(posterior.diverging).tolist()
    return {"chains": chains, "draws": draws, "diverged": diverged, "parameters": parameters}


def read_posterior(entry: Entry, process: Process) -> Posterior:
    free: Sequence[sp.Symbol] = free_parameters(process)
    shape, listed = (entry.at("chains").integer(1), entry.at("draws").integer(2)), entry.at("parameters")
    if not free or sorted(listed.of(dict)) != sorted(symbol.name for symbol in free):
        raise listed.fault("are not the model's free parameters")
    parts = {symbol.name: listed.at(symbol.name) for symbol in free}
    draws = {name: part.at("draws").array(*shape) for name, part in parts.items()}
    for (name, table), low, high in zip(draws.items(), *ranges(process.form, free), strict=True):
        if not low <= table.min() <= table.max() <= high:
            raise parts[name].at("draws").fault("are out of their range")
    diverging = np.zeros(shape, dtype=bool)
    diverging.flat[[own.integer(0, diverging.size - 1) for own in entry.at("diverged").members()]] = True
    mixing = {
        name: Mixing(*(part.at(key).number(finite=False) for key in Mixing._fields)) for name, part in parts.items()
    }
    return Posterior(draws, diverging, {name: _prior(part.at("prior")) for name, part in parts.items()}, mixing)


def _prior_record(prior: Prior) -> Record:
    law, family = prior.law, prior.law.form.family
    if family.name not in laws.__all__:
        raise NotAvailableError(f"The prior {law} can't be saved. State it with a distribution of symdeg.laws.")
    numbers = compiled(*law.form.slots)(law.values)
    return {
        "distribution": family.name,
        "density": to_tree(family.density) if isinstance(family, laws.TypedLawFamily) else None,
        "parameters": {s.name: float(value) for s, value in zip(family.symbols, numbers, strict=True)},
        "reciprocal": law.is_reciprocal,
        "default": prior.default,
        "remark": prior.remark,
    }


def _prior(entry: Entry) -> Prior:
    name, given = entry.at("distribution").choice(laws.__all__), entry.at("parameters")
    blank: Law = laws.Density(from_tree(entry.at("density"))) if name == "Density" else getattr(laws, name)()
    law = blank.subs({key: given.at(key).number() for key in blank.params})
    law = 1 / law if entry.at("reciprocal").of(bool) else law
    return Prior(law, entry.at("default").of(bool), entry.at("remark").of(str))
