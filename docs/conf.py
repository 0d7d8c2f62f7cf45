"""Sphinx's settings. Build the manual with ``sphinx-build -W docs build/manual``."""

from importlib.metadata import version as installed

project = "control_lpv"
author = copyright = "The control_lpv developers"
release = installed(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_use_ivar = True
