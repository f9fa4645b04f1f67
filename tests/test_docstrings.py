"""Every public docstring names its arguments and its result, and its examples give what they show."""

import doctest
import inspect
import re
from functools import cached_property
from pkgutil import resolve_name
from typing import NoReturn

import pytest

import symdeg as sd
from docs.site import public

RECEIVED = {"Analysis", "Check", "Dataset", "Fit", "Lifetime", "MaintenancePolicy", "Plan", "Policy"}  # never called
MAIN = [
    "read",
    "analyze",
    "backtest",
    "fit",
    "compare",
    "study",
    "maintain",
    "burn_in",
    "plan_test",
    "derive",
    "verify",
]


def everything():
    for name in public.names():
        yield name, (thing := resolve_name(name))
        for own in public.members(thing) if inspect.isclass(thing) else ():
            yield f"{name}.{own}", getattr(thing, own)


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", text, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def faults(name, thing):
    if not (text := inspect.getdoc(thing)):
        return ["it has no docstring"]
    if isinstance(thing, property | cached_property) or name in public.RESULTS or name.split(".")[-1] in RECEIVED:
        return []
    if inspect.isclass(thing) and (issubclass(thing, BaseException) or thing is sd.Process):
        return []
    signature = inspect.signature(thing)
    taken = {own for own in signature.parameters if own != "self" and not own.startswith("_")}
    heads = re.findall(r"^(\S.*?)(?: :.*)?$", section(text, "Parameters"), re.MULTILINE)
    named = {own.strip("*") for head in heads for own in head.split(", ")}
    found = [f"{own} is not described" for own in sorted(taken - named)]
    if not any(own.kind is own.VAR_KEYWORD for own in signature.parameters.values()):
        found += [f"{own} is described, but is no argument" for own in sorted(named - taken)]
    returns = inspect.isroutine(thing) and signature.return_annotation not in (None, NoReturn)
    returns &= "Always." not in section(text, "Raises")
    return found + (["its result is not described"] if returns and not section(text, "Returns") else [])


def test_every_argument_and_result_is_described():
    assert {name: found for name, thing in everything() if (found := faults(name, thing))} == {}


def test_a_careless_docstring_is_found_out():
    def area(width, height) -> float:
        """The area of a rectangle of this height.

        Parameters
        ----------
        width, depth : float
            Two sides.
        """

    expected = ["height is not described", "depth is described, but is no argument", "its result is not described"]
    assert faults("area", area) == expected


EXAMPLES = {name: thing.__doc__ for name, thing in everything() if ">>>" in (thing.__doc__ or "")}


def test_the_main_functions_have_examples():
    assert [name for name in MAIN if f"symdeg.{name}" not in EXAMPLES] == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples).failed == 0
