"""Builds the manual: sphinx-build -W docs site."""

project = "tvpzoo"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_heading_anchors = 3
numpydoc_show_class_members = False
autodoc_typehints = "none"
html_theme_options = {"page_width": "1200px"}
