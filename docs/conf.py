"""The manual as a site: ``sphinx-build -EW -c docs . build/manual``, from the repository's root.

The root is the source folder so that a link is the same on the site as among the files.
"""

import configparser
import re
from pathlib import Path

from sphinx.application import Sphinx

_setup = configparser.ConfigParser()
_setup.read(Path(__file__).parents[1] / "setup.cfg", encoding="utf-8")

project = "pp_derplan"
release = _setup["metadata"]["version"]

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["docs/**", "tutorials/*.ipynb", "*.md", "networks/README.md", "pp_derplan/examples/data/README.md"]
exclude_patterns = [".venv", "build"]

myst_heading_anchors = 4
# The notebooks are stored with their outputs, and the tests run them.
nb_execution_mode = "off"

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
add_module_names = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def _add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """The sidebar has the index's sections and the pages that it links, so a page that the index misses is an error."""
    if name == root_doc:
        for section in source[0].split("\n## ")[1:]:
            links = re.findall(r"^\| \[(.+?)\]\((.+?)\)", section, flags=re.MULTILINE)
            entries = "".join(f"{title} <{path}>\n" for title, path in links)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n{entries}```\n"
    elif name in ("README", "pp_derplan/examples/data/README"):
        source[0] = f"---\norphan: true\n---\n{source[0]}"


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_navigation)
