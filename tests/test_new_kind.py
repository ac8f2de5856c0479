"""The manual's wind turbine is added to a copy of the package, as the page says, and goes through all of it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
CHECKS = """
import numpy as np
import pandapower as pp

# Each MW of wind yields 0.3 × 8760 MWh at 100 − 10, and of PV 0.175 × 8760 MWh at 100. Both pay, so both are built.
assert (plan.status, plan.wind.p_mw.tolist(), plan.pv.p_mw.tolist()) == ("optimal", [0.5], [0.2])
investment = 0.5 * 1.5e6 * 0.05 / (1 - 1.05**-20) + 0.2 * 9e5 * 0.05 / (1 - 1.05**-25)
assert np.isclose(plan.cost, investment + 8760 * (100 * 0.6 * 3.715 - 90 * 0.5 * 0.3 - 100 * 0.2 * 0.175))
written = net.sgen.loc[applied.sgen, ["type", "p_mw", "derplan"]]
assert written.values.tolist() == [["PV", 0.2, "pv 0"], ["WP", 0.5, "wind 0"]]
assert "0.5 MW of wind turbines at bus 17" in open("report.html", encoding="utf-8").read()

dp.attach_operation(net, plan, profiles)
for controller in net.controller.object:
    controller.time_step(net, 0)
pp.runpp(net, numba=False)
assert validation.ok and abs(validation.steps.min_vm_pu.iloc[0] - net.res_bus.vm_pu.min()) < 1e-6
assert net.sgen.p_mw.round(6).tolist() == [0, 0.2]
assert np.isclose(dp.evaluate_plan(net, dp.Design(wind={17: 0.1}), profiles).capex, 150_000)
"""


def test_one_file_and_one_line_add_a_kind(tmp_path):
    page = (ROOT / "docs" / "how-to" / "new-kind.md").read_text(encoding="utf-8")
    module, line, use = re.findall(r"^```py\n(.*?)^```", page, flags=re.DOTALL | re.MULTILINE)
    resources = shutil.copytree(ROOT / "pp_derplan", tmp_path / "pp_derplan") / "resources"
    (resources / "wind.py").write_text(module, encoding="utf-8")
    sites = resources / "sites.py"
    sites.write_text(re.sub(r"_MODULES = .*\n", line, sites.read_text(encoding="utf-8")), encoding="utf-8")
    (tmp_path / "use.py").write_text(use + CHECKS, encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "use.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
