"""A model's structure as a record, and back.

A part is saved as its `kind` and its fields, and is read back by the fields' types, so a new kind needs nothing here.
"""

import re
from dataclasses import MISSING, fields
from types import UnionType
from typing import Annotated, TypeVar, get_args, get_origin, get_type_hints

import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.inference.saving.entries import Entry, Record
from symdeg.inference.saving.expressions import from_tree, to_tree
from symdeg.models import laws
from symdeg.models.distribution import LawFamily, LawForm, Named
from symdeg.models.families import compound_poisson
from symdeg.models.family import Family, TypedFamily, typed_family
from symdeg.models.form import Form, all_symbols, parameters, validate_all
from symdeg.models.model import Model
from symdeg.models.paths.levy import LevyPath
from symdeg.models.process import Process, process_of
from symdeg.models.scales.links import LINKS, Link
from symdeg.models.scales.stress import Acceleration
from symdeg.symbolic.parsing import expression
from symdeg.symbols import w, x

N = TypeVar("N", bound=Named)
_DEEPEST = 12  # of parts within parts


def listed_families(kind: type[N]) -> dict[str, N]:
    """The registered families by their words in a file, such as "inverse-gaussian". A new one needs no entry here."""
    found = (family for family in Named.registry.values() if isinstance(family, kind))
    return {"-".join(re.findall("[A-Z][^A-Z]*", f.name.removesuffix("Process"))).lower(): f for f in found}


def model_record(process: Process) -> Record:
    return {
        "structure": _record(process.form),
        "held": dict(process.values),
        "default_names": sorted(process.automatic),
    }


def read_model(entry: Entry) -> Process:
    form, held = _form(entry.at("structure"), Model), entry.at("held")
    assert isinstance(form, Model)
    if stray := held.of(dict).keys() - {symbol.name for symbol in parameters(form)}:
        raise held.fault(f"names {min(stray)!r:.60}, which is no parameter of the model")
    values, symbols = {name: held.at(name).number() for name in held.value}, all_symbols(form)
    if len({symbol.name for symbol in symbols}) < len(symbols):
        raise entry.fault("has one name for two parameters")
    validate_all(form, values, examine=False)
    return process_of(form, values, frozenset(entry.at("default_names").texts()))


def _record(node: object) -> object:
    if isinstance(node, tuple):
        return [*map(_record, node)]
    if not isinstance(node, Form):
        return to_tree(node) if isinstance(node, sp.Basic) else node
    if isinstance(node, LevyPath | LawForm):
        slots = {declared.name: to_tree(slot) for declared, slot in node.declared()}
        return {"kind": node.kind, **_family_record(node.family), "parameters": slots}
    if Form.kinds.get(getattr(node, "kind", "")) is not type(node):
        raise NotAvailableError(f"A {type(node).__name__} can't be saved. Give its class a `kind` of its own.")
    return {
        "kind": node.kind,
        **{field.name: _record(getattr(node, field.name)) for field in fields(node) if field.init},
    }


def _form(entry: Entry, wanted: type[Form], member: object = None) -> Form:
    """`member` is the type of the path in a `Group[...]`. A field that has a default may be left out."""
    if entry.place.count(".") > _DEEPEST:
        raise entry.fault("nests too deeply")
    if wanted is Acceleration and entry.at("kind").value == "acceleration":  # as one stress was first saved
        link, coefficient = entry.at("link").choice(LINKS), _slot(entry.at("coefficient"))
        return Acceleration((Link(link, (coefficient,), entry.at("reference").number()),))
    kind = Form.kinds[entry.at("kind").choice([name for name, own in Form.kinds.items() if issubclass(own, wanted)])]
    if kind is LawForm:
        law = _law_family(entry)
        return law(*_slots(entry, law))
    if kind is LevyPath:
        family = _process_family(entry)
        return LevyPath(family, _slots(entry, family))
    types = get_type_hints(kind, include_extras=True)
    names = [
        field.name for field in fields(kind) if field.init and (field.default is MISSING or field.name in entry.value)
    ]
    return kind(**{name: _value(entry.at(name), types[name], member) for name in names})


def _value(entry: Entry, wanted: object, member: object = None) -> object:
    origin, within = get_origin(wanted), get_args(wanted)
    if isinstance(wanted, TypeVar):
        return _value(entry, member or wanted.__bound__)
    if origin is UnionType:
        return None if entry.value is None else _value(entry, within[0])
    if origin is Annotated:
        return _function(entry, *within[1:])
    if origin is tuple:
        members = entry.members(None if Ellipsis in within else len(within))
        return tuple(_value(own, within[0 if Ellipsis in within else k]) for k, own in enumerate(members))
    if isinstance(kind := origin or wanted, type) and issubclass(kind, Form):
        return _form(entry, kind, *within)
    if wanted in (str, int, float, bool):
        return entry.number() if wanted is float else entry.of(wanted)
    found = _slot(entry)
    if wanted is sp.Symbol and not found.is_Symbol:
        raise entry.fault("is not the name of a parameter")
    return found


def _family_record(family: Family | LawFamily) -> Record:
    if isinstance(family, TypedFamily):
        if family.levy_density is None:
            return {"family": "laplace-exponent", "definition": to_tree(family.laplace_exponent)}
        return {"family": "levy-density", "definition": to_tree(family.levy_density)}
    if isinstance(family, laws.TypedLawFamily):
        return {"family": "density", "definition": to_tree(family.density)}
    if isinstance(family, compound_poisson.RandomJumps):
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
            return compound_poisson.jump_family(_law_family(entry.at("jumps")))
    return listed[name]


def _law_family(entry: Entry) -> LawFamily:
    listed = listed_families(LawFamily)
    name = entry.at("family").choice([*listed, "density"])
    return laws.typed_law_family(_function(entry.at("definition"), x)) if name == "density" else listed[name]


def _slots(entry: Entry, family: Family | LawFamily) -> tuple[sp.Expr, ...]:
    return tuple(_slot(entry.at("parameters").at(declared.name)) for declared in family.parameters)


def _slot(entry: Entry) -> sp.Expr:
    return expression(from_tree(entry), entry.place)


def _function(entry: Entry, *variables: sp.Symbol) -> sp.Expr:
    """A function of one variable must depend on it."""
    expr = expression(from_tree(entry), entry.place, variables)
    if len(variables) == 1 and not expr.has(*variables):
        raise entry.fault(f"doesn't depend on {variables[0]}")
    return expr
