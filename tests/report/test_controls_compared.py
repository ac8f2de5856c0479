import pytest

import pp_derplan as dp
from tests.assessment.checking_helpers import IDEAL, history, line_net
from tests.report.report_helpers import amounts


def study():
    """On one of two days, 6 MWh can be bought at 50 and used at 250. The load that needs them comes unannounced."""
    net = line_net(r_ohm=0, x_ohm=0.001)
    terms = {"lifetime_years": 1, "soc_percent": 0, **IDEAL}
    dp.create_storage_candidate(net, 1, max_p_mw=1, max_e_mwh=6, capex_per_mwh=1000, **terms)
    dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1000, lifetime_years=1)
    profiles = history([0, 0, 0, 0, 0, 0.5, 0, 1], sun=[0, 0, 0, 0, 0, 0.5, 0, 0], price=[50, 250, 250, 250])
    plan = dp.run_plan(net, profiles, "history", discount_rate_percent=0, threads=1)
    return net, plan, profiles


@pytest.mark.long
def test_the_table_by_hand_and_against_evaluations():
    net, plan, profiles = study()
    evaluations = {name: dp.evaluate_plan(net, plan, profiles, control=name) for name in ("foresight", "forecast")}
    table = dp.compare_controls(net, plan, evaluations["foresight"])
    assert table.index.tolist() == ["foresight", "forecast", "self_consumption"]
    assert table.battery_earnings["foresight"] == pytest.approx(6 * 200 * 365 / 2)
    assert table.break_even_percent.tolist() == pytest.approx([100 * 6000 / (6 * 200 * 365 / 2)] * 3)
    # The sun leaves nothing over to store.
    assert table.kept_percent[["foresight", "self_consumption"]].tolist() == pytest.approx([100, 0], abs=1e-4)
    assert table.savings[list(evaluations)].tolist() == pytest.approx([own.savings for own in evaluations.values()])
    other_way = dp.compare_controls(net, plan, evaluations["forecast"], "forecast")
    assert other_way.to_numpy() == pytest.approx(table[:2].to_numpy(), abs=1e-3)


def surprise(tmp_path, has_pv=False, **arguments):
    """The report on a battery that takes 1 MW off a peak which no earlier day hints at."""
    net = line_net(r_ohm=0, x_ohm=0.001)
    dp.create_storage_candidate(net, 1, max_p_mw=1, max_e_mwh=6, capex_per_mwh=15_000, lifetime_years=1, **IDEAL)
    if has_pv:
        dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1000, lifetime_years=1)
    profiles = history([3, *[0.5] * 7])
    plan = dp.run_plan(net, profiles, "history", discount_rate_percent=0, peak_price_per_mw=100_000, threads=1)
    dp.write_report(tmp_path / "report.html", net, plan, alternatives=False, **arguments)
    return (tmp_path / "report.html").read_text(encoding="utf-8").replace("\N{NO-BREAK SPACE}", " ")


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("pp_derplan.report.pictures.images", lambda evidence: [])


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.long
def test_the_report_warns_of_what_pays_only_with_foresight(tmp_path):
    """The battery starts half full, so it takes at most 0.5 MW off: 50,000 of the ideal 100,000, for 90,000."""
    page = surprise(tmp_path)
    assert "The plan pays only with foresight." in page
    (lost,) = amounts(r"the plan loses ([\d,]+) a year. With foresight it saves 10,000 a year", page)
    (kept_percent,) = amounts(r"earn (\d+) % of the ideal, and break even at 90 %", page)
    assert lost >= 40_000 and kept_percent == pytest.approx((90_000 - lost) / 1000, abs=0.51)


@pytest.mark.long
@pytest.mark.usefixtures("no_pictures")
def test_the_batteries_are_judged_apart_from_the_pv_and_the_comparison_can_be_left_out(tmp_path):
    page = surprise(tmp_path, has_pv=True)
    assert "The batteries pay only with foresight." in page and "The plan pays only" not in page
    assert "by forecast" not in surprise(tmp_path, controls=False).lower()
    with pytest.raises(dp.InputError, match="compare_controls"):
        surprise(tmp_path, controls="forecast")
