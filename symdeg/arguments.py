"""Turns Python's own error for an argument of the wrong type into a refusal that names the argument.

Arguments are examined only after a call has failed, so a call that works is never refused and costs no more. An error
that no argument explains is a fault in symdeg, and is left as it is.
"""

import inspect
import numbers
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pathlib import Path
from traceback import walk_tb
from types import FunctionType, ModuleType, NoneType, UnionType
from typing import Any, Literal, Optional, TypeVar, Union, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike

from symdeg.errors import ModelError, SymdegError

T = TypeVar("T")

_PACKAGE = str(Path(__file__).parent) + os.sep
_WORDS: dict[object, str] = {
    float: "a number",
    int: "a whole number",
    str: "text",
    bool: "True or False",
    NoneType: "None",
    os.PathLike: "a path",
    Mapping: "a dictionary",
    Callable: "a function",
    Iterable: "a list",
}
_NUMBERS: dict[type, type] = {float: numbers.Real, int: numbers.Integral}
_OPERATORS = ["__neg__", *(f"__{r}{name}__" for name in ("add", "sub", "mul", "truediv", "pow") for r in ("", "r"))]
_BARE = "{0} is what several classes have in common, and can't be made on its own. See help(symdeg.{0})."


class _CallError(ModelError, TypeError):
    """An argument too many or too few. Python raises a TypeError for that, and programs may rely on it."""


def public(thing: T) -> T:
    """A function, a class with its subclasses, or a module's `__all__`, made to refuse wrong types in plain words."""
    if isinstance(thing, FunctionType):
        return _explaining(thing)  # type: ignore[return-value]
    if isinstance(thing, ModuleType):
        for name in thing.__all__:
            setattr(thing, name, public(getattr(thing, name)))
    elif isinstance(thing, type) and not issubclass(thing, BaseException) and "__init_subclass__" not in vars(thing):
        if thing.__init__ is object.__init__:  # type: ignore[misc]
            thing.__init__ = _refuse_bare  # type: ignore[misc,method-assign]
        thing.__init_subclass__ = classmethod(_explain_methods)  # type: ignore[assignment,method-assign]
        for kind in (*thing.__mro__, *descendants(thing)):
            _explain_methods(kind)
        if any(hasattr(thing, name) for name in _OPERATORS):
            for name in _OPERATORS:
                setattr(thing, name, _operator(getattr(thing, name, None)))
    return thing


def _operator(defined: Callable[..., object] | None) -> Callable[..., object]:
    def operate(*operands: object) -> object:
        if defined is None or (result := defined(*operands)) is NotImplemented:
            raise ModelError(
                f"There is no such arithmetic on {' and '.join(f'{operand!r:.60}' for operand in operands)}. Processes "
                "can be added and given weights, as in 0.2 * first + second. A distribution has only its reciprocal: "
                "to scale or shift one, change its parameters."
            )
        return result

    return operate


def descendants(kind: type[T]) -> list[type[T]]:
    return [found for child in kind.__subclasses__() for found in (child, *descendants(child))]


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("symdeg.")


def _called_by_user() -> bool:
    """Whether the function that asks was called from outside symdeg."""
    return not sys._getframe(2).f_code.co_filename.startswith(_PACKAGE)  # noqa: SLF001 (a documented function)


def _refuse_bare(self: object, *args: object, **options: object) -> None:
    if _called_by_user() and _is_ours(type(self)):
        raise _CallError(_BARE.format(type(self).__name__))


def _explain_methods(kind: type) -> None:
    for name, member in list(vars(kind).items()) if _is_ours(kind) else ():
        if name.startswith("_") and name not in ("__init__", "__call__", "__getitem__"):
            continue
        if isinstance(member, classmethod | staticmethod):
            setattr(kind, name, type(member)(_explaining(member.__func__)))
        elif isinstance(member, FunctionType) and member is not _refuse_bare:
            setattr(kind, name, _explaining(member))


def _explaining(function: Callable[..., T]) -> Callable[..., T]:
    if hasattr(function, "explains"):
        return function

    @wraps(function)
    def call(*args: object, **options: object) -> T:
        try:
            return function(*args, **options)
        except (TypeError, AttributeError, ValueError, LookupError, OverflowError) as error:
            if isinstance(error, SymdegError) or not _called_by_user():
                raise
            if (refusal := _refusal(function, args, options, error)) is None:
                raise
            raise refusal from error

    call.explains = True  # type: ignore[attr-defined]
    return call


