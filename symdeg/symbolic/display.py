"""Formulas set out for a reader: broken into lines that fit, with a table of their symbols."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from symdeg.symbolic import layout
from symdeg.symbolic.budget import EVALUATING
from symdeg.symbolic.functions import Special
from symdeg.symbolic.letters import glyphs, spelt
from symdeg.symbolic.terminal import drawing, line
from symdeg.symbolic.typeset import latex

Letters = Mapping[str, str]

PAGE = 105  # the characters of a drawing that, once typeset, fill the width of a web page
PAPER = 72  # the same for LaTeX's article class
_LARGEST = 3000  # characters on one line: a longer formula is not worth drawing
_VARIABLES = {
    "t": "time",
    "dt": "the time between two readings",
    "x": "degradation: the threshold in a lifetime, the increment in a likelihood",
    "w": "the variable of the Laplace transform",
}
_STOCK = {
    sp.gamma: (r"\Gamma", "the gamma function"),
    sp.loggamma: (r"\Gamma", "the gamma function"),
    sp.polygamma: (r"\psi", "the digamma function, which is the derivative of log Γ"),
    sp.Ei: (r"\mathrm{Ei}", "the exponential integral"),
}


class Entry(NamedTuple):
    """A row in a table of symbols."""

    letter: str
    meaning: str
    is_name: bool = False
    """Whether the meaning is the name that the symbol has in Python."""


def names_in(exprs: Sequence[sp.Basic]) -> list[str]:
    """Those of their symbols, an expression at a time, with the variables of integration after the others."""
    groups = (group for expr in exprs for group in (expr.free_symbols, expr.atoms(sp.Symbol)))
    return [name for group in groups for name in sorted(symbol.name for symbol in group)]


def table(exprs: Iterable[sp.Basic], letters: Letters) -> list[Entry]:
    """The parameters that have letters of their own, the variables, and the special functions."""
    nodes = {node for expr in exprs for node in expr.atoms(sp.Symbol, sp.Function)}
    names = {node.name for node in nodes if node.is_Symbol}
    listed = {name for name in names - _VARIABLES.keys() if name[1:].isalpha() or letters.get(name) != spelt(name)}
    renamed = [Entry(letter, name, True) for name, letter in letters.items() if name in listed]
    variables = [
        Entry(letters.get(name, spelt(name)), meaning) for name, meaning in _VARIABLES.items() if name in names
    ]
    functions = dict(_STOCK[type(node)] for node in nodes if type(node) in _STOCK)
    functions |= {node.letter: node.meaning for node in nodes if isinstance(node, Special) and node.meaning}
    return [*renamed, *variables, *(Entry(*row) for row in sorted(functions.items()))]


def table_as_text(entries: Sequence[Entry]) -> str:
    width = max((len(glyphs(entry.letter)) for entry in entries), default=0)
    return "\n".join(f"{glyphs(entry.letter):<{width}}  {entry.meaning}" for entry in entries)


def table_as_markdown(entries: Sequence[Entry]) -> str:
    cells = ((letter, "`" + re.sub(r"[^\w ]", "?", words) + "`" if name else words) for letter, words, name in entries)
    rows = [f"| ${letter}$ | {words} |" for letter, words in cells]
    return "\n".join(["| Symbol | Meaning |", "| --- | --- |", *rows]) if rows else ""


def _width(expr: sp.Basic, letters: Letters, before: str = "") -> int:
    length = len(line(expr, letters))
    return length if length > _LARGEST else max(map(len, drawing(expr, letters, before).splitlines()))


def abbreviated(expr: sp.Basic, letters: Letters, width: int = PAGE) -> list[sp.Basic]:
    """If it is too wide, with A₁, A₂, ... for long parts, first those that recur, and then an equation for each."""
    parts = [expr]
    taken = {*letters.values(), *(spelt(symbol.name) for symbol in expr.atoms(sp.Symbol))}
    head = next((head for head in "ACHV" if not any(letter.startswith(head) for letter in taken)), None)
    while head and len(parts) < 7 and max(_width(part, letters) for part in parts) > width:
        bound = {v for part in parts for integral in part.atoms(sp.Integral, sp.Sum) for v in integral.variables}
        counts = Counter(node for part in parts for node in sp.preorder_traversal(part))
        recurring = [node for node, count in counts.items() if count > 1 and _can_be_named(node, bound)]
        savings = {node: (counts[node] - 1) * (len(line(node, letters)) - 12) for node in recurring}
        if max(savings.values(), default=0) < 10:
            savings = {total: _width(total, letters) for part in parts for total in _wide_sums(part, letters, width)}
            savings = {total: size for total, size in savings.items() if _can_be_named(total, bound)}
        if not savings:
            break
        best, name = max(savings, key=savings.__getitem__), sp.Symbol(f"{head}_{len(parts)}")
        with EVALUATING:
            parts = [*(_with(part, best, name) for part in parts), sp.Eq(name, best, evaluate=False)]
    return parts


def _wide_sums(expr: sp.Basic, letters: Letters, width: int) -> Iterator[sp.Expr]:
    """The long sums inside those terms that fit on no line. Once it has a name, a sum can be broken."""
    for _, entry in _entries(expr, letters, width):
        value = _sides(entry)[1]
        for term in value.args if value.is_Add else [value]:
            if isinstance(term, sp.Expr) and _width(term, letters) > width:
                inner = (node for node in sp.preorder_traversal(term) if node.is_Add)
                yield from (total for total in inner if _width(total, letters) > width / 3)


def _can_be_named(node: sp.Basic, bound: set[sp.Symbol]) -> bool:
    return isinstance(node, sp.Expr) and not node.is_Matrix and bool(node.args) and not node.free_symbols & bound


def _with(expr: sp.Basic, part: sp.Expr, name: sp.Symbol) -> sp.Basic:
    if expr.is_Equality:
        return sp.Eq(*(side.xreplace({part: name}) for side in expr.args), evaluate=False)
    return expr.xreplace({part: name})


def _entries(expr: sp.Basic, letters: Letters, width: int) -> Iterator[tuple[str, sp.Basic]]:
    """A matrix that is too wide, an entry at a time, each with its place. A symmetric one gives its upper half."""
    if expr.is_Equality and expr.lhs.is_Matrix and all(name.is_Symbol for name in expr.lhs):  # a list of definitions
        yield from (("", sp.Eq(*sides, evaluate=False)) for sides in zip(*expr.args, strict=True))
        return
    if not expr.is_Matrix or _width(expr, letters) <= width:
        yield "", expr
        return
    symmetric = expr == expr.T
    for i in range(expr.rows):
        for j in range(i if symmetric else 0, expr.cols):
            mirror = f", [{j + 1}, {i + 1}]" if symmetric and i != j else ""
            yield f"[{i + 1}]" if expr.cols == 1 else f"[{i + 1}, {j + 1}]{mirror}", expr[i, j]


def _runs(expr: sp.Basic, letters: Letters, width: int) -> list[list[sp.Expr]]:
    """The terms of a sum, in as many lines as they need."""
    runs: list[list[sp.Expr]] = []
    room = 0
    for term in layout.terms(expr) if expr.is_Add else [expr]:
        needed = _width(term, letters) + 3
        if needed > room:
            runs, room = [*runs, []], width
        runs[-1].append(term)
        room -= needed
    return runs


def _sides(expr: sp.Basic) -> tuple[sp.Basic | None, sp.Basic]:
    return (expr.lhs, expr.rhs) if expr.is_Equality and expr.lhs.is_Symbol else (None, expr)


def as_latex(parts: Sequence[sp.Basic], letters: Letters, width: int = PAGE) -> str:
    """An expression, and after it the equations that define its symbols."""
    rows = []
    for part in parts:
        for place, entry in _entries(part, letters, width):
            name, value = _sides(entry)
            label = rf"{{{place}}}\colon\ " if place else "" if name is None else f"{latex(name, letters)} = {{}}"
            for number, run in enumerate(_runs(value, letters, width - len(place))):
                terms = " + ".join(latex(term, letters) for term in run).replace("+ - ", "- ")
                sign = "" if terms.startswith("-") else "+ "
                rows.append((r"\quad {} " + sign if number else label) + terms)
    if len(rows) == 1:
        return rows[0]
    return "\\begin{aligned}\n& " + " \\\\[1ex]\n& ".join(rows) + "\n\\end{aligned}"


def as_text(parts: Sequence[sp.Basic], letters: Letters, width: int) -> str:
    """The same for the terminal. A term that is too wide to draw is written on one line."""
    blocks = []
    for part in parts:
        for place, entry in _entries(part, letters, width):
            name, value = _sides(entry)
            label = f"{place}  " if place else "" if name is None else f"{line(name, letters)} = "
            for number, run in enumerate(_runs(value, letters, width - len(label))):
                before = label if not number else " " * len(label)
                blocks.append(_drawn(run, letters, before, width, continued=number > 0))
    return "\n\n".join(blocks)


def _drawn(run: list[sp.Expr], letters: Letters, before: str, width: int, continued: bool) -> str:
    total = sp.Add(*run, evaluate=False) if run[1:] else run[0]
    if continued and not layout.is_negative(layout.terms(total)[0] if run[1:] else total):
        before += "+ "
    return drawing(total, letters, before) if _width(total, letters, before) <= width else before + line(total, letters)
