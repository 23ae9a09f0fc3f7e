"""Sphinx settings. The built manual needs no network."""

import locale
import re

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx_gallery.sorting import ExplicitOrder

import skmsbtm

# Sphinx adopts the user's locale. If that is C.UTF-8, Python reports it as en_US, which may not be
# installed, and cf-units then fails on import as it tries to restore it.
locale.setlocale(locale.LC_NUMERIC, "C")

project = "skmsbtm"
author = "The skmsbtm developers"
copyright = f"2026, {author}"
release = skmsbtm.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
default_role = "literal"
smartquotes = False  # They would turn the quotes of default="auto".
suppress_warnings = ["config.cache"]  # Sphinx cannot cache the gallery's order.

autodoc_typehints = "none"
autodoc_member_order = "groupwise"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

_GALLERY = ["projection", "few_fields", "stations", "gaps", "rainfall", "search", "cluster"]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": ExplicitOrder([f"plot_{name}.py" for name in _GALLERY]),
    "capture_repr": (),
    "download_all_examples": False,
    "show_signature": False,
    "thumbnail_size": (720, 280),
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = f"skmsbtm {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_sourcelink = False
html_theme_options = {
    "navbar_align": "left",
    "footer_end": [],
    "show_toc_level": 2,
    "secondary_sidebar_items": {"*": ["page-toc"]},  # The gallery, in its folder, needs the width.
}
html_sidebars = {"index": []}
html_math_renderer = "mathml"


def _write_math(translator, node):
    """Write a formula as MathML, which browsers show. Sphinx's default fetches MathJax."""
    is_block = isinstance(node, nodes.math_block)
    # TeX reads \frac12 as a half, but docutils takes 12 for the numerator.
    tex = re.sub(r"frac(\d)(\d)", r"frac{\1}{\2}", node.astext())
    formula = tex2mathml(tex, as_block=is_block)
    translator.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))
