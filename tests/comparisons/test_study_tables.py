"""The expected values are worked out by hand; the helper module states the case."""

import pytest

import pp_derplan as dp
from pp_derplan import plotting
from pp_derplan.batch import rows
from pp_derplan.comparisons.held_out import seen_and_unseen
from tests.batch.batch_helpers import OPTIONS, PV_COST, STEP_COST, tiny_days, tiny_net, tiny_profiles

SERIAL = {**OPTIONS, "workers": 1}


def cost(pv_mw, imported_mw_steps):
    return pv_mw * PV_COST + imported_mw_steps * STEP_COST


def heights(axes):
    return [bar.get_height() for bar in axes.patches]


def assert_drawn(figure, tmp_path):
    figure.savefig(tmp_path / "figure.png")
    assert all("(" in axes.get_ylabel() for axes in figure.axes)
    assert figure.axes[-1].get_xlabel()


@pytest.fixture(scope="module")
def methods():
    return dp.compare_methods(tiny_net(), tiny_days(), budgets=[4, 0], **SERIAL)


def test_methods_deviate_from_perfect_information(methods, tmp_path):
    assert methods.index.tolist() == ["perfect", "tsso", "sro", "aro 0", "aro 4", "arso 0", "arso 4"]
    assert methods.pv_deviation_mw.tolist() == pytest.approx([0, 0, 2, 1, 2, 1, 2], abs=1e-6)
    assert methods.cost.tolist() == pytest.approx([cost(1, 6)] * 2 + [cost(3, 6)] + [cost(2, 4), cost(3, 6)] * 2)
    assert methods.pv_buses["sro"] == [1]
    assert methods.plan["aro 4"].load().options["pv_budget"] == 4

    figure = plotting.plot_methods(methods.drop("tsso"))
    assert heights(figure.axes[0]) == pytest.approx([1, 2, 1, 2, 1, 2])
    assert_drawn(figure, tmp_path)


@pytest.mark.long
def test_history_is_compared_on_request():
    # The one day that tsso is given has 3 MW, and the other two have 1 MW.
    profiles = tiny_profiles([3, 1, 1])
    days = dp.make_uncertainty(profiles, days={"2024-06-01": 1})
    table = dp.compare_methods(tiny_net(), days, ["history", "sro"], **SERIAL | {"hold_to_history": True})
    assert table.pv_mw.tolist() == pytest.approx([3, 1, 3])
    assert table.history_cost.tolist() == pytest.approx([cost(3, 10 / 3), cost(1, 14 / 3), cost(3, 10 / 3)])
    assert table.cost_basis["sro"] == "if every day had all loads high and the sun low"
    unseen = tiny_profiles([1, 1], start="2025-06-01")
    regret = dp.measure_regret(tiny_net(), days, [0], ["history", "tsso"], unseen=unseen, **SERIAL).regret
    assert regret.tolist() == pytest.approx([0, 0, 2 * PV_COST], abs=1)


def test_a_failed_plan_keeps_its_row(monkeypatch, tmp_path):
    def failing(net, data, **options):
        if options["method"] == "sro":
            raise MemoryError("too large")
        return dp.run_plan(net, data, **options)

    monkeypatch.setattr(rows, "run_plan", failing)
    with pytest.warns(dp.PlanningWarning, match="1 of the study's 2 rows failed"):
        table = dp.compare_methods(tiny_net(), tiny_days(), ["sro"], **SERIAL)
    assert table.reason.tolist() == ["", "MemoryError: too large"]
    assert_drawn(plotting.plot_methods(table), tmp_path)


@pytest.mark.long
def test_a_sweep_prices_robustness(tmp_path):
    # The adversary raises the two night steps first. A third MW of PV pays only once it raises both sunny ones.
    table = dp.sweep_budgets(tiny_net(), tiny_days(), **SERIAL)
    assert table.index.tolist() == [0, 1, 2, 3, 4]
    assert table.cost.tolist() == pytest.approx([cost(2, 4), cost(2, 5), cost(2, 6), cost(2, 7), cost(3, 6)])
    assert table.expected_cost.tolist() == pytest.approx([cost(2, 5)] * 4 + [cost(3, 4)])
    assert table.robustness_cost[4] == pytest.approx(PV_COST - STEP_COST)

    figure = plotting.plot_budgets(table)
    assert figure.axes[2].lines[0].get_ydata() == pytest.approx([2, 2, 2, 2, 3])
    assert_drawn(figure, tmp_path)


def test_a_sweep_holds_a_budget_that_is_given_or_varies_the_joint_one():
    held = dp.sweep_budgets(tiny_net(), tiny_days(), [1], "aro", pv_budget=3, **SERIAL).plan[1].load().options
    assert (held["load_budget"], held["pv_budget"]) == (1, 3)
    joint = dp.sweep_budgets(tiny_net(n_loads=2), tiny_days([1, 3], [1, 3]), [1], joint=True, **SERIAL)
    assert joint.cost[1] == pytest.approx(cost(4, 9))


@pytest.mark.long
def test_the_autonomy_curve_ends_where_the_sun_does(methods, tmp_path):
    # Of 16 MW-steps of demand, 1, 2 and 3 MW of PV serve 4, 6 and 8.
    table = dp.autonomy_curve(tiny_net(), tiny_days(), [10, 37.5, 60, 90], plans=methods, **SERIAL)
    curve = table[table.on_curve]
    assert curve.status.tolist() == ["optimal"] * 3 + ["unreachable"] * 2
    assert curve.autonomy_percent.iloc[:3].tolist() == pytest.approx([25, 25, 37.5])
    assert curve.cost.iloc[:3].tolist() == pytest.approx([cost(1, 6), cost(1, 6), cost(2, 5)])
    assert "most attainable" in curve.reason["90 %"]
    assert table.loc["sro", ["autonomy_percent", "cost"]].tolist() == pytest.approx([50, cost(3, 4)])

    figure = plotting.plot_autonomy(table)
    points = {line.get_label(): line.get_xydata()[0] for line in figure.axes[0].lines}
    assert points["ARO 0"] == pytest.approx([37.5, 2 * PV_COST])
    assert_drawn(figure, tmp_path)


