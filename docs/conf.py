"""Sphinx's settings for the manual. `make docs` builds it, and fetches nothing."""

import sys
from pathlib import Path

import fracsir_fast

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "fracsir_fast"
author = "The fracsir_fast developers"
release = fracsir_fast.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx-mathjax-offline",
    "api_pages",
    "host_markdown",
]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes = False  # they would turn the flag --alpha into a dash

highlight_language = "text"  # of the formulas in docstrings. Their examples are still shown as Python
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
autosummary_generate = False
numpydoc_show_class_members = False
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
