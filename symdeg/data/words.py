"""Pieces of messages. Text from a user's file is shortened and its control characters are escaped."""

from collections.abc import Iterable
from itertools import islice


def option(name: str) -> str:
    """An option as both Python and the command line spell it."""
    return f"{name}= (--{name.replace('_', '-')})"


def shown(item: object) -> str:
    """A number or a label, fit to stand in a sentence."""
    if isinstance(item, float):
        return f"{item:.10g}"
    text = str(item)
    text = text if len(text) <= 60 else text[:57] + "..."
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def quoted(item: object) -> str:
    return f"'{shown(item)}'"


def listed(items: Iterable[object], count: int, limit: int = 5) -> str:
    """The first few of `count` items, and how many more there are."""
    text = ", ".join(shown(item) for item in islice(items, limit))
    return text if count <= limit else f"{text} and {count - limit} more"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "s")
