"""Runs the benchmark, each case alone in a fresh process, and prints a Markdown row as each ends.

Seconds are those of the call that is measured, without imports or loading. Peak memory is that of the case's largest
process, imports and loading included.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cases
import throughput
from throughput import Row, plan_row

import pp_derplan as dp

#: Each column's heading and format, by its key in a row.
COLUMNS = {
    "case": ("Case", "{}"),
    "seconds": ("Seconds", "{:,.1f}"),
    "peak_mb": ("Peak MB", "{:,.0f}"),
    "cost": ("Cost", "{:,.0f}"),
    "gap": ("Proven gap", "{:.3%}"),
    "status": ("Status", "{}"),
    "ac": ("AC", "{}"),
    "corrected": ("Corrected limits", "{}"),
    "note": ("Note", "{}"),
}
#: The seconds after which a group's case is stopped. The planner keeps its own time limit; the peers do not.
PATIENCE_S = {"peers": 90}


def planned(load: Callable[[], cases.Study]) -> Row:
    net, data, arguments = load()
    start = time.perf_counter()
    if "stages" in arguments:
        pathway = dp.run_pathway(net, data, **arguments)
        row = plan_row(pathway.plans[-1]) | {"cost": pathway.cost, "gap": pathway.gap, "status": pathway.status}
    else:
        row = plan_row(dp.run_plan(net, data, **arguments))
    return {"seconds": time.perf_counter() - start, **row}


def by_peer(package: str, module: str, study: Callable[[], cases.Study], **settings: Any) -> Row:
    if find_spec(package) is None:
        return {"status": "skipped", "note": f"{package} is not installed. Run: pip install -e '.[benchmark]'"}
    solve = import_module(f"peers.{module}").solve
    net, profiles, arguments = study()
    uncertainty = dp.make_uncertainty(profiles, None if arguments["method"] == "history" else 9)
    start = time.perf_counter()
    row = solve(net, uncertainty, arguments, **settings)
    return {"seconds": time.perf_counter() - start, **row}


def all_groups(sample_steps: int) -> dict[str, dict[str, Callable[[], Row]]]:
    rsome = partial(by_peer, "rsome", "rsome_aro", partial(cases.ieee33, "aro", 10, 3))
    return {
        **{group: {name: partial(planned, load) for name, load in of.items()} for group, of in cases.GROUPS.items()},
        "peers": {
            "PyPSA tsso": partial(by_peer, "pypsa", "pypsa_tsso", partial(cases.ieee33, "tsso")),
            "PyPSA history, 33-bus": partial(by_peer, "pypsa", "pypsa_tsso", partial(cases.ieee33, "history")),
            "RSOME aro 10 3, sites merged": partial(rsome, merged=True),
            "RSOME aro 10 3, sites apart": partial(rsome, merged=False),
        },
        "year": {
            "a year by validate_plan": throughput.year_by_validate_plan,
            "a year by run_timeseries": partial(throughput.year_by_run_timeseries, sample_steps),
        },
        "large": {"validate_plan on two steps of 5,479 buses": throughput.two_steps_of_a_large_net},
        "hosting": {
            "PV on SimBench MV rural": throughput.hosting,
            "PV on SimBench MV rural, to 1.1 pu": partial(throughput.hosting, max_vm_pu=1.1),
            "flexible PV on SimBench MV rural, to 1.1 pu": partial(
                throughput.hosting, max_vm_pu=1.1, max_curtailment_percent=3
            ),
            "load on SimBench MV rural, to 1.1 pu": partial(throughput.hosting, kind="load", max_vm_pu=1.1),
            "PV on SimBench MV rural, with tap control": partial(
                throughput.hosting, with_taps=True, max_vm_pu=1.1, max_loading_percent=110
            ),
        },
        "outage_checks": {
            "check_outages on SimBench MV semiurban": partial(throughput.outages, cases.network_plan),
            "check_outages on mv_oberrhein": partial(throughput.outages, cases.oberrhein),
        },
        "batch": {
            "SimBench LV batch, one worker": partial(throughput.batch, 1),
            "SimBench LV batch, two workers": partial(throughput.batch, 2),
        },
        "demo": {"pp-derplan demo": throughput.demo},
    }


def measured(measure: Callable[[], Row]) -> Row:
    try:
        row = measure()
    except Exception as error:
        row = {"status": "failed", "note": f"{type(error).__name__}: {error}"}
    peak = max(resource.getrusage(whose).ru_maxrss for whose in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    # macOS counts in bytes, and Linux in KiB.
    return row | {"peak_mb": peak * (1 if sys.platform == "darwin" else 1024) / 1e6}


def in_fresh_process(group: str, name: str, sample_steps: int) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "row.json"
        command = [sys.executable, __file__, group, f"--child={name}", f"--out={path}", f"--sample={sample_steps}"]
        try:
            ended = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S.get(group))
        except subprocess.TimeoutExpired:
            return {"status": "stopped", "note": f"No answer within {PATIENCE_S[group]} s"}
        if path.exists():
            return json.loads(path.read_text())
    last_words = "".join(ended.stderr.strip().splitlines()[-1:])
    return {"status": "failed", "note": f"The process ended with status {ended.returncode}. {last_words}"}


def table_lines(chosen: list[tuple[str, str]], sample_steps: int) -> Iterator[str]:
    yield _line([heading for heading, _ in COLUMNS.values()])
    yield _line(["---" if form == "{}" else "---:" for _, form in COLUMNS.values()])
    for group, name in chosen:
        row = {"case": name, **in_fresh_process(group, name, sample_steps)}
        yield _line([form.format(row[key]) if key in row else "" for key, (_, form) in COLUMNS.items()])


def _line(cells: list[str]) -> str:
    return "| " + " | ".join(" ".join(cell.replace("|", "\\|").split()) for cell in cells) + " |"


def main() -> None:
    names = list(all_groups(0))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(names)}; by default all")
    parser.add_argument("--only", default="", metavar="TEXT", help="run only the cases whose names contain this")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the table to this file too")
    parser.add_argument(
        "--sample", type=int, default=300, metavar="STEPS", help="for run_timeseries (default 300; the year has 8784)"
    )
    parser.add_argument("--child", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := [group for group in given.groups if group not in names]:
        parser.error(f"There is no group {unknown[0]!r}. Use any of: {', '.join(names)}.")
    if given.sample < 1:
        parser.error("--sample takes at least one step.")
    groups = all_groups(given.sample)
    if given.child:
        given.out.write_text(json.dumps(measured(groups[given.groups[0]][given.child])))
        return

    text = given.only.casefold()
    chosen = [(group, name) for group in given.groups or names for name in groups[group] if text in name.casefold()]
    if not chosen:
        parser.error(f"No case in those groups has {given.only!r} in its name.")
    table = ""
    for line in table_lines(chosen, given.sample):
        print(line, flush=True)
        table += line + "\n"
        if given.out:
            given.out.write_text(table, encoding="utf-8")


if __name__ == "__main__":
    main()
