"""``pp-derplan sensitivity``."""

from pathlib import Path

import pandas as pd

from pp_derplan.assessment.sensitivity import sensitivity
from pp_derplan.cli.chosen_stage import ChosenStage
from pp_derplan.cli.console import say
from pp_derplan.cli.folder import Folder
from pp_derplan.cli.results import write_csv
from pp_derplan.errors import InputError
from pp_derplan.files import unused_name
from pp_derplan.money import money
from pp_derplan.operation.control.schedule import require_control
from pp_derplan.planning.run import run_plan
from pp_derplan.plotting.sensitivity import plot_sensitivity
from pp_derplan.study_file import read_study

_TABLE, _CHART = "sensitivity.csv", "sensitivity.png"


def run_sensitivity(path: Path, out: Path | None, overwrite: bool, chosen: ChosenStage, control: str | None) -> None:
    study, plan = chosen.of(read_study(path))
    require_control(control := study.control if control is None else control)
    if study.pathway is not None and plan is None:
        raise InputError(
            f"{path} has [pathway], and the sensitivity is that of one plan. Choose a stage with --year, and give the "
            "run's pathway.json with --plan."
        )
    remedy = "Give another folder with --out, or add --overwrite."
    folder = Folder(out or unused_name(f"{path.stem}-sensitivity"), (_TABLE, _CHART), replace=overwrite, remedy=remedy)
    folder.require_writable(study.files.values())
    say("\n".join([*study.notes, ""]))
    if plan is None:
        say(f'Planning "{study.title}". With --plan, the plan.json of a run is taken instead.', err=True)
        say(f"\n{(plan := run_plan(study.net, study.uncertainty, **study.options))}\n")
    say(f"Operating the plan over {len(study.profiles.dates)} days, and again with each input moved.", err=True)
    table = sensitivity(
        study.net,
        plan,
        study.profiles,
        load_growth_percent=plan.uncertainty.load_growth_percent[1],
        generation_growth_percent=None,
        control=control,
        on_start=lambda name: say(f"  {name.replace('_', ' ')} ...", err=True),
        **study.sensitivity,
    )
    if table.empty:
        raise InputError("[sensitivity] moves none of the inputs that the study has. Give one of them a change.")
    with folder.filled() as draft:
        write_csv(draft / _TABLE, table)
        plot_sensitivity(table).savefig(draft / _CHART, dpi=150)
    say(f"The net present value is {money(table.npv.iloc[0], plan.currency)}. With one input moved:\n{_as_text(table)}")
    say(f"\nThe table and the chart are in {folder.path}.")


def _as_text(table: pd.DataFrame) -> str:
    cells = {end: table[end].map("{:+zg}".format) + " " + table.unit.replace("percent", "%") for end in ("low", "high")}
    cells |= {name: table[name].map(lambda amount: money(amount, None)) for name in ("npv_low", "npv_high", "swing")}
    return pd.DataFrame(cells).rename_axis(None).to_string()
