"""Writes a page of the reference, from the docstrings, for each row of the table of names in docs/interface.md."""

import inspect
import re
import shutil
from pathlib import Path
from pkgutil import resolve_name

from sphinx.application import Sphinx

import symdeg as sd
from docs.site import public
from docs.site.contents import toctree

DOCS = Path(__file__).parents[1]


def topics() -> dict[str, list[str]]:
    """Each row's title, and the functions and classes that it is the first to name."""
    section = (DOCS / "interface.md").read_text("utf-8").partition("\n## Names\n")[2].partition("\n## ")[0]
    left, found = set(sd.__all__), {}
    for title, cell in re.findall(r"^\| (.*?) \| (.*`.*) \|$", section, re.MULTILINE):
        own = [name for name in dict.fromkeys(re.findall(r"`(\w+)`", cell)) if name in left]
        left -= set(own)
        found[re.sub(r"\[(.*?)\]\(.*?\)", r"\1", title)] = [full for name in own for full in public.expand(name)]
    found["Other names and results"] = [full for name in sorted(left) for full in public.expand(name)] + public.RESULTS
    return {title: names for title, names in found.items() if names}


def file_name(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower())


def entry(name: str) -> str:
    thing = resolve_name(name)
    module, _, own = name.rpartition(".")
    if not inspect.isclass(thing):
        return f".. autofunction:: {module}::{own}\n"
    bare = name in public.RESULTS or not public.is_constructed(thing)
    lines = [f".. autoclass:: {module}::{own}{'()' if bare else ''}"]
    if members := list(public.members(thing)):
        lines += [f"   :members: {', '.join(members)}", "   :inherited-members:", "   :undoc-members:"]
        lines += ["   :special-members: __call__"] if "__call__" in members else []
    return "\n".join(lines) + "\n"


def write_pages(app: Sphinx) -> None:
    folder = DOCS / "reference"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for title, names in topics().items():
        page = "\n".join([title, "=" * len(title), "", *map(entry, names)])
        (folder / f"{file_name(title)}.rst").write_text(page, "utf-8")


def link_names(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "docs/interface":
        known = set(public.names())
        source[0] = re.sub(
            r"`(\w+)`",
            lambda code: f"{{py:obj}}`~symdeg.{code[1]}`" if f"symdeg.{code[1]}" in known else code[0],
            source[0],
        )
        source[0] += toctree([f"reference/{file_name(title)}" for title in topics()])


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", link_names)
    return {"parallel_read_safe": True}
