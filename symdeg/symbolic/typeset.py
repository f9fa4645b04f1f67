"""LaTeX for expressions whose symbols are words."""

import re

import sympy as sp
from sympy.printing.latex import greek_letters_set


def latex(expr: sp.Basic) -> str:
    return str(sp.latex(expr, symbol_names={symbol: _name(symbol.name) for symbol in expr.atoms(sp.Symbol)}))


def _name(name: str) -> str:
    if name == "dt":
        return r"\Delta t"
    # A name is text, whatever it holds: only letters and digits pass, and the rest of it becomes a subscript.
    words = re.findall(r"[^\W\d_]+|\d+", name) or ["?"]
    head, *rest = (
        rf"\{word}" if word in greek_letters_set else word if len(word) == 1 else rf"\mathrm{{{word}}}"
        for word in words
    )
    return f"{head}_{{{','.join(rest)}}}" if rest else head
