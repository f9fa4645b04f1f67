"""Makes the site's navigation from the links in the Markdown, which therefore needs no syntax of Sphinx's."""

import posixpath
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

LINK = re.compile(r"\[([^\]]+)\]\(([^)#:\s]+)\)")


def toctree(entries: list[str], caption: str | None = None) -> str:
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "", "```{toctree}", *options, "", *entries, "```", ""])


def from_readme(text: str) -> str:
    """Each row of the table under "Manual" is a part of the sidebar: its first cell names it, and its links fill it."""
    section = text.partition("\n## Manual\n")[2].partition("\n## ")[0]
    rows = [line.split("|")[1:] for line in section.splitlines() if line.startswith("|") and LINK.search(line)]
    return "".join(toctree([page for _, page in LINK.findall("".join(rest))], first.strip()) for first, *rest in rows)


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    folder = posixpath.dirname(name)
    # GitHub lists a folder's files, but the site has no page for one.
    source[0] = LINK.sub(lambda link: link[1] if (app.srcdir / folder / link[2]).is_dir() else link[0], source[0])
    if name == "README":
        source[0] += from_readme(source[0])
    elif posixpath.basename(name) == "README":
        source[0] += toctree([f"/{page}" for page in sorted(app.env.found_docs - {name}) if page.startswith(folder)])


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
    return {"parallel_read_safe": True}
