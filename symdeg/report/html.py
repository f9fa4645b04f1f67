"""A document as one HTML file that needs nothing else: plots and formulas are SVG images within it."""

import base64
import io
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from threading import Lock
from typing import Any, NamedTuple

import sympy as sp

from symdeg.report.document import Document, Plot
from symdeg.symbolic import display, layout, pages
from symdeg.symbolic.display import Letters
from symdeg.symbolic.formula import Formula
from symdeg.symbolic.letters import glyphs
from symdeg.symbolic.typeset import latex

_STYLE: dict[Any, Any] = {"font.size": 10.5, "svg.hashsalt": "symdeg", "mathtext.fontset": "stix", "text.usetex": False}

_DRAWING = Lock()  # Matplotlib's settings and the warning filters are global, so one report at a time changes them


class Typeset(NamedTuple):
    image: str
    latex: str


def _image(figure: Any, **options: Any) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None}, **options)
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _draw(plot: Plot) -> str:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"svg.fonttype": "none"}):  # the browser's fonts have every script that a name may be in
        figure = Figure(figsize=(5.2, 3.6), layout="constrained")
        plot.draw(figure.add_subplot())
        return _image(figure)


def _pieces(expr: sp.Basic, letters: Letters) -> list[str]:
    """LaTeX that a line can break between: the terms of a sum, or the entries of a matrix."""
    if expr.is_Matrix and len(expr) == 1:
        return _pieces(expr[0], letters)
    if expr.is_Matrix:
        return [
            rf"\left[{f'{i + 1},{j + 1}' if expr.cols > 1 else i + 1}\right]:\ {latex(expr[i, j], letters)}\quad"
            for i in range(expr.rows)
            for j in range(expr.cols)
            if j >= i or expr.cols == 1
        ]
    terms = [latex(term, letters) for term in (layout.terms(expr) if expr.is_Add else [expr])]
    return [term if i == 0 or term.startswith("-") else f"+ {term}" for i, term in enumerate(terms)]


def _rounded(expr: sp.Basic) -> sp.Basic:
    """With six digits for each number that is too long to read, such as Boltzmann's constant as a fraction."""
    long = (n for n in expr.atoms(sp.Float, sp.Rational) if n.is_Float or n.q > 1000)
    return expr.xreplace({n: sp.Float(n, 6) for n in long})


def _typeset(formula: Formula, formulas: Sequence[tuple[str, Formula]]) -> list[Typeset]:
    from matplotlib.figure import Figure

    letters, _ = pages.notation([other for _, other in formulas])
    main, *where = [*display.abbreviated(_rounded(formula.textbook), letters), *pages.sums(formula)]
    pieces = _pieces(main, letters) + ([r"\mathrm{where}"] if where else [])
    pieces += [latex(equation, letters) + ("" if equation is where[-1] else ",") for equation in where]
    images = []
    for piece in pieces:
        # Matplotlib's dialect of TeX has no \limits, and sets \frac small.
        source = piece.replace(r"\limits", "").replace(r"\frac", r"\dfrac")
        figure = Figure(figsize=(0.1, 0.1))
        figure.text(0, 0, f"${source}$", fontsize=12.5)
        try:
            images.append(Typeset(_image(figure, bbox_inches="tight", pad_inches=0.03, transparent=True), piece))
        except ValueError:  # then the page shows the LaTeX itself
            images.append(Typeset("", piece))
    return images


def _key(formulas: Sequence[tuple[str, Formula]]) -> str:
    """What the notation means, for as much of it as these formulas use."""
    _, entries = pages.notation([formula for _, formula in formulas])
    return " ".join(
        f"{glyphs(entry.letter)} is {entry.meaning}." for entry in entries if glyphs(entry.letter) != entry.meaning
    )


def html(document: Document, command: str) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined
    from matplotlib import rc_context

    environment = Environment(
        loader=PackageLoader("symdeg.report", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    with _DRAWING, rc_context(_STYLE):
        template = environment.get_template("page.html")
        return template.render(
            document=document, command=command, version=version("symdeg"), draw=_draw, typeset=_typeset, key=_key
        )
