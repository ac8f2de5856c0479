"""Each job's page is followed as a reader would, and its table of results is true."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.cli import starter
from pp_derplan.cli.starter_data import StarterData
from tests.cli.cli_helpers import cli
from tests.test_docs import JOBS, examples

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

#: The pages round costs to three figures or more, and two plans within the gap of 0.1 % may differ by as much.
COST = 0.003
#: The cost is flat around the best sizes.
SIZE = 0.1
#: For the pages that state no figure of another remedy. Pricing those takes longer than all the rest.
QUICKER = "--skip-alternatives"
NO_CASES = "--skip-cases"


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


@pytest.mark.exhaustive
def test_village():
    stated, _ = follow("village", NO_CASES)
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
    stated, names = follow("factory", QUICKER, NO_CASES)
    plan = dp.Plan.from_json("factory/results/plan.json")
    controls = pd.read_csv("factory/results/controls.csv", index_col=0).loc[["forecast", "foresight"]]
    meter_kw, price = series("factory/meter.csv"), series("factory/price.csv")
    bill = 8760 * (meter_kw / 1000 * (price + 50)).mean() + 120 * meter_kw.max()
    assert stated == {
        "Highest import, kW": pytest.approx([*(1000 * controls.peak_mw), meter_kw.max()], rel=SIZE / 2),
        "Yearly cost with the investment, EUR": pytest.approx([*controls.yearly_cost, bill], rel=2 * COST),
    }
    assert plan.pv.p_mw.sum() == pytest.approx(0.5) and plan.storage.max_e_mwh.sum() == pytest.approx(
        0.23, rel=2 * SIZE
    )
    assert controls.kept_percent["forecast"] > 80 and controls.break_even_percent["forecast"] < 50
    billed = pd.read_csv("factory/results/evaluation.csv", index_col=0).loc["yearly_cost"]
    assert billed[["plan", "nothing built"]].tolist() == pytest.approx([controls.yearly_cost["forecast"], bill])
    assert names["evaluation"].yearly_cost / plan.cost == pytest.approx(1.1, abs=0.02)


def loading_without_the_northern_head(net, growth_percent):
    """By ``runpp`` in the hour of most load, with the northern ring closed and any battery idle."""
    stations_mw = pd.read_csv("operator/stations.csv", index_col=0)
    peak_mw = stations_mw.loc[stations_mw.sum(axis=1).idxmax()].to_numpy()
    net.load["scaling"] = (1 + growth_percent / 100) * peak_mw / net.load.p_mw
    net.line["in_service"] = net.line.name != "Substation-Northgate"
    net.switch.loc[net.switch.name == "Hospital-Orchard", "closed"] = True
    pp.runpp(net, numba=False)
    return net.res_line.loading_percent.max()


@pytest.mark.long
def test_operator():
    # Planning has operated every hour of each stage already.
    stated, _ = follow("operator", QUICKER, NO_CASES, "--skip-history")
    pathway = dp.Pathway.from_json("operator/results/pathway.json")
    today = pp.from_json("operator/net.json")
    nets = [pp.from_json(f"operator/results/net-{stage}.json") for stage in ("2027", "2031", "2038-low", "2038-high")]
    twins = [net.line[net.line.parallel == 2] for net in nets]
    assert stated == {
        "Load growth, %": [plan.uncertainty.load_growth_percent[1] for plan in pathway.plans],
        "New cable, km": pytest.approx([lines.length_km.sum() for lines in twins]),
        "To invest, EUR": pytest.approx(pathway.spending.capex.tolist(), rel=SIZE / 2),
    }
    assert twins[-1].name.tolist() == ["Substation-Market", "Market-Hospital"]
    assert nets[0].switch.name[~nets[0].switch.closed].tolist() == ["Hospital-Harbour", "Hospital-Orchard"]
    assert [len(net.storage) for net in nets] == [0, 1, 1, 1]
    assert pathway.cost < pathway.baselines["at_once"] / 2

    # Each measure is needed: today's net fails in 2027, the switched one in 2031, and only the twins carry 80 % more.
    cases = [(today, 0), (today, 15), (nets[0], 15), (nets[0], 30), (nets[3], 80)]
    assert [loading_without_the_northern_head(*case) <= 100 for case in cases] == [True, False, True, False, True]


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
    offered = re.findall(r"^ {4}([\w-]+)  .*?(?:\(or (\w+)\))?$", cli("init", "--help").stdout, flags=re.MULTILINE)
    assert {other_name or name for name, other_name in offered} == {"ieee33", *pages}
    assert {f"test_{job}" for job in pages} <= set(globals())


@pytest.mark.parametrize("names", [("site", "factory"), ("community", "village"), ("network-plan", "operator")])
def test_both_names_of_a_job_write_the_same_study(names, monkeypatch):
    # The year of data is most of the work, and the tests of the pages read it.
    no_data = replace(starter._STARTERS[names[1]], make_data=lambda: StarterData(pp.create_empty_network(), {}))
    monkeypatch.setitem(starter._STARTERS, names[1], no_data)
    assert [cli("init", name, "--job", name).exit_code for name in names] == [0, 0]
    one, other = ({path.name: path.read_bytes() for path in Path(name).iterdir()} for name in names)
    assert "study.toml" in one and one == other


@pytest.mark.exhaustive
def test_the_operators_simbench_study_can_be_planned():
    pytest.importorskip("simbench")
    Path("study.toml").write_text(examples(JOBS / "operator.md", "toml")[0].replace("# select_days", "select_days"))
    study = dp.read_study("study.toml")
    assert study.profiles.load_p_mw.shape == (14 * 24, 122) and list(study.pathway["stages"]) == [2027, 2035, 2045]


def test_init_names_the_jobs_for_an_unknown_one_and_writes_nothing():
    result = cli("init", "study", "--job", "town")
    assert result.exit_code == 2 and "'village'" in result.stderr
    assert not Path("study").exists()
