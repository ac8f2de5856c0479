"""``pp-derplan outages``."""

from pathlib import Path

import pandas as pd

from pp_derplan.assessment.outages import OUTAGE_OPTIONS, check_outages
from pp_derplan.cli.chosen_stage import WITHOUT_STAGES, ChosenStage
from pp_derplan.cli.console import Status, say
from pp_derplan.cli.folder import Folder
from pp_derplan.cli.hosting import read_without_candidates
from pp_derplan.cli.results import write_csv
from pp_derplan.files import unused_name
from pp_derplan.notes import noting
from pp_derplan.operation.outage_table import on_outages
from pp_derplan.plan.cost_words import with_growth
from pp_derplan.plotting.outages import plot_outages

_TABLE, _MAP = "outages.csv", "outages.png"
#: The terminal shows so many of the outages that are not covered.
_MOST_ROWS = 40


def run_outages(path: Path, out: Path | None, overwrite: bool, chosen: ChosenStage) -> Status:
    study, plan = chosen.of(read_without_candidates(path, needs_price=False))
    remedy = "Give another folder with --out, or add --overwrite."
    folder = Folder(out or unused_name(f"{path.stem}-outages"), (_TABLE, _MAP), replace=overwrite, remedy=remedy)
    folder.require_writable(study.files.values())
    say("\n".join([*study.notes, ""]))
    uncertainty = study.uncertainty
    percents, weights = uncertainty.load_growth_percent, uncertainty.growth_weights
    growths = [percent for percent, weight in zip(percents, weights, strict=True) if weight > 0]
    up_to = with_growth(max(growths)).replace("with", "with up to" if len(set(growths)) > 1 else "with")
    say(f"Trying each outage in {len(study.profiles.index):,} steps of {study.title}{up_to}.", err=True)
    options = {name: study.options[name] for name in OUTAGE_OPTIONS if name in study.options}
    options |= {"load_growth_percent": growths, "load_growth_factors": uncertainty.load_growth_factors}
    options["generation_growth_percent"] = uncertainty.generation_growth_percent
    with noting() as warned:
        table = check_outages(study.net, study.profiles, plan, **options)
    if study.pathway is not None:
        table.attrs["notes"].append(WITHOUT_STAGES)
    with folder.filled() as draft:
        write_csv(draft / _TABLE, table)
        plot_outages(study.net, table, plan).savefig(draft / _MAP, dpi=150)
    say("\n".join([_as_text(table), *(note for note in table.attrs["notes"] if note not in warned)]))
    say(f"\nThe table and the map are in {folder.path}.")
    return Status.SUCCESS if table.ok.all() else Status.LIMITS_BROKEN


def _as_text(table: pd.DataFrame) -> str:
    title = f"Single outages: {on_outages(table)}."
    if (failing := table[~table.ok]).empty:
        return title
    shown = failing.sort_values("max_loading_percent", ascending=False, na_position="first").head(_MOST_ROWS)
    rows = [
        {
            "outage": f"{row.element} {row.element_index}",
            "best way out": f"close {row.close_element} {row.close_index:.0f}"
            if pd.notna(row.close_index)
            else "none"
            if pd.isna(row.min_vm_time)
            else "other circuits",
            "min_vm_pu": f"{row.min_vm_pu:.3f}".replace("nan", "-"),
            "max_loading_percent": f"{row.max_loading_percent:.1f}".replace("nan", "-"),
            "at": "-" if pd.isna(row.loading_index) else f"{row.loading_element} {row.loading_index:.0f}",
        }
        for row in shown.itertuples()
    ]
    heading = "Not covered:" if len(shown) == len(failing) else f"The worst {len(shown)} of those that are not:"
    return f"{title} {heading}\n{pd.DataFrame(rows).to_string(index=False)}"
