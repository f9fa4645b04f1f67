"""Rewrite the formula book. Every derivation's check runs on the way, and a wrong formula stops it."""

import argparse
import importlib
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path

CHAPTERS = (
    "gamma",
    "inverse_gaussian",
    "diffusions",
    "jumps",
    "clocks",
    "random_effects",
    "frailty",
    "rates_and_mixtures",
    "sensors",
    "empirical",
    "shocks",
    "intervals",
    "decisions",
    "measurement",
    "level_scales",
    "curves",
    "wandering",
    "estimators",
    "information",
    "more_processes",
    "extremes",
    "destructive",
    "bayes",
    "maintenance",
    "failure_times",
)
NOTATION = r"""
## Notation

| Symbol | Meaning |
| --- | --- |
| $t$, $\Delta t$ | Time, and the time between two readings |
| $x$ | A level of degradation: the threshold in a lifetime, the increment in a likelihood, the jump in a Lévy density |
| $Z(t)$ | The degradation at time $t$ |
| $w$, $L(w)$ | The Laplace transform $L(w)$ is the mean of $e^{-wZ(t)}$. Its exponent is $-\log L(w) / t$ |
| $S_k$ | A sum over one unit's increments. The derivation lists them |
| $A_k$ | A long part of one formula. It is defined just below that formula |
| $[i]$, $[i, j]$ | An entry of a vector or matrix that is too wide to show whole |

Each section has a table of its own letters and special functions, which gives each parameter's name in Python.

"Put" substitutes all at once: a name on the left is the distribution's parameter, and on the right the process's.
"""


def pages(chosen: list[str]) -> Iterator[tuple[str, str]]:
    modules = {name: importlib.import_module(f"derivations.chapters.{name}") for name in CHAPTERS}
    files = {name: f"{number:02}-{name.replace('_', '-')}.md" for number, name in enumerate(CHAPTERS, start=1)}
    titles = {name: inspect.cleandoc(module.__doc__).partition("\n")[0].rstrip(".") for name, module in modules.items()}
    contents = "\n".join(f"{number}. [{titles[name]}]({files[name]})" for number, name in enumerate(CHAPTERS, start=1))
    introduction = (
        "# The formula book\n\nThese are the formulas that symdeg evaluates, in textbook form. "
        "Under each are the steps that SymPy took "
        "from the model's definition. Most end in a numerical check, which names the step that it covers. "
        "`python -m derivations` writes these pages from the scripts in [chapters](chapters)."
    )
    yield "README.md", f"{introduction}\n\n{contents}\n{NOTATION}"
    for name in chosen or CHAPTERS:
        yield files[name], modules[name].page()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m derivations", description=__doc__)
    parser.add_argument("chapters", nargs="*", help=f"some of {', '.join(CHAPTERS)}; all, if left out")
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if a page is stale")
    options, stale = parser.parse_args(), []
    if unknown := set(options.chapters) - set(CHAPTERS):
        parser.error(f"there is no chapter {min(unknown)}")
    for name, text in pages(options.chapters):
        file = Path(__file__).with_name(name)
        if not options.check:
            file.write_text(text, encoding="utf-8", newline="\n")
        elif not file.exists() or file.read_text(encoding="utf-8") != text:
            stale.append(name)
    if stale:
        print(f"Stale: {', '.join(stale)}. Run python -m derivations, and read the difference.", file=sys.stderr)
    elif options.check:
        print("The formula book is current, and every check in it passed.")
    return int(bool(stale))


if __name__ == "__main__":
    sys.exit(main())
