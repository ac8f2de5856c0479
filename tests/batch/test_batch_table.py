import csv
import io

import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import pp_derplan as dp
from pp_derplan.batch.workers import Workers
from tests.batch.batch_helpers import OPTIONS, PV_COST, STEP_COST, tiny_case, tiny_days, tiny_net


def test_rows_hold_the_sizes_costs_and_savings_of_each_method():
    table = dp.run_plans(tiny_case("a", enforce_ac=True).vary(method=["tsso", "sro"]), workers=1)
    assert table.index.tolist() == ["a, method=tsso", "a, method=sro"]
    assert table.pv_mw.tolist() == pytest.approx([1, 3])
    assert table.baseline_cost.tolist() == pytest.approx([8 * STEP_COST, 12 * STEP_COST])
    assert table.saving.tolist() == pytest.approx([2 * STEP_COST - PV_COST, 3 * (2 * STEP_COST - PV_COST)])
    assert table.holds_in_ac.tolist() == [True, True]
    assert table.plan["a, method=sro"].load().pv.bus.tolist() == [1]


def test_the_baseline_of_an_autonomy_target_has_no_target():
    table = dp.run_plans([tiny_case("a", min_autonomy_percent=50)], workers=1)
    assert table.saving["a"] == pytest.approx(4 * STEP_COST - 3 * PV_COST)


@pytest.mark.long
def test_variants_load_their_study_once_and_become_columns():
    loads = []

    def load():
        loads.append(1)
        return tiny_net(), tiny_days(), {**OPTIONS, "load_budget": 3}

    table = dp.run_plans(dp.Case.lazy("a", load).vary(load_budget=[0, 4], max_pv_sites=[1, 0]), workers=1)
    assert len(loads) == 1
    assert table[["load_budget", "max_pv_sites"]].to_numpy().tolist() == [[0, 1], [0, 0], [4, 1], [4, 0]]
    assert table.pv_mw.tolist() == pytest.approx([2, 0, 3, 0])


def test_a_case_keeps_the_net_as_it_was():
    net = tiny_net()
    case = dp.Case("a", net, tiny_days(), "tsso", **OPTIONS)
    net.pv_candidate["max_p_mw"] = 0.25
    assert dp.run_plans([case], workers=1).pv_mw["a"] == pytest.approx(1)


def test_bad_cases_cost_only_their_rows(tmp_path):
    no_candidates = tiny_net()
    del no_candidates["pv_candidate"]
    cases = [
        dp.Case.lazy("missing", (tmp_path / "nothing.json").read_text),
        dp.Case.lazy("half", tiny_net),
        dp.Case("empty", no_candidates, tiny_days()),
        tiny_case("misspelt", gapp=1),
        tiny_case("good"),
    ]
    with pytest.warns(dp.PlanningWarning, match="4 of 5 cases failed"):
        table = dp.run_plans(cases, workers=1, out=tmp_path / "out")
    assert table.status.tolist() == ["failed"] * 4 + ["optimal"]
    for reason, words in zip(table.reason, ["nothing.json", "(net, data)", "no candidates", "'gap'"], strict=False):
        assert words in reason


def test_shedding_shows_in_its_row():
    net = tiny_net()
    net.ext_grid["max_p_mw"] = 2.0
    row = dp.run_plans([dp.Case("a", net, tiny_days(), "sro", **OPTIONS)], workers=1).loc["a"]
    assert (row.unserved_mwh, row.baseline_unserved_mwh) == pytest.approx((8760 / 2, 8760))
    assert "sheds load" in row.warnings


@pytest.mark.long
def test_any_name_gets_its_own_file_and_stays_text(tmp_path):
    names = ["../up", "=1+1", "Feeder", "feeder", "ü" * 300]
    cases = [tiny_case(name, max_pv_sites=0) for name in names]
    table = dp.run_plans(cases, workers=1, out=tmp_path / "out")
    assert table.index.tolist() == names
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert len({path.name.lower() for path in (tmp_path / "out" / "plans").iterdir()}) == len(names)
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out" / "summary.csv").read_text("utf-8-sig"))))
    assert rows[1]["case"] == "'=1+1"
    assert dp.Plan.from_json(tmp_path / "out" / "plans" / rows[1]["plan"]).cost == pytest.approx(8 * STEP_COST)


def test_the_bar_counts_the_cases(capsys):
    dp.run_plans([tiny_case("a", max_pv_sites=0)], workers=1, progress=True)
    assert "1/1" in capsys.readouterr().err


def test_a_job_has_one_thread():
    table = dp.run_plans([tiny_case("a", threads=8, max_pv_sites=0)], workers=1)
    assert table.plan["a"].load().options["threads"] == 1
    with Workers(1, None, False) as team:
        pools = pd.DataFrame(dict(team.run([("pools", threadpool_info)]))["pools"].value)
    assert (pools.num_threads == 1).all()


def test_bad_arguments_are_listed_together():
    case = tiny_case("a")
    with pytest.raises(dp.InputError, match=r"(?s)2 cases are named 'a'.*workers is 0.*Both workers and client"):
        dp.run_plans([case, case], workers=0, client=object())
    with pytest.raises(dp.InputError, match="flat list"):
        dp.run_plans([[case]])
    with pytest.raises(dp.InputError, match="client is a int"):
        dp.run_plans([case], client=3)
    with pytest.raises(dp.InputError, match="vary: method is 'aro'"):
        case.vary(method="aro")
