"""Sphinx's settings for `make docs`."""

import inspect

import retrodoe

project = "retrodoe"
copyright = "The retrodoe developers"
release = retrodoe.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the two hyphens of a flag into a dash
default_role = "py:obj"

autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # the docstrings give the types in a user's words
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"retrodoe {release}"
html_show_sourcelink = False


def _signature(app, kind, name, item, options, signature, returns):
    """Without what no user types: a result's constructor, and the catch-all for misspellings."""
    if kind == "class" and "Parameters\n" not in inspect.getdoc(item):
        return "", None
    return signature and signature.replace(", **misspelt", ""), returns


def setup(app):
    app.connect("autodoc-process-signature", _signature, priority=100)
