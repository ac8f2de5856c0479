"""Switching and new lines among the remedies, in batches and in the model that is handed out."""

import pytest

import pp_derplan as dp
from tests.plan.ring_helpers import OPTIONS, history, offer_shortcut, planned, ring

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


@pytest.mark.long
def test_switching_and_new_lines_are_remedies_of_their_own():
    """Only line 1 may be opened, which takes the new line: 30,400 over 40 years. A twin of line 0 costs 90,000."""
    net = ring()
    dp.offer_switching(net, switches=[1], capex=400)
    offer_shortcut(net)
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=90_000)
    table = dp.compare_remedies(net, history(), workers=1, **OPTIONS)
    assert table.capex.to_dict() == {
        "nothing": 0,
        "lines": 90_000,
        "switching": 0,
        "new lines": 30_400,
        "best mix": 30_400,
    }
    assert table.loc["best mix", ["switched", "new_lines", "new_line_km"]].tolist() == [1, 1, 1.5]
    assert table.cost["best mix"] == pytest.approx(760)


@pytest.mark.long
def test_a_meshed_net_keeps_its_switching_with_nothing_built():
    """It can only be opened at line 3, after which line 0 needs its twin."""
    net = ring(meshed=True)
    dp.offer_switching(net, switches=[3], capex=400)
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=90_000)
    with pytest.warns(dp.PlanningWarning, match="every row has switching on offer"):
        table = dp.compare_remedies(net, history(), workers=1, **OPTIONS)
    assert table.capex.to_dict() == {"nothing": 400, "lines": 90_400, "best mix": 90_400}
    assert table.unserved_mwh["nothing"] > 0 == table.unserved_mwh["lines"]


@pytest.mark.long
def test_a_meshed_net_gets_its_report_on_its_own_days(tmp_path):
    net = ring(meshed=True)
    dp.offer_switching(net, switches=[2], capex=400)
    planned(net).to_json(tmp_path / "plan.json")
    dp.write_report(tmp_path / "report.html", net, dp.Plan.from_json(tmp_path / "plan.json"))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Open switch 2 to make the net radial." in page and "is the net with switch 2 opened" in page


def test_the_extensive_form_refuses_to_choose_a_switching():
    net = ring()
    dp.offer_switching(net)
    offer_shortcut(net)
    with pytest.raises(dp.InputError, match=r"cannot choose among net\.switching_offer and net\.line_candidate"):
        dp.to_pyomo(net, history(), "history")


@pytest.mark.long
def test_a_batch_saves_against_todays_switching_and_plans_again_when_an_offer_changes(tmp_path):
    net = ring()
    dp.offer_switching(net, switches=[2, 3], capex=400)
    for capex in (400, 500):
        net.switching_offer["capex"] = capex
        case = dp.Case("ring", net, history(), method="history", discount_rate_percent=0)
        row = dp.run_plans([case], out=tmp_path, workers=1).loc["ring"]
        assert (row.switched, row.capex, row.reused) == (2, 2 * capex, False)
        assert row.baseline_unserved_mwh > 0 == row.unserved_mwh
