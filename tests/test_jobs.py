"""Each job's page is followed as a reader would, and its table of results is true."""

import re
import shlex
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from tests.cli.cli_helpers import cli
from tests.test_docs import JOBS, examples

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

#: The pages round costs to three figures or more, and two plans within the gap of 0.1 % may differ by as much.
COST = 0.003
#: The cost is flat around the best sizes.
SIZE = 0.1
#: For the pages that state no figure of another remedy. Pricing those takes longer than all the rest.
QUICKER = "--skip-alternatives"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(job, *run_options):
    """Runs the page's commands and its Python. Returns the figures of its answer by row, and the Python's names."""
    page = JOBS / f"{job}.md"
    for line in examples(page, "sh")[0].splitlines():
        program, *arguments = shlex.split(line)
        result = cli(*arguments, *(run_options if arguments[0] == "run" else ()))
        assert (program, result.exit_code) == ("pp-derplan", 0), result.output
    names = {}
    for example in examples(page):
        exec(example, names)
    rows = re.findall(r"^\| (.+?) \| ([\d,. |]+) \|$", page.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return {label: [float(cell.replace(",", "")) for cell in cells.split("|")] for label, cells in rows}, names


def series(path):
    return pd.read_csv(path, index_col=0, parse_dates=True).squeeze("columns")


@pytest.mark.long
def test_village():
    stated, _ = follow("village")
    plan = dp.Plan.from_json("village/results/plan.json")
    remedies = pd.read_csv("village/results/alternatives.csv", index_col=0).loc[["plan", "PV", "nothing built"]]
    roofs = pd.read_csv("village/roofs.csv", index_col="bus_name")
    large = roofs.loc[["School", "Dairy farm", "Bakery"]]
    assert stated == {
        "PV, kW": pytest.approx([1000 * plan.pv.p_mw.sum(), 1000 * large.max_p_mw.sum(), 0]),
        "Battery, kWh": pytest.approx([1000 * plan.storage.max_e_mwh.sum(), 0, 0], rel=SIZE),
        "To invest, EUR": pytest.approx(remedies.capex.tolist(), rel=SIZE / 2),
        "Yearly cost with the investment, EUR": pytest.approx(remedies.yearly_cost.tolist(), rel=COST),
    }
    assert remedies.capex["PV"] == pytest.approx((large.max_p_mw * large.capex_per_mw + 1500).sum())
    bus_names = pp.from_json("village/net.json").bus.name
    assert set(bus_names[plan.pv.bus]) == {*large.index, "High Street 3", "Mill Road 2"}
    assert bus_names[plan.storage.bus].tolist() == ["Station"]


@pytest.mark.long
def test_factory():
    stated, names = follow("factory", QUICKER)
    plan = dp.Plan.from_json("factory/results/plan.json")
    table = pd.read_csv("factory/results/evaluation.csv", index_col=0)
    table.insert(1, "offer", names["evaluation"].table["plan"])
    assert stated == {
        "PV, kW": pytest.approx([1000 * plan.pv.p_mw.sum(), 300, 0]),
        "Battery, kWh": pytest.approx([1000 * plan.storage.max_e_mwh.sum(), 400, 0], rel=SIZE),
        "Highest import, kW": pytest.approx((1000 * table.loc["peak_mw"]).tolist(), rel=SIZE / 5),
        "Demand charge, EUR a year": pytest.approx(table.loc["peak_cost"].tolist(), rel=SIZE / 5),
        "Yearly cost with the investment, EUR": pytest.approx(table.loc["yearly_cost"].tolist(), rel=COST),
    }
    meter_kw, price = series("factory/meter.csv"), series("factory/price.csv")
    bill = 8760 * (meter_kw / 1000 * (price + 50)).mean() + 120 * meter_kw.max()
    assert table.loc["yearly_cost", "nothing built"] == pytest.approx(bill)


@pytest.mark.long
def test_operator():
    stated, _ = follow("operator", QUICKER)
    plan = dp.Plan.from_json("operator/results/plan.json")
    nets = [pp.from_json(f"operator/{name}") for name in ("results/net.json", "net.json")]
    assert plan.storage.empty and plan.unserved_mwh == 0
    twins = nets[0].line[nets[0].line.parallel == 2]
    assert twins.name.tolist() == ["Line 2-3", "Line 3-8"]

    def lowest_vm_pu(net, share_of_peak):
        net.load["scaling"] = 1.4 * share_of_peak
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu.min()

    capex = 80_000 * twins.length_km.sum()
    n_hours = int(stated["Hours past a limit"][1])
    assert stated == {
        "New cable, km": pytest.approx([twins.length_km.sum(), 0]),
        "To invest, EUR": pytest.approx([capex, 0]),
        "Investment a year, EUR": pytest.approx([capex * 0.05 / (1 - 1.05**-40), 0], rel=COST),
        "Lowest voltage, pu": [round(lowest_vm_pu(net, 1), 3) for net in nets],
        "Hours past a limit": [0, n_hours],
    }
    # All loads share one shape, so the hours past the limit are those of the highest load.
    shape = series("operator/substation.csv").sort_values(ascending=False)
    last_broken, first_kept = shape.iloc[n_hours - 1 : n_hours + 1] / shape.max()
    assert lowest_vm_pu(nets[1], last_broken) < 0.95 <= min(lowest_vm_pu(nets[1], first_kept), lowest_vm_pu(nets[0], 1))


@pytest.mark.long
def test_hosting():
    stated, _ = follow("hosting")
    folders = ("pv", "absorbing", "load")
    tables = [pd.read_csv(f"hosting/{name}/hosting_capacity.csv", index_col="bus_name") for name in folders]
    buses = ("Station", "Mill Road 3", "Dairy farm")
    sizes_mw = [tables[0].p_mw, tables[0].flexible_p_mw, tables[1].p_mw, tables[2].p_mw]
    assert stated == {bus: [round(1000 * mw[bus]) for mw in sizes_mw] for bus in buses}
    assert tables[0].element[list(buses)].tolist() == ["trafo", "bus", "bus"]

    farm, net = tables[0].loc["Dairy farm"], pp.from_json("hosting/net.json")
    pp.create_sgen(net, farm.bus, farm.p_mw)
    net.sgen["scaling"] = series("hosting/pv.csv")[farm.time]
    net.load["scaling"] = series("hosting/meters.csv").loc[farm.time].to_numpy() / 1000 / net.load.p_mw
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[farm.bus] == pytest.approx(1.03, abs=1e-6)


def test_every_job_that_init_offers_has_a_page_and_a_test():
    pages = {page.stem for page in JOBS.glob("*.md")}
    assert set(re.findall(r"^ {4}(\w+)  ", cli("init", "--help").stdout, flags=re.MULTILINE)) == {"ieee33", *pages}
    assert {f"test_{job}" for job in pages} <= set(globals())


def test_init_names_the_jobs_for_an_unknown_one_and_writes_nothing():
    result = cli("init", "study", "--job", "town")
    assert result.exit_code == 2 and "'village'" in result.stderr
    assert not Path("study").exists()
