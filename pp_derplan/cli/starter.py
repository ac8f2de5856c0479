"""``pp-derplan init``: the 33-bus case as files of the kind that users bring."""

from importlib.resources import files
from pathlib import Path

import pandapower as pp
from pandapower.networks import case33bw

from pp_derplan.cli.console import say
from pp_derplan.cli.folder import Folder
from pp_derplan.examples import ieee33_profiles

_NAMES = ("study.toml", "net.json", "loads.csv", "pv.csv", "price.csv", "storage_sites.csv")


def write_starter(path: Path) -> None:
    folder = Folder(path, _NAMES, replace=False, remedy="Give another folder.")
    folder.require_writable()
    profiles = ieee33_profiles()
    tables = {
        "loads.csv": profiles.load_p_mw.add_suffix(" (MW)"),
        "pv.csv": profiles.pv_pu.set_axis(["PV output (pu)"], axis=1),
        "price.csv": profiles.price_per_mwh.rename("Price (EUR/MWh)"),
    }
    with folder.filled() as draft:
        for name in ("study.toml", "storage_sites.csv"):
            (draft / name).write_bytes((files("pp_derplan.cli") / "templates" / name).read_bytes())
        pp.to_json(case33bw(), str(draft / "net.json"))
        for name, table in tables.items():
            table.to_csv(draft / name, index_label="Start time")
    study = folder.path / "study.toml"
    say(f"Wrote {', '.join(_NAMES)} to {folder.path}.")
    say(f"Edit them, then:\n  pp-derplan check {study}\n  pp-derplan run {study}")
