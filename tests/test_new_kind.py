"""The manual's two kinds are added to a copy of the package, as the page says, and go through all of it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pp_derplan.model.template import compile_statement

ROOT = Path(__file__).parents[1]
CHECKS = """
import copy
import json
from pathlib import Path

import numpy as np
from pandapower.timeseries import OutputWriter, run_timeseries
from typer.testing import CliRunner

from pp_derplan.cli.app import app


def highest_pu(q_mvar):
    trial = copy.deepcopy(net)
    pp.create_sgen(trial, 1, 4)
    pp.create_shunt(trial, 1, q_mvar)
    pp.runpp(trial, numba=False)
    return trial.res_bus.vm_pu.max()


# Each MW of wind yields 0.5 × 8760 MWh at 100 − 10, which pays. Its full output needs three steps of the reactor.
assert highest_pu(0.8) > 1.03 > highest_pu(1.2)
assert (plan.status, plan.wind.p_mw.round(9).tolist(), plan.reactor.q_mvar.tolist()) == ("optimal", [4], [1.2])
investment = 4 * 1.5e6 * 0.05 / (1 - 1.05**-20) + 1.2 * 3e4 * 0.05 / (1 - 1.05**-30)
assert np.isclose(plan.cost, investment + 8760 * (100 * 0.5 - 90 * 4 * 0.5))
assert "A reactor is taken to absorb any share of its size." in plan.notes
assert dp.run_plan(net, profiles, "aro", gap=1e-5).reactor.q_mvar.tolist() == [1.2]
assert np.isclose(dp.evaluate_plan(net, dp.Design(wind={1: 0.1}, reactor={1: 0.4}), profiles).capex, 162_000)
assert dp.to_pyomo(net, profiles, "deterministic").investment.reactor.n_steps[0, "q_mvar"].is_integer()

pp.to_json(net, "net.json")
plan.to_json("plan.json")
plan = dp.Plan.from_json("plan.json")
assert dp.plotting.plot_feeder(net, plan).axes[0].get_title().endswith("1.2 Mvar of reactors and 4 MW of wind")
dp.write_geojson("plan.geojson", net, plan)
assert json.loads(Path("plan.geojson").read_text())["features"][0]["properties"]["q_mvar"] == 1.2

applied = dp.apply_plan(net, plan)
assert net.ward.loc[applied.ward, ["qz_mvar", "derplan"]].values.tolist() == [[1.2, "reactor 0"]]
assert net.sgen.loc[applied.sgen, ["type", "p_mw", "derplan"]].round(9).values.tolist() == [["WP", 4, "wind 0"]]
validation = dp.validate_plan(net, plan, profiles)
steps = dp.attach_operation(net, plan, profiles)
writer = OutputWriter(net, steps, log_variables=[("res_bus", "vm_pu")])
run_timeseries(net, steps, verbose=False, numba=False)
assert validation.ok and np.allclose(writer.output["res_bus.vm_pu"].max(axis=1), validation.steps.max_vm_pu, 0, 1e-7)
dp.apply_plan(net, dp.Design())
assert net.ward.empty and net.sgen.empty and net.controller.empty

net = pp.from_json("net.json")
del net["wind_candidate"], net["reactor_candidate"]
pp.create_sgen(net, 1, 4)
pp.to_json(net, "net.json")
pd.DataFrame({0: 0.5}, times.rename("time")).to_csv("loads.csv")
Path("study.toml").write_text('''format_version = 1
net.file = "net.json"
profiles.load_table = { file = "loads.csv", unit = "MW" }
plan.curtailment_price_per_mwh = 100
[[reactor_candidates]]
buses = [1]
max_q_mvar = 2
capex_per_mvar = 30_000
step_mvar = 0.4
''')
done = CliRunner().invoke(app, ["run", "study.toml", "--out", "results"], catch_exceptions=False)
assert done.exit_code == 0, done.output
assert pd.read_csv("results/reactor_sites.csv").q_mvar.tolist() == [1.2]
assert "1.2 Mvar of shunt reactors at bus 1" in Path("results/report.html").read_text("utf-8")
"""


@pytest.mark.exhaustive
def test_one_file_and_one_line_add_a_kind(tmp_path):
    page = (ROOT / "docs" / "how-to" / "new-kind.md").read_text(encoding="utf-8")
    reactor, wind, line, use = re.findall(r"^```py\n(.*?)^```", page, flags=re.DOTALL | re.MULTILINE)
    resources = shutil.copytree(ROOT / "pp_derplan", tmp_path / "pp_derplan") / "resources"
    (resources / "reactor.py").write_text(reactor, encoding="utf-8")
    (resources / "wind.py").write_text(wind, encoding="utf-8")
    sites = resources / "sites.py"
    sites.write_text(re.sub(r"_MODULES = .*\n", line, sites.read_text(encoding="utf-8")), encoding="utf-8")
    (tmp_path / "use.py").write_text(use + CHECKS, encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "use.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_only_its_file_the_registry_and_the_public_names_know_of_the_capacitor():
    sources = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "pp_derplan").rglob("*.py")}
    as_code = r"capacitor_|[.\"']capacitor\b|Capacitor\b"
    knowing = {name for name, text in sources.items() if re.search(as_code, text)}
    assert knowing == {"capacitor.py", "sites.py", "_api.py"}


@pytest.mark.parametrize(
    ("name", "part", "message"),
    [
        ("on", lambda b: pyo.Var(b.steps, within=pyo.Binary), "on is binary or integer"),
        ("position", lambda b: pyo.Var(b.steps, within=pyo.NonNegativeIntegers), "position is binary or integer"),
        ("size.modules", lambda b: pyo.Var(within=pyo.Integers), "size.modules is binary or integer"),
        ("size.capped", lambda b: pyo.Var(bounds=(0, 2)), "size.capped cannot have bounds"),
        ("daily", lambda b: pyo.Var(), "daily must have one value for each step"),
        ("one_step", lambda b: pyo.SOSConstraint(var=b.used, sos=1), "one_step is of the type SOSConstraint"),
        ("aim", lambda b: pyo.Objective(expr=b.used[0]), "aim is of the type Objective"),
        ("band", lambda b: pyo.Constraint(expr=(0, b.used[0] - b.used[1], 1)), "band has two sides"),
        ("again", lambda b: pyo.Constraint(expr=b.used[0] <= 5), "again is a second bound"),
        ("q", lambda b: pyo.Expression(b.steps, rule=lambda b, t: -b.size.p), "q has a term without a decision"),
        ("cost", lambda b: pyo.Expression(expr=b.used[0] * b.used[1]), "is not linear"),
    ],
)
def test_what_a_statement_cannot_do_is_refused_by_name(name, part, message):
    def trial(b, step_hours):
        b.size.p = pyo.Var()
        b.used = pyo.Var(b.steps, within=pyo.NonNegativeReals)
        b.installed = pyo.Constraint(b.steps, rule=lambda b, t: b.used[t] <= b.size.p)
        (b.size if name.startswith("size.") else b).add_component(name.removeprefix("size."), part(b))

    with pytest.raises(NotImplementedError, match=f"trial: .*{message}"):
        compile_statement(trial, 2, 12)