def _refusal(
    function: Callable[..., object], args: tuple[object, ...], options: Mapping[str, object], error: Exception
) -> ModelError | None:
    title, signature = function.__qualname__.removesuffix(".__init__"), inspect.signature(function)
    try:
        given = dict(signature.bind(*args, **options).arguments)
    except TypeError as reason:
        names = ", ".join(name for name in signature.parameters if name != "self" and not name.startswith("_"))
        return _CallError(f"{title} can't be called so: {reason}. It takes {names or 'no arguments'}.")
    running = {frame.f_code for frame, _ in walk_tb(error.__traceback__)}
    if any(getattr(getattr(value, "func", value), "__code__", None) in running for value in given.values()):
        return None  # the error is that of the user's own function
    unchecked: dict[str, object] = {}
    for name, value in given.items():
        declared = signature.parameters[name]
        if declared.kind is declared.VAR_KEYWORD:
            if stray := [key for key in value if f"keyword argument {key!r}" in str(error)]:
                return _CallError(f"{title} has no option {stray[0]!r}. Leave it out, or check its spelling.")
            unchecked |= value
        elif (fits := _fits(value, declared.annotation)) is False:
            return ModelError(f"{title} can't take {_shown(name, value)}. Give {_wanted(declared.annotation)}.")
        elif fits is None and name not in ("self", "cls"):
            unchecked[name] = value
    suspects = [name for name, value in unchecked.items() if _is_named(value, error)]
    if not suspects and (isinstance(error, TypeError | AttributeError) or "truth value" in str(error)):
        suspects = [name for name, value in unchecked.items() if not _is_ordinary(value)]
    if not suspects:
        return None
    shown = " or ".join(_shown(name, unchecked[name]) for name in suspects)
    return ModelError(f"{title} can't take {shown}. Its help says what to give.")


def _is_named(value: object, error: Exception) -> bool:
    """Whether the error is about this very value, or about its type."""
    if isinstance(error, AttributeError):
        return error.name is not None and error.obj is value
    return isinstance(error, TypeError) and f"'{type(value).__name__}'" in str(error)


def _is_ordinary(value: object) -> bool:
    return isinstance(value, numbers.Real | str | None) or _is_ours(type(value))


def _shown(name: str, value: object) -> str:
    if isinstance(value, numbers.Number | str | None):
        return f"{name}={value!r:.40}"
    return f"a value of type {type(value).__name__} for {name}"


def _fits(value: object, annotation: Any) -> bool | None:
    """Whether the value is of the annotated type, or None if the annotation can't tell."""
    kind, parts = get_origin(annotation) or annotation, get_args(annotation)
    if _is_array(annotation):
        try:
            np.asarray(value, dtype=float)
        except (TypeError, ValueError, OverflowError):
            return False
        return value is not None or annotation is not ArrayLike
    if kind in (Union, UnionType):
        found = [_fits(value, part) for part in parts]
        return True if True in found else None if None in found else False
    if kind is Literal:
        return isinstance(value, str) and value in parts
    if isinstance(kind, str):  # a class that is imported only for type checking
        names = {base.__name__ for base in type(value).__mro__} | ({"None"} if value is None else set())
        return True if names & set(kind.split(" | ")) else False if kind.replace(" | ", "").isalnum() else None
    if kind in (Any, object, inspect.Parameter.empty) or not isinstance(kind, type):
        return None
    if getattr(kind, "_is_protocol", False):
        return None
    if not isinstance(value, _NUMBERS.get(kind, kind)):
        return False
    return None if parts else True


def _is_array(annotation: object) -> bool:
    return annotation in (ArrayLike, Optional[ArrayLike])  # noqa: UP045


def _wanted(annotation: Any) -> str:
    if _is_array(annotation):
        return "a number or an array of numbers"
    kind = get_origin(annotation) or annotation
    if kind in (Union, UnionType):
        return " or ".join(dict.fromkeys(map(_wanted, get_args(annotation))))
    if kind is Literal:
        return " or ".join(map(repr, get_args(annotation)))
    if isinstance(kind, str):
        return kind.replace("|", "or")
    return _WORDS.get(kind) or f"an instance of {kind.__name__}"
