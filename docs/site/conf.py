"""Sphinx's settings. `sphinx-build -W -c docs/site . build/site` builds the site from the Markdown as it stands."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

import symdeg

project, release = "symdeg", symdeg.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "docs.site.contents",
    "docs.site.reference",
    "docs.site.typesetting",
]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/reference/*.rst", "derivations/*.md", "verification/**.md"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only, since a quoted word is often one to type

default_role = "literal"
autodoc_typehints = "none"  # the docstrings say the types in words
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
python_maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

html_math_renderer = "katex"
html_theme, html_title = "furo", "symdeg"
html_static_path, html_css_files = ["static"], ["site.css"]
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a browser can't fetch the summaries from a file