def test_the_autonomy_curve_plans_the_methods_itself():
    table = dp.autonomy_curve(tiny_net(), tiny_days(), [0], ["arso"], [0], **SERIAL)
    assert table.cost["arso 0"] == pytest.approx(cost(2, 5))


@pytest.mark.long
def test_each_customer_is_planned_alone(tmp_path):
    net = tiny_net(n_loads=2)
    dp.create_storage_candidate(net, 2, max_p_mw=10, max_e_mwh=100, capex_per_mwh=1e6)
    table = dp.compare_customers(net, tiny_days([1, 3], [2, 6]), [0, 1], ["sro"], **SERIAL)
    assert table.index.droplevel("name").unique().tolist() == [(0, "pv"), (1, "pv"), (1, "pv and storage")]
    assert table.pv_mw.tolist() == pytest.approx([1, 3, 2, 6, 2, 6])
    assert table.pv_deviation_mw[1, "pv", "sro"] == pytest.approx(4)
    assert table.cost[0, "pv", "sro"] == pytest.approx(cost(3, 6))
    assert table.pv_buses[1, "pv", "sro"] == [2]
    assert net.load.in_service.all()

    figure = plotting.plot_customers(table)
    assert heights(figure.axes[2]) == pytest.approx([2, 6, 2, 6])
    assert_drawn(figure, tmp_path)


@pytest.mark.long
def test_regret_turns_with_load_growth(tmp_path):
    unseen = tiny_profiles([2, 2], start="2025-06-01")
    table = dp.measure_regret(tiny_net(), tiny_days(), [0, 50], ["tsso", "sro"], unseen=unseen, **SERIAL)
    assert table.pv_mw.tolist() == pytest.approx([2, 1, 3, 3, 1, 3])
    expected = [0, cost(1, 6) - cost(2, 4), PV_COST, 0, cost(1, 10) - cost(3, 6), 0]
    assert table.regret.tolist() == pytest.approx(expected, abs=1)

    figure = plotting.plot_regret(table)
    assert heights(figure.axes[0])[1] == pytest.approx(100 * PV_COST / cost(2, 4))
    assert_drawn(figure, tmp_path)


def test_regret_holds_every_plan_to_the_limits_that_ac_needs_in_hindsight():
    net = tiny_net()
    net.ext_grid["max_p_mw"] = 2.0
    net.line["r_ohm_per_km"] = 4.0
    unseen = tiny_profiles([2, 2], start="2025-06-01")
    table = dp.measure_regret(net, tiny_days([1, 1]), [0], ["tsso"], unseen=unseen, **{**SERIAL, "enforce_ac": True})
    # Importing 2 MW loses 4 Ω × (2 MW / 20 kV)² = 0.04 MW, which is shed in the half of the year that is night.
    assert table.unserved_mwh.tolist() == pytest.approx([0.04 * 4380] * 2, rel=0.2)


def test_plans_do_not_see_the_week_that_is_held_back():
    table = dp.measure_regret(tiny_net(), tiny_profiles([1] * 7 + [2] * 7), [0], ["sro"], max_unseen_days=2, **SERIAL)
    assert table.pv_mw.tolist() == pytest.approx([2, 1])


def test_unseen_days_are_spread_over_the_weeks_held_back():
    seen, unseen = seen_and_unseen(tiny_profiles([1] * 28), None, 2)
    assert seen.dates.day.tolist() == [*range(1, 8), *range(15, 22)]
    assert unseen.dates.day.tolist() == [11, 25]
    with pytest.warns(dp.PlanningWarning, match="2 of the unseen days are also in data"):
        seen_and_unseen(tiny_days(), tiny_profiles([1] * 3), None)
    # Method "history" also sees the days that are not representative.
    with pytest.warns(dp.PlanningWarning, match="3 of the unseen days are also in data"):
        seen_and_unseen(dp.make_uncertainty(tiny_profiles([1] * 3), 1), tiny_profiles([1] * 3), None)


@pytest.mark.parametrize(
    ("study", "arguments", "message"),
    [
        (dp.compare_methods, {"methods": ["arzo"], "budgets": [1], "gapp": 1}, r"(?s)2 problems.*'arzo'.*'gap'"),
        (dp.compare_methods, {"method": "aro"}, "methods="),
        (dp.compare_methods, {"budgets": [0.5]}, "whole numbers"),
        (dp.compare_methods, {"joint_budget": 3}, "fix every budget"),
        (dp.sweep_budgets, {"method": "tsso"}, "has no budget"),
        (dp.sweep_budgets, {"budgets": [-1]}, "numbers from 0"),
        (dp.autonomy_curve, {"levels_percent": [120]}, "from 0 to 100"),
        (dp.autonomy_curve, {"plans": {"a": 1}}, "table of compare_methods"),
        (dp.compare_customers, {"loads": [7]}, "no load in service"),
        (dp.measure_regret, {}, "no days to hold back"),
    ],
)
def test_bad_arguments_are_refused_before_solving(study, arguments, message):
    with pytest.raises(dp.InputError, match=message):
        study(tiny_net(), tiny_days(), **arguments)


def test_a_plot_refuses_another_studys_table(methods):
    with pytest.raises(dp.InputError, match="not a table of sweep_budgets"):
        plotting.plot_budgets(methods)
