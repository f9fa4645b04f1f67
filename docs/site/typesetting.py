"""Typesets mathematics with a copy of KaTeX that goes into the site, so that no page asks any host for anything."""

import os
import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.errors import ConfigError
from sphinx.writers.html5 import HTML5Translator

KATEX = Path(os.environ.get("KATEX", "/usr/share/javascript/katex"))


def visit(writer: HTML5Translator, node: nodes.Element) -> None:
    tag = "div" if isinstance(node, nodes.math_block) else "span"
    writer.body.append(f'<{tag} class="tex">{writer.encode(node.astext())}</{tag}>')
    raise nodes.SkipNode


def plain_dollars(app: Sphinx, name: str, source: list[str]) -> None:
    """GitHub has a second way to write inline mathematics, with a backtick inside each dollar sign."""
    source[0] = re.sub(r"\$`([^`]+)`\$", r"$\1$", source[0])


def copy_katex(app: Sphinx) -> None:
    if not (KATEX / "katex.min.js").exists():
        raise ConfigError(
            f"KaTeX is not in {KATEX}. Install Debian's libjs-katex, or run `npm install katex` and set the "
            "environment variable KATEX to the folder node_modules/katex/dist."
        )
    target = Path(app.outdir, "_static", "katex")
    shutil.copytree(KATEX / "fonts", target / "fonts", dirs_exist_ok=True)
    for name in ("katex.min.js", "katex.min.css"):
        shutil.copy(KATEX / name, target)


def load_katex(app: Sphinx, name: str, template: str, context: dict, tree: nodes.document | None) -> None:
    if 'class="tex"' in context.get("body", ""):
        app.add_css_file("katex/katex.min.css")
        app.add_js_file("katex/katex.min.js", loading_method="defer")
        app.add_js_file("typeset.js", loading_method="defer")


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("katex", (visit, None), (visit, None))
    app.connect("builder-inited", copy_katex)
    app.connect("source-read", plain_dollars)
    app.connect("html-page-context", load_katex)
    return {"parallel_read_safe": True}
