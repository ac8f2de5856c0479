"""The manual as a site: ``sphinx-build -EW -c docs . build/manual``, from the repository's root.

The root is the source folder so that a link is the same on the site as among the files.
"""

import configparser
import dataclasses
import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, GoogleDocstring

_setup = configparser.ConfigParser()
_setup.read(Path(__file__).parents[1] / "setup.cfg", encoding="utf-8")

project = "pp_derplan"
release = _setup["metadata"]["version"]

extensions = ["myst_nb", "sphinx.ext.autodoc"]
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


def _format_docstring(app: Sphinx, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    """As an extension, Napoleon would also take an attribute's words before a colon for its type."""
    if what not in ("attribute", "property"):
        lines[:] = GoogleDocstring(lines, Config(napoleon_use_ivar=True)).lines()
    elif "\n".join(lines).strip() == type(member).__doc__:
        lines.clear()  # These are the words of its descriptor's class.


def _hide_constructor(app: Sphinx, what: str, name: str, member: Any, *_: Any) -> tuple[str, None] | None:
    """A result is returned, and never constructed by a user."""
    is_result = what == "class" and dataclasses.is_dataclass(member) and member.__dataclass_params__.init
    return ("", None) if is_result else None


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_navigation)
    app.connect("autodoc-process-docstring", _format_docstring)
    app.connect("autodoc-process-signature", _hide_constructor)
