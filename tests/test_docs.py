"""The examples in the README and the manual run, and their links lead somewhere."""

import ast
import re
from pathlib import Path

import nbformat
import pytest

import pp_derplan as dp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "tutorials").glob("*.ipynb"))
#: These pages begin with commands, and test_jobs.py follows them.
JOBS = ROOT / "docs" / "jobs"


def examples(page, language="python"):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, flags=re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.name == "README.md" else pytest.mark.long)
        for page in PAGES
        if examples(page) and page.parent != JOBS
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)
    assert any(not name.startswith("__") for name in namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference" / "python.md").read_text(encoding="utf-8")
    assert [name for name in [*dp.__all__, *dp.plotting.__all__] if f"`{name}" not in reference] == []


@pytest.mark.parametrize("listing", [ROOT / "README.md", ROOT / "docs" / "index.md"], ids=lambda page: page.name)
def test_every_page_and_notebook_is_listed(listing):
    targets = re.findall(r"\]\(([^)#]+)", listing.read_text(encoding="utf-8"))
    assert {*PAGES, *NOTEBOOKS} - {listing, *((listing.parent / target).resolve() for target in targets)} == set()


def private_uses(code):
    """The dotted names in the code that lead into the package, but to nothing public."""
    names = re.findall(r"\b(?:dp|pp_derplan)\.([\w.]+)", code)
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pp_derplan"):
            names += [f"{node.module}.{alias.name}".removeprefix("pp_derplan.") for alias in node.names]
    modules = {"plotting": dp.plotting, "examples": dp.examples}
    public = {*dp.__all__, *(f"{name}.{member}" for name, module in modules.items() for member in module.__all__)}
    depth = {name: 2 if name.split(".")[0] in modules else 1 for name in names}
    return {name for name in names if ".".join(name.split(".")[: depth[name]]) not in public}


def test_no_example_uses_a_private_module():
    assert private_uses("from pp_derplan.plotting import feeder, plot_bands\ndp.grid.build, dp.Plan.from_json") == {
        "plotting.feeder",
        "grid.build",
    }
    code = [example for page in PAGES for example in examples(page)]
    # That page's other blocks are files of the package itself.
    code += examples(ROOT / "docs" / "how-to" / "new-kind.md", "py")[-1:]
    code += [cell.source for path in NOTEBOOKS for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert set().union(*map(private_uses, code)) == set()
