"""Sphinx settings."""

import skmsbtm

project = "skmsbtm"
author = "The skmsbtm developers"
copyright = f"2026, {author}"
release = skmsbtm.__version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme_options = {"page_width": "1100px"}
