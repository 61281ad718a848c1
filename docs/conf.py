"""Settings for Sphinx. docs/guides/contributing.md has the command that builds the site."""

import sys
import tomllib
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE / "_site"))

project = "meiclient"
release = tomllib.loads((HERE.parent / "pyproject.toml").read_text())["project"]["version"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "api_pages",
    "repository_pages",
]
exclude_patterns = ["_build", "_site"]
myst_heading_anchors = 4  # so that a link to a heading works here as it does in the repository
highlight_language = "text"

default_role = "py:obj"  # a name in backticks is a link, if it has an entry
add_module_names = False
python_use_unqualified_type_names = True
maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"
napoleon_use_ivar = True
napoleon_attr_annotations = False

html_theme = "furo"
html_title = f"meiclient {release}"
html_show_copyright = html_show_sphinx = html_copy_source = False
