"""A model's structure as a record, and back. The words in a record are the file format's, and never change."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.inference.saving.entries import Entry
from symdeg.inference.saving.expressions import from_tree, to_tree
from symdeg.models import laws
from symdeg.models.accelerated import LINKS, Accelerated, AcceleratedForm, check_stress
from symdeg.models.families import compound_poisson
from symdeg.models.families.geometric import GeometricBrownianProcess, GeometricForm
from symdeg.models.families.wiener import WIENER, NoisyForm
from symdeg.models.family import Family, TypedFamily, typed_family
from symdeg.models.frailty import Frailty, FrailtyForm
from symdeg.models.law import LawFamily, LawForm, Named
from symdeg.models.levy import LevyForm, LevyProcess
from symdeg.models.mixture import Mixture, MixtureForm
from symdeg.models.process import Process
from symdeg.models.rate import RandomRate, RateForm
from symdeg.models.stated import Form, all_symbols, parameters, walk
from symdeg.models.sums import Sum, SumForm
from symdeg.symbolic.parsing import expression
from symdeg.symbols import t, w, x

_KINDS: dict[str, tuple[type, type[Process]]] = {
    "levy": (LevyForm, LevyProcess),
    "noisy": (NoisyForm, LevyProcess),
    "geometric": (GeometricForm, GeometricBrownianProcess),
    "sum": (SumForm, Sum),
    "mixture": (MixtureForm, Mixture),
    "frailty": (FrailtyForm, Frailty),
    "random-rate": (RateForm, RandomRate),
    "accelerated": (AcceleratedForm, Accelerated),
}


def listed_families(kind: type) -> dict[str, Any]:
    """The registered families by their words in a file, such as "inverse-gaussian". A new one needs no entry here."""
    found = (family for family in Named.registry.values() if isinstance(family, kind))
    return {"-".join(re.findall("[A-Z][^A-Z]*", f.name.removesuffix("Process"))).lower(): f for f in found}  # type: ignore[attr-defined]


def model_record(process: Process) -> dict[str, Any]:
    return {
        "structure": _structure_record(process._form),
        "held": dict(process._values),
        "default_names": sorted(process._automatic),
    }


def read_model(entry: Entry) -> Process:
    form, held = _structure(entry.at("structure"), _KINDS), entry.at("held")
    if stray := held.of(dict).keys() - {symbol.name for symbol in parameters(form)}:
        raise held.fault(f"names {min(stray)!r:.60}, which is no parameter of the model")
    kind = dict(_KINDS.values())[type(form)]
    if kind is LevyProcess:
        kind = next((own for own in kind.__subclasses__() if own.__name__ == form.family.name), kind)
    process, values = object.__new__(kind), {name: held.at(name).number() for name in held.value}
    _validate(entry, form, values)
    process._form, process._values, process._automatic = form, values, frozenset(entry.at("default_names").texts())
    return process


def _validate(entry: Entry, form: Form, values: dict[str, float]) -> None:
    """A typed exponent was examined when it was stated. That takes limits in SymPy, too slow to repeat here."""
    symbols = all_symbols(form)
    if len({symbol.name for symbol in symbols}) < len(symbols):
        raise entry.fault("has one name for two parameters")
    if any(symbol.is_positive and values.get(symbol.name, 1) <= 0 for symbol in symbols):
        raise entry.fault("holds a number that is out of its range")
    for node in reversed(list(walk(form))):
        if isinstance(node, Form) and not isinstance(getattr(node, "family", None), TypedFamily):
            node.validate(values)


def _structure_record(form: Any) -> dict[str, Any]:
    kind = next((name for name, (own, _) in _KINDS.items() if type(form) is own), None)
    record: dict[str, Any]
    match kind:
        case "levy" | "noisy" | "geometric":
            random = [{"parameter": to_tree(symbol), "law": _member_record(law)} for symbol, law in form.effects]
            record = {**_member_record(form), "random": random, "clock": to_tree(form.clock)}
            record |= {"noise": to_tree(form.noise)} if kind == "noisy" else {}
            record |= {"start": to_tree(form.start)} if kind == "geometric" else {}
        case "sum":
            record = {"parts": [*map(_structure_record, form.parts)], "weights": [*map(to_tree, form.weights)]}
        case "mixture":
            record = {"groups": [*map(_structure_record, form.groups)], "weights": [*map(to_tree, form.leading)]}
        case "frailty":
            record = {"process": _structure_record(form.base), "law": _member_record(form.law), "step": form.step}
        case "random-rate":
            bias, noise = map(to_tree, form.error)
            record = {"law": _member_record(form.law), "bias": bias, "noise": noise, "clock": to_tree(form.clock)}
        case "accelerated":
            record = {"process": _structure_record(form.base), "link": form.link}
            record |= {"coefficient": to_tree(form.coefficient), "reference": form.reference}
        case _:
            raise NotAvailableError("This kind of model can't be saved. Keep the readings and the estimates instead.")
    return {"kind": kind, **record}


def _structure(entry: Entry, kinds: Collection[str]) -> Any:
    """Each kind holds only simpler kinds, which bounds the depth."""
    match entry.at("kind").choice(kinds):
        case "sum":
            parts = tuple(_structure(part, ["levy"]) for part in _several(entry.at("parts"), 1))
            return SumForm(parts, tuple(map(_slot, entry.at("weights").members(len(parts)))))
        case "mixture":
            groups = tuple(_structure(group, ["levy", "sum"]) for group in _several(entry.at("groups"), 2))
            return MixtureForm(groups, tuple(map(_slot, entry.at("weights").members(len(groups) - 1))))
        case "frailty":
            base, step = _structure(entry.at("process"), ["levy"]), entry.at("step")
            if base.effects or (step.value is not None and step.number() <= 0):
                raise entry.fault("needs a plain process and a positive step")
            return FrailtyForm(base, _law(entry.at("law")), None if step.value is None else step.number())
        case "random-rate":
            error = _slot(entry.at("bias")), _slot(entry.at("noise"))
            return RateForm(_law(entry.at("law")), error, _function(entry.at("clock"), t))
        case "accelerated":
            base, link = (
                _structure(entry.at("process"), ["levy", "noisy", "random-rate"]),
                entry.at("link").choice(LINKS),
            )
            reference = float(check_stress(link, entry.at("reference").number()))
            return AcceleratedForm(base, link, _slot(entry.at("coefficient")), reference)
    return _levy(entry)


def _several(entry: Entry, least: int) -> list[Entry]:
    if len(members := entry.members()) < least:
        raise entry.fault(f"needs {least} or more entries")
    return members


def _levy(entry: Entry) -> LevyForm:
    kind, family = entry.at("kind").value, _process_family(entry)
    if kind != "levy" and family is not WIENER:
        raise entry.fault("must be of the wiener family")
    form = _KINDS[kind][0](family, _slots(entry, family), (), _function(entry.at("clock"), t))
    for effect in entry.at("random").members():
        symbol = _slot(effect.at("parameter"))
        if symbol not in sp.Tuple(*form.slots).free_symbols - form.clock.free_symbols - set(form.bound()):
            raise effect.fault("is no parameter that can be random")
        form = replace(form, effects=(*form.effects, (symbol, _law(effect.at("law")))))
    if kind == "noisy":
        return replace(form, noise=_slot(entry.at("noise")))
    return replace(form, start=_slot(entry.at("start"))) if kind == "geometric" else form


def _member_record(form: LevyForm | LawForm) -> dict[str, Any]:
    slots = {declared.name: to_tree(slot) for declared, slot in zip(form.family.parameters, form.slots, strict=True)}
    return {**_family_record(form.family), "parameters": slots}


def _family_record(family: Any) -> dict[str, Any]:
    if isinstance(family, TypedFamily):
        if family.levy_density is None:
            return {"family": "laplace-exponent", "definition": to_tree(family.stated_exponent)}
        return {"family": "levy-density", "definition": to_tree(family.levy_density)}
    if isinstance(family, laws._TypedFamily):
        return {"family": "density", "definition": to_tree(family.density)}
    if isinstance(family, compound_poisson._RandomJumps):
        return {"family": "random-jumps", "jumps": _family_record(family.jumps.family)}
    for name, listed in listed_families(Family if isinstance(family, Family) else LawFamily).items():
        if listed is family:
            return {"family": name}
    raise NotAvailableError(f"The family {family.name} can't be saved, as it is not registered. Call its .register().")


def _process_family(entry: Entry) -> Family:
    listed = listed_families(Family)
    match name := entry.at("family").choice([*listed, "laplace-exponent", "levy-density", "random-jumps"]):
        case "laplace-exponent":
            return typed_family(_function(entry.at("definition"), w), None)
        case "levy-density":
            return typed_family(None, _function(entry.at("definition"), x))
        case "random-jumps":
            return compound_poisson._family(_law_family(entry.at("jumps")))
    return listed[name]


def _law_family(entry: Entry) -> LawFamily:
    listed = listed_families(LawFamily)
    name = entry.at("family").choice([*listed, "density"])
    return laws._typed(_function(entry.at("definition"), x)) if name == "density" else listed[name]


def _law(entry: Entry) -> LawForm:
    family = _law_family(entry)
    return family(*_slots(entry, family))


def _slots(entry: Entry, family: Family | LawFamily) -> tuple[sp.Expr, ...]:
    return tuple(_slot(entry.at("parameters").at(declared.name)) for declared in family.parameters)


def _slot(entry: Entry) -> sp.Expr:
    return expression(from_tree(entry), entry.place)


def _function(entry: Entry, variable: sp.Symbol) -> sp.Expr:
    expr = expression(from_tree(entry), entry.place, [variable])
    if not expr.has(variable):
        raise entry.fault(f"doesn't depend on {variable}")
    return expr
