"""Real worker processes. Each takes seconds to start, so each test shows several things."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import psutil
import pytest

import pp_derplan as dp
from tests.batch.batch_helpers import OPTIONS, STEP_COST, crashing_case, tiny_case, tiny_days, tiny_net

pytestmark = pytest.mark.long
dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

SCRIPT = """
import pp_derplan as dp
from tests.batch.batch_helpers import tiny_case

print("started")
dp.run_plans([tiny_case("a")], out="out")
"""


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    # With no failure allowed, Dask gives up a job at its worker's first death, and the second try is the batch's.
    with (
        # By default a LocalCluster drops for good a worker that is down 15 s after a death, even from a later one.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "allowed_failures": 0},
            local_directory=str(tmp_path_factory.mktemp("dask")),
            memory_limit=0,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def variants():
    return tiny_case("a").vary(method=["tsso", "sro", "aro"])


def assert_as_serial(table):
    serial = dp.run_plans(variants(), workers=1).drop(columns=["runtime_s", "plan"])
    pd.testing.assert_frame_equal(table.loc[serial.index, serial.columns], serial)


def test_a_script_needs_no_guard_and_another_process_reuses_its_results(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2]), "PYTHONHASHSEED": "7"}
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
    )
    assert done.stdout == "started\n"
    assert "leaked" not in done.stderr
    assert dp.run_plans([tiny_case("a")], out=tmp_path / "out").reused["a"]


def test_a_case_that_kills_local_workers_costs_only_itself():
    locked = dp.Case.lazy("locked", lambda: (tiny_net(), tiny_days()), solver=threading.Lock())
    with pytest.warns(dp.PlanningWarning, match="2 of 5 cases failed"):
        table = dp.run_plans([crashing_case("fatal"), locked, *variants()], workers=2)
    assert "worker died" in table.reason["fatal"]
    assert "cannot be sent" in table.reason["locked"]
    assert_as_serial(table)
    assert not [child for child in psutil.Process().children() if "LokyProcess" in " ".join(child.cmdline())]


@pytest.mark.exhaustive
def test_dask_gives_the_serial_plans_though_workers_die_midway(client, tmp_path):
    first, *others = variants()
    cases = [first, crashing_case("once", tmp_path / "died"), crashing_case("fatal"), *others]
    with pytest.warns(dp.PlanningWarning, match="1 of 5 cases failed"):
        table = dp.run_plans(cases, client=client, out=tmp_path / "out")
    assert (tmp_path / "died").exists()
    assert table.plan["once"].load().pv.p_mw.sum() == pytest.approx(1)
    assert "worker died" in table.reason["fatal"]
    assert_as_serial(table)


def test_a_study_runs_at_a_schedulers_address(client):
    client.wait_for_workers(2, timeout=120)
    table = dp.sweep_budgets(tiny_net(), tiny_days(), [0, 1, 4], client=client.scheduler.address, **OPTIONS)
    assert table.pv_mw.tolist() == pytest.approx([2, 2, 3])
    assert table.cost[1] - table.cost[0] == pytest.approx(STEP_COST)
