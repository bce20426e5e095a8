"""Sphinx settings. `make docs` builds the manual, with no network and no data files."""

import skfairrank

project = "skfairrank"
release = skfairrank.__version__
copyright = "the skfairrank developers"
extensions = ["sphinx.ext.autodoc", "numpydoc", "myst_parser", "sphinx_gallery.gen_gallery"]

html_theme = "furo"
html_title = "skfairrank"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
myst_heading_anchors = 3

# The reference has a page per module. A page per class would clash where file names ignore case.
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"demo\.py",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 1e9,
    "within_subsection_order": "FileNameSortKey",
}
