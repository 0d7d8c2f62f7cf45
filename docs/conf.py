"""Sphinx's settings. Build the manual with ``sphinx-build -W docs build/manual``."""

import control_lpv

project = "control_lpv"
author = copyright = "The control_lpv developers"
release = control_lpv.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_use_ivar = True
