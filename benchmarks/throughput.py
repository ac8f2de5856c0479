"""The cases that measure more than one plan: validation in AC, hosting capacity, a batch of grids, and the demo."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cases
import numpy as np
import pandas as pd
from pandapower.control import DiscreteTapControl
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_derplan as dp

#: The cells of a line of the table, by the keys of ``run.COLUMNS``. Any may be missing.
Row = dict[str, Any]

LV_GRIDS = [f"1-LV-{grid}--1-sw" for grid in ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")]
_VERDICTS = {None: "not checked", True: "holds", False: "FAILS"}


def plan_row(plan: dp.Plan) -> Row:
    return {
        "cost": plan.cost,
        "gap": plan.gap,
        "status": plan.status,
        "ac": _VERDICTS[plan.holds_in_ac],
        "corrected": len(plan.corrections),
        "note": f"Sheds {plan.unserved_mwh:,.4g} MWh a year" if plan.unserved_mwh else "",
    }


def year_by_validate_plan() -> Row:
    """Operation and AC, for the plan and for nothing built."""
    net, profiles, arguments = cases.ieee33()
    plan = dp.run_plan(net, profiles, **arguments)
    start = time.perf_counter()
    year = dp.validate_plan(net, plan, profiles)
    return {
        "seconds": time.perf_counter() - start,
        "ac": _VERDICTS[year.ok],
        "note": f"{len(year.steps):,} steps, operation included; lowest voltage {year.min_vm_pu:.5f} pu",
    }


def year_by_run_timeseries(sample_steps: int) -> Row:
    """AC alone, of the same operation. The time of consecutive steps from the year's start is scaled to the year."""
    net, profiles, arguments = cases.ieee33()
    plan = dp.run_plan(net, profiles, **arguments)
    expected_vm_pu = dp.validate_plan(net, plan, profiles).steps.min_vm_pu.to_numpy()
    steps = dp.attach_operation(net, plan, profiles)
    sample = steps[:sample_steps]
    logged = [("res_bus", "vm_pu"), ("res_line", "loading_percent")]
    # What only the first call costs must not be scaled up with the rest.
    OutputWriter(net, steps[:2], output_path=None, log_variables=logged.copy())
    run_timeseries(net, steps[:2], verbose=False)
    writer = OutputWriter(net, sample, output_path=None, log_variables=logged.copy())
    start = time.perf_counter()
    run_timeseries(net, sample, verbose=False)
    seconds = time.perf_counter() - start
    difference = np.abs(writer.output["res_bus.vm_pu"].to_numpy().min(axis=1) - expected_vm_pu[: len(sample)]).max()
    scaled = f"Extrapolated from {len(sample):,} of " if len(sample) < len(steps) else ""
    return {
        "seconds": seconds * len(steps) / len(sample),
        "note": f"{scaled}{len(steps):,} steps; lowest voltages within {difference:.0e} pu of validate_plan's",
    }


def two_steps_of_a_large_net() -> Row:
    """What reading, compiling and confirming a net cost, whatever the length of the history."""
    import simbench

    net = simbench.get_simbench_net("1-MVLV-rural-all-0-sw")
    steps = pd.date_range("2024-01-08", periods=2, freq="12h", tz="UTC")
    load_mw = pd.DataFrame(np.outer([0.3, 0.8], net.load.p_mw), steps, net.load.index)
    profiles = dp.Profiles(load_mw, pd.Series([0, 0.6], steps), 100)
    start, cpu_start = time.perf_counter(), time.process_time()
    checked = dp.validate_plan(net, dp.Design(pv={int(net.load.bus.iloc[100]): 0.01}), profiles)
    return {
        "seconds": time.perf_counter() - start,
        "ac": _VERDICTS[checked.ok],
        "note": f"{time.process_time() - cpu_start:.1f} s of CPU; lowest voltage {checked.min_vm_pu:.5f} pu",
    }


def hosting(with_taps: bool = False, **arguments: Any) -> Row:
    """Every bus, over a year of quarter-hours."""
    net, profiles, _ = cases.simbench_grid("1-MV-rural--2-sw", 1)
    if with_taps:
        net.trafo["tap_changer_type"] = "Ratio"
        for trafo in net.trafo.index:
            DiscreteTapControl(net, trafo, 1.015, 1.035)
    start, cpu_start = time.perf_counter(), time.process_time()
    p_mw = dp.hosting_capacity(net, profiles, **arguments).p_mw
    return {
        "seconds": time.perf_counter() - start,
        "note": f"{time.process_time() - cpu_start:.1f} s of CPU; {len(p_mw)} buses and {len(profiles.index):,} steps; "
        f"median {p_mw.median():.3g} MW, and nothing at {(p_mw == 0).sum()} buses",
    }


def outages(study: Callable[[], cases.Study]) -> Row:
    """With nothing built."""
    net, profiles, _ = study()
    start, cpu_start = time.perf_counter(), time.process_time()
    table = dp.check_outages(net, profiles)
    return {
        "seconds": time.perf_counter() - start,
        "note": f"{time.process_time() - cpu_start:.1f} s of CPU; {len(profiles.index):,} steps; "
        f"{(~table.ok).sum()} of {(~table.stub).sum()} outages fail, and {table.stub.sum()} are stubs",
    }


def batch(workers: int, codes: Sequence[str] = LV_GRIDS) -> Row:
    """Each grid is loaded, and its year reduced to representative days, before the clock starts."""
    studies = []
    for code in codes:
        net, profiles, arguments = cases.simbench_grid(code, 0.02)
        studies.append(dp.Case(code, net, dp.make_uncertainty(profiles), **arguments))
    start = time.perf_counter()
    table = dp.run_plans(studies, workers=workers, progress=False)
    seconds = time.perf_counter() - start
    failures = [f"{name}: {reason}" for name, reason in table.reason.items() if reason]
    return {
        "seconds": seconds,
        "cost": float(table.cost.sum()),
        "gap": float(table.gap.max()),
        "status": ", ".join(f"{count} {status}" for status, count in table.status.value_counts().items()),
        "ac": f"{table.holds_in_ac.sum()} of {len(table)} hold",
        "corrected": sum(len(plan.load().corrections) for plan in table.plan.dropna()),
        "note": " ".join(["The summed cost and the largest gap.", *failures]),
    }


def demo() -> Row:
    """The whole command as a user waits for it, imports and report included."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "demo"
        start = time.perf_counter()
        ended = subprocess.run(
            [sys.executable, "-m", "pp_derplan", "demo", "--out", out], capture_output=True, text=True
        )
        seconds = time.perf_counter() - start
        if not (out / "plan.json").exists():
            raise RuntimeError(ended.stderr.strip()[-300:])
        row = plan_row(dp.Plan.from_json(out / "plan.json"))
    return row | {"seconds": seconds, "note": f"The whole command; exit status {ended.returncode}"}
