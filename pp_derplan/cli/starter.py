"""``pp-derplan init``: a study to edit, with files of the kind that users bring."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import pandapower as pp

from pp_derplan.cli import starter_data
from pp_derplan.cli.console import say
from pp_derplan.cli.folder import Folder


@dataclass(frozen=True)
class _Starter:
    """Its study file is ``templates/<job>.toml``."""

    make_data: Callable[[], starter_data.StarterData]
    #: Further files of ``templates``, which are copied as they are.
    tables: tuple[str, ...] = ()
    next_commands: tuple[str, ...] = ("check", "run")


_STARTERS = {
    "ieee33": _Starter(starter_data.ieee33, tables=("storage_sites.csv",)),
    "village": _Starter(starter_data.village, tables=("roofs.csv",)),
    "factory": _Starter(starter_data.factory),
    "operator": _Starter(starter_data.operator),
    "hosting": _Starter(starter_data.hosting, next_commands=("hosting",)),
}
#: The jobs go by two names: what is planned, and who plans it in the starter.
_STARTER_OF = {"site": "factory", "community": "village", "network-plan": "operator"}


def write_starter(path: Path, job: str = "ieee33") -> None:
    job = _STARTER_OF.get(job, job)
    starter = _STARTERS[job]
    data = starter.make_data()
    names = ("study.toml", "net.json", *data.series, *starter.tables)
    folder = Folder(path, names, replace=False, remedy="Give another folder.")
    folder.require_writable()
    templates = files("pp_derplan.cli") / "templates"
    with folder.filled() as draft:
        (draft / "study.toml").write_bytes((templates / f"{job}.toml").read_bytes())
        for name in starter.tables:
            (draft / name).write_bytes((templates / name).read_bytes())
        pp.to_json(data.net, str(draft / "net.json"))
        for name, series in data.series.items():
            series.to_csv(draft / name, index_label="Start time")
    say(f"Wrote {', '.join(names)} to {folder.path}.")
    say("Put in your own net, data and prices, or try it as it is:")
    for command in starter.next_commands:
        say(f"  pp-derplan {command} {folder.path / 'study.toml'}")
