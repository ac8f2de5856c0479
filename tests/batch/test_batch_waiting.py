"""A batch neither waits nor lingers without an end."""

import os
import signal
import subprocess
import sys
from concurrent.futures import Future
from pathlib import Path

import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.batch import dask_pool, local_pool
from tests.batch.batch_helpers import tiny_case

#: With nothing on the path there is no pgrep either.
WITHOUT_PSUTIL = """
import sys
sys.modules["psutil"] = None
from pp_derplan.batch.workers import Workers

def job():
    import signal
    return int(signal.getsignal(signal.SIGINT))

with Workers(2, None, False) as team:
    print([result.value for _, result in team.run([("a", job)])])
"""


@pytest.mark.long
def test_a_finished_batch_exits_with_no_means_to_kill_its_workers():
    command, root = [sys.executable, "-c", WITHOUT_PSUTIL], Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, env=os.environ | {"PATH": ""}, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, f"[{signal.SIG_IGN:d}]\n", "")


def test_the_local_pool_waits_in_short_turns_so_that_windows_sees_ctrl_c(monkeypatch):
    timeouts, wait = [], local_pool.wait

    def counted(futures, timeout=None, return_when=None):
        timeouts.append(timeout)
        if len(timeouts) == 3:
            raise KeyboardInterrupt
        return wait(futures, 0, return_when)

    monkeypatch.setattr(local_pool, "wait", counted)
    with pytest.raises(KeyboardInterrupt):
        local_pool.LocalPool(1).wait([Future()])
    assert max(timeouts) <= 1


@pytest.fixture
def deserted(monkeypatch):
    """A client of a cluster without workers."""
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(dask_pool, "_WAIT_S", 0.01)
    monkeypatch.setattr(dask_pool, "_WARN_AFTER_S", 0)
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, processes=False, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_without_workers_is_named_and_then_given_up(deserted, tmp_path):
    dp.run_plans([tiny_case("done")], workers=1, out=tmp_path)
    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.no-workers-timeout": "200ms"}),
        pytest.warns(dp.PlanningWarning, match="has no worker"),
        pytest.raises(dp.PlanningError, match=r"no worker for 0\.2 s"),
    ):
        dp.run_plans([tiny_case("done"), tiny_case("open")], client=deserted, out=tmp_path)
    assert pd.read_csv(tmp_path / "summary.csv").status.tolist() == ["optimal", "pending"]


def test_a_worker_that_comes_after_the_warning_does_the_work(deserted, monkeypatch):
    monkeypatch.setattr(dask_pool, "warn", lambda _: deserted.cluster.scale(1))
    assert dp.run_plans([tiny_case("a")], client=deserted).pv_mw["a"] == pytest.approx(1)


@pytest.mark.parametrize("end", ["close", "cancel"])
def test_a_batch_that_the_cluster_drops_ends_with_an_error(deserted, end, monkeypatch):
    def cancel():
        deserted.cancel([pytest.importorskip("distributed").Future(key, deserted) for key in list(deserted.futures)])

    monkeypatch.setattr(dask_pool, "warn", lambda _: deserted.close() if end == "close" else cancel())
    with pytest.raises(dp.PlanningError, match="dropped the batch"):
        dp.run_plans([tiny_case("a")], client=deserted)
