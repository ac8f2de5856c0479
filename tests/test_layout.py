"""The package keeps to the layout that the architecture page gives."""

import ast
import re
import textwrap
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pp_derplan as dp

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text(encoding="utf-8")
    for path in (ROOT / "pp_derplan").rglob("*.py")
}
TREES = {module: ast.parse(text) for module, text in SOURCES.items() if module != "pp_derplan"}


def imported(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pp_derplan"):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in SOURCES else node.module for name in names)


def test_a_package_imports_only_from_those_above_it():
    table = (ROOT / "docs" / "explanation" / "architecture.md").read_text(encoding="utf-8").split("##")[0]
    rank = {name: place for place, name in enumerate(re.findall(r"^\| `(\w+)` \|", table, flags=re.MULTILINE))}
    assert set(rank) == {path.parent.name for path in (ROOT / "pp_derplan").glob("*/__init__.py")}
    pairs = {(module.split(".")[1], f"{other}.".split(".")[1]) for module in TREES for other in imported(module)}
    assert [(user, used) for user, used in pairs if rank.get(used, -1) > rank.get(user, len(rank))] == []


def test_no_modules_import_each_other():
    TopologicalSorter({module: set(imported(module)) for module in TREES}).prepare()
    assert "pp_derplan.plan.plan" in set(imported("pp_derplan.plan.design"))


def test_the_architecture_page_shows_the_planning_loop_as_it_is():
    page = (ROOT / "docs" / "explanation" / "architecture.md").read_text(encoding="utf-8")
    shown = re.search(r"```py\n(.*?)```", page, flags=re.DOTALL)[1]
    assert textwrap.indent(shown, "    ") in SOURCES["pp_derplan.planning.planner"]
    assert len(shown.splitlines()) < 30


def test_only_the_clock_decides_by_the_time():
    """The others tell a solver how long it may take, or note how long something took."""
    readers = {module.removeprefix("pp_derplan.") for module, text in SOURCES.items() if "clock.remaining_s" in text}
    assert readers == {"solve.highs", "solve.milp"}
    noting = {module.removeprefix("pp_derplan.") for module, text in SOURCES.items() if "clock.elapsed_s" in text}
    of_plans = (
        "planner",
        "merging",
        "feed_in",
        "present_settings",
        "loop_choices",
        "switching.search",
        "pathway.planner",
    )
    assert noting <= {"solve.milp", "solve.record", *(f"planning.{name}" for name in of_plans)}


def test_no_class_name_has_two_meanings():
    names = Counter(node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_few_files_know_a_batterys_columns():
    columns = r"_e_mwh|capex_per_mwh|min_size_mwh|soc_percent|charge_efficiency|storage_p_mw\""
    assert len([module for module, text in SOURCES.items() if re.search(columns, text)]) <= 10


def test_the_first_releases_places_still_work():
    from pp_derplan.candidates import create_pv_candidates
    from pp_derplan.cli.study_file import read_study
    from pp_derplan.studies import compare_methods

    assert (create_pv_candidates, read_study, compare_methods) == (
        dp.create_pv_candidates,
        dp.read_study,
        dp.compare_methods,
    )
