"""The manual as a site. From the top folder: ``sphinx-build -W -c docs . build/docs``.

The top folder is the source, so that a link between two pages is the same here as on a Git host.
Formulas are written as GitHub reads them, and become MathML, which needs no script or network.
"""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

import mtp2core

project = html_title = "mtp2core"
release = mtp2core.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "bench/README.md", "docs/*.md", "docs/api/*"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False  # so that "$5 or $6" stays text
myst_fence_as_directive = ["math"]
smartquotes_action = "D"  # dashes only: a curled "mtp2" could not be pasted into code

default_role = "py:obj"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_custom_sections = [("Attributes", "params_style")]  # keeps the underscore of `density_`
napoleon_use_param = False  # keeps names that share a description together
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = False
html_copy_source = False
html_math_renderer = "mathml"
html_static_path = ["formulas.css"]
html_css_files = ["formulas.css"]


def add_contents(app, name, source):
    """Make the sidebar from the README's table of pages. One that is left out is a warning."""
    if name == root_doc:
        table = source[0].partition("## Documentation")[2]
        pages = re.findall(r"\]\((\S+)\.md\)", table)
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```"])


def write_formula(writer, node):
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    if unknown := re.search(r"\\[a-zA-Z]+", formula):  # the converter would print it as it is
        logging.getLogger(__name__).warning(f"cannot typeset {unknown[0]}", location=node)
    if is_block:  # the theme scrolls a wide one
        formula = f'<div class="math-wrapper">{formula}</div>'
    writer.body.append(formula)
    raise nodes.SkipNode


def add_index(app, error):
    if error is None and app.builder.format == "html":
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
