"""Sphinx settings. The source folder is the repository, so links work here as they do on disk."""

import sys
from importlib.metadata import version as _version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))  # For extension.py.

project = "gbcore"
author = "The gbcore developers"
copyright = f"2026, {author}"
release = _version("gbcore")

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "extension",
]
root_doc = "docs/index"
include_patterns = ["docs/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "**/.*", "docs/_build", "results"]

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
nb_execution_mode = "off"
nb_render_markdown_format = "myst"

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give types with their shapes.
default_role = "py:obj"  # A name in backticks is a link, if the reference has it.
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # Keeps "u, u_std" as one entry.
napoleon_use_param = False  # Keeps "u, y" as one entry.
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_title = "gbcore"
html_theme_options = {
    "use_download_button": False,
    "home_page_in_toc": True,
    "navbar_persistent": [],
}
html_context = {"default_mode": "auto"}
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_js_files = ["site.js", "download.js", "search.js"]
html_extra_path = ["_root"]
html_copy_source = False
copybutton_selector = ":not(.output) > div.highlight > pre"
copybutton_exclude = ".linenos, .gp, .go"  # The prompts and the output of an example.
html_show_search_summary = False  # A browser does not fetch pages from disk.
