"""Sphinx's settings for the manual. `make docs` builds it."""

import sys
from pathlib import Path

sys.path[:0] = [str(Path(__file__).parent), str(Path(__file__).parents[1])]

import twinshot  # noqa: E402

project = "Twinshot"
release = twinshot.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "generated_pages"]

myst_heading_anchors = 3
smartquotes = False  # they would turn a flag's two hyphens into a dash
default_role = "py:obj"  # a name in backquotes links to its entry, if it has one
highlight_language = "text"

add_module_names = False
autodoc_member_order = "groupwise"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_preserve_defaults = True
python_use_unqualified_type_names = True
toc_object_entries = False
napoleon_google_docstring = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"Twinshot {release}"
html_copy_source = False
html_show_copyright = False
