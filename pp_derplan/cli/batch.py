"""``pp-derplan batch``: study files become the cases of ``run_plans``."""

import glob
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from pp_derplan.batch import Case, run_plans
from pp_derplan.batch.rows import PRESENT_VALUE
from pp_derplan.cli.console import Status, say
from pp_derplan.errors import InputError, PlanningWarning, rewording
from pp_derplan.resources.sites import KINDS
from pp_derplan.study_file.study import load, plan_options
from pp_derplan.study_file.vary import Variation, read_variants

#: The columns that fit a terminal, each with its format.
_SHOWN = {
    "status": "{}",
    **{f"{kind.name}_{kind.main_unit}": "{:.4g}" for kind in KINDS},
    "upgrade_capex": "{:,.0f}",
    "changed_settings": "{}",
    "switched": "{}",
    "new_lines": "{}",
    "history_cost": "{:,.0f}",
    "cost": "{:,.0f}",
    "saving": "{:,.0f}",
    "cost_at_once": "{:,.0f}",
    "cost_when_due": "{:,.0f}",
    "currency": "{}",
    "gap": "{:.2%}",
    "holds_in_ac": "{}",
    "uncovered_outages": "{:.0f}",
}


def run_batch(paths: list[Path], out: Path, workers: int | None, scheduler: str | None) -> Status:
    if workers is not None and scheduler is not None:
        raise InputError("Both --workers and --scheduler are given. Leave out --workers: the cluster has its own.")
    if (out / "summary.csv").exists() and not (out / "rows").is_dir():
        raise InputError(f"{out} has a summary.csv that no batch wrote. Give another folder with --out.")
    cases = [case for name, path in _named(paths).items() for case in _cases(name, path)]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\d+ of \d+ cases failed", PlanningWarning)  # Each is shown below.
            table = run_plans(cases, out=out, workers=workers, client=scheduler)
    except KeyboardInterrupt:
        say(f"Interrupted. The finished cases are in {out}; run the same command to go on.", err=True)
        return Status.INTERRUPTED
    summary = out / Path(table.attrs["summary_file"]).name
    _show(table, summary)
    # A script that goes on to read summary.csv must learn that it is an earlier one.
    if (table.status == "failed").any() or summary.name != "summary.csv":
        return Status.BAD_INPUT
    broken = (table.unserved_mwh > 0) | table.holds_in_ac.eq(False).fillna(False)
    return Status.LIMITS_BROKEN if broken.any() else Status.SUCCESS


def _named(paths: list[Path]) -> dict[str, Path]:
    """By the file's name without its suffix. Files of one name are told apart by their folders."""
    by_place = {path.resolve(): path for given in paths for path in _matches(given)}
    stems = [path.stem for path in by_place]
    if len(set(stems)) == len(stems):
        return dict(zip(stems, by_place.values(), strict=True))
    common = os.path.commonpath(list(by_place))
    return {place.relative_to(common).as_posix().removesuffix(".toml"): path for place, path in by_place.items()}


def _matches(path: Path) -> list[Path]:
    """Windows leaves wildcards to the program."""
    return [path] if path.exists() else sorted(map(Path, glob.glob(str(path)))) or [path]  # noqa: PTH207


def _cases(name: str, path: Path) -> Iterator[Case]:
    try:
        variants = read_variants(path)
    except InputError as error:
        yield Case.lazy(name, partial(_raise, error, path))
        return
    loader = None
    for variant in variants:
        study, options = _split(variant)
        # Cases that share a loader are read once.
        if loader is None or repr(loader.args) != repr((study,)):
            loader = partial(_net_and_data, study)
        case = Case.lazy(f"{name}, {variant.label}" if variant.choices else name, loader, **options)
        case.varied = {key: _as_cell(value) for key, value in variant.choices.items()}
        yield case


def _split(variant: Variation) -> tuple[Variation, dict[str, Any]]:
    """The variant without its options, and those. Unknown ones stay in it, for its reader to report."""
    table = variant.document.get("plan", {})
    if not isinstance(table, dict):
        return variant, {}
    options = plan_options(table)
    unknown = {name: value for name, value in table.items() if name not in options}
    return replace(variant, document=variant.document | {"plan": unknown}, choices={}), options


def _as_cell(value: object) -> object:
    return str(value) if isinstance(value, list | dict) else value


def _net_and_data(variant: Variation) -> tuple:
    with _without_folder(variant.path):
        study = load(variant)
    return study.net, study.uncertainty, study.pathway or {}


def _raise(error: InputError, path: Path) -> NoReturn:
    with _without_folder(path):
        raise error


def _without_folder(study: Path) -> AbstractContextManager[None]:
    """An error goes into the summary, which is handed on. There it names files from the study's folder on."""
    folder = re.escape(f"{study.parent}{os.sep}")
    return rewording(lambda problem: re.sub(rf"(?<!\S){folder}", "", problem))


def _show(table: pd.DataFrame, summary: Path) -> None:
    shown = {name: form for name, form in _SHOWN.items() if name in table}
    cells = {name: table[name].astype(object).map(form.format, na_action="ignore") for name, form in shown.items()}
    rare = [f"{kind.name}_{kind.main_unit}" for kind in KINDS if not kind.is_always_listed]
    for name in ("upgrade_capex", "changed_settings", "switched", "new_lines", *rare):
        if not table[name].fillna(0).any():
            del cells[name]
    say(pd.DataFrame(cells).astype("string").fillna("-").rename_axis(None).to_string())
    for (method, basis), _ in table.groupby(["method", "cost_basis"], sort=False):
        if basis.startswith(PRESENT_VALUE):
            say(f"For a pathway by {method}, costs are {basis}, and what is built is that of its first stage.")
        else:
            say(f"For {method}, cost and saving are those of a year {basis}.")
    for column, label in (("warnings", "Warning"), ("reason", "Error")):
        for text, cases in table[table[column] != ""].groupby(column, sort=False):
            others = f" (and {len(cases) - 1} more)" if len(cases) > 1 else ""
            say(f"{label}: {cases.index[0]}{others}: {text}", err=True)
    n_failed, n_reused = (table.status == "failed").sum(), table.reused.sum()
    counts = f"{len(table) - n_failed - n_reused} planned, {n_reused} unchanged, {n_failed} failed"
    say(f"\n{counts}. The whole table is {summary}.")
