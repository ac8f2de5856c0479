"""``pp-derplan hosting``."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.assessment.hosting.capacity import hosting_capacity
from pp_derplan.cli.chosen_stage import WITHOUT_STAGES, ChosenStage
from pp_derplan.cli.console import say
from pp_derplan.cli.folder import Folder
from pp_derplan.cli.results import write_csv
from pp_derplan.errors import InputError
from pp_derplan.files import unused_name
from pp_derplan.notes import noting
from pp_derplan.plan.cost_words import with_growth
from pp_derplan.plotting.hosting import plot_hosting_capacity
from pp_derplan.study_file.study import StudyFile, load
from pp_derplan.study_file.vary import read_variants

_TABLE, _MAP = "hosting_capacity.csv", "hosting_capacity.png"
_LIMIT_OPTIONS: tuple[str, ...] = ("min_vm_pu", "max_vm_pu", "max_loading_percent", "run_control")
_LIMIT_OPTIONS += ("outage_min_vm_pu", "outage_max_loading_percent")
#: Of a longer table, the terminal shows the buses that take least.
_MOST_ROWS = 40


def run_hosting(path: Path, out: Path | None, overwrite: bool, chosen: ChosenStage, **arguments: Any) -> None:
    study, plan = chosen.of(read_without_candidates(path, needs_price=chosen.plan_path is not None))
    remedy = "Give another folder with --out, or add --overwrite."
    folder = Folder(out or unused_name(f"{path.stem}-hosting"), (_TABLE, _MAP), replace=overwrite, remedy=remedy)
    folder.require_writable(study.files.values())
    say("\n".join([*study.notes, ""]))
    growth = study.uncertainty.load_growth_percent[1]
    say(f"Searching {len(study.profiles.index):,} steps of {study.title}{with_growth(growth)}, in AC.", err=True)
    limits = {name: study.options[name] for name in _LIMIT_OPTIONS if name in study.options}
    arguments["generation_growth_percent"] = study.uncertainty.generation_growth_percent
    arguments["load_growth_factors"] = (study.uncertainty.load_growth_factors or None) if growth else None
    with noting() as warned:
        table = hosting_capacity(
            study.net, study.profiles, plan=plan, load_growth_percent=growth, **limits, **arguments
        )
    if "max_curtailment_percent" in study.options and "flexible_p_mw" not in table:
        table.attrs["notes"].append(
            "max_curtailment_percent in [plan] is for existing generators. For the new plant, give "
            "--max-curtailment-percent."
        )
    if study.options.get("n_minus_1") and not arguments["n_minus_1"]:
        table.attrs["notes"].append("n_minus_1 in [plan] is for planning. For new load, give --n-minus-1.")
    if study.pathway is not None:
        table.attrs["notes"].append(WITHOUT_STAGES)
    with folder.filled() as draft:
        write_csv(draft / _TABLE, table.assign(bus_name=study.net.bus["name"]))
        plot_hosting_capacity(study.net, table, plan=plan).savefig(draft / _MAP, dpi=150)
    say("\n".join([_as_text(table), *(note for note in table.attrs["notes"] if note not in warned)]))
    say(f"\nThe table and the map are in {folder.path}.")


def read_without_candidates(path: Path, needs_price: bool) -> StudyFile:
    """Without the checks that precede planning, which want candidates."""
    variant, *_ = read_variants(path)
    if variant.choices:
        raise InputError(f"{path} has a [vary] table, so it is many studies. Remove [vary].")
    if not needs_price and isinstance(profiles := variant.document.setdefault("profiles", {}), dict):
        # Prices only steer the plants of a plan.
        profiles.setdefault("price_per_mwh", 100)
    return load(variant)


def _as_text(table: pd.DataFrame) -> str:
    title, sizes = "What each bus takes alone, in MW:", [size for size in ("p_mw", "flexible_p_mw") if size in table]
    if len(table) > _MOST_ROWS:
        title = f"The {_MOST_ROWS} of {len(table):,} buses that take least, each alone, in MW:"
        table = table.sort_values(sizes, kind="stable").head(_MOST_ROWS)
    if "flexible_p_mw" in table:
        title += f"\n(p_mw is firm; flexible_p_mw may lose {table.attrs['max_curtailment_percent']:g} % of its energy)"
    cells = {
        **{
            size: [np.format_float_positional(mw, 4, fractional=False, trim="-") for mw in table[size]]
            for size in sizes
        },
        "limit": table.limit + np.where(table.already_broken, ", broken already", ""),
        "element": (table.element.fillna("") + " " + table.element_index.astype("string").fillna("")),
        "time": table.time.dt.strftime("%Y-%m-%d %H:%M").fillna(""),
    }
    if "outage_element" in table:
        cells["outage"] = table.outage_element.fillna("") + " " + table.outage_index.astype("string").fillna("")
    return f"{title}\n{pd.DataFrame(cells).reset_index().to_string(index=False)}"
