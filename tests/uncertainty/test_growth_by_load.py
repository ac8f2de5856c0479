"""Three loads of 1, 2 and 4 MW, of which the last has no profile. PV never pays, so a cost is the energy's."""

import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import run_timeseries

import pp_derplan as dp
from pp_derplan.operation.operator import feeder_for
from pp_derplan.operation.waiting import flexible_feeder
from pp_derplan.options import ALL_METHODS, Options
from pp_derplan.uncertainty.storage import from_dict, to_dict, values_of

FACTORS = {0: 4, 2: -1}
GROWTH = (0, 10, 20)
EXPECTED_MW = 1 * 1.4 + 2 * 1.1 + 4 * 0.9
PER_MW = 8760 * 100
TIMES = pd.date_range("2024-01-01", periods=4, freq="12h")


@pytest.fixture
def net():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 0.01, 0, max_i_ka=1)
    pp.create_loads(net, [1, 1, 1], [1, 2, 4])
    dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1e9)
    return net


@pytest.fixture
def profiles():
    return dp.Profiles(pd.DataFrame({0: 1.0, 1: 2.0}, TIMES), 0.1, 100)


def growing(profiles, factors=FACTORS):
    return dp.make_uncertainty(profiles, load_growth_percent=GROWTH, load_growth_factors=factors)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_each_method_plans_for_each_loads_own_growth(net, profiles, method):
    plan = dp.run_plan(net, growing(profiles), method)
    # The worst case has the first two loads at their high growth, and the shrinking one at its low.
    expected_mw = 1.8 + 2.4 + 4 if method in ("sro", "aro", "arso") else EXPECTED_MW
    assert plan.cost == pytest.approx(expected_mw * PER_MW)
    assert method == "tsso" or plan.history_cost == pytest.approx(EXPECTED_MW * PER_MW)


def test_a_saved_plan_keeps_its_factors_and_is_checked_with_them(net, profiles, tmp_path):
    dp.run_plan(net, growing(profiles), "deterministic").to_json(tmp_path / "plan.json")
    plan = dp.Plan.from_json(tmp_path / "plan.json")
    assert plan.uncertainty.load_growth_factors == FACTORS
    assert "4 for load 0; -1 for load 2; 1 for all others" in repr(plan)

    own = dp.validate_plan(net, plan, profiles, load_growth_percent=20)
    assert own.dispatch["load_p_mw"].iloc[0].tolist() == pytest.approx([1.8, 2.4, 3.2])
    alike = dp.validate_plan(net, plan, profiles, load_growth_percent=20, load_growth_factors={})
    assert alike.dispatch["load_p_mw"].iloc[0].tolist() == pytest.approx([1.2, 2.4, 4.8])


def test_a_flexible_loads_peak_is_found_again_from_the_grown_days_of_a_saved_plan(net, profiles):
    dp.create_flexible_loads(net, [0, 2], max_delay_hours=12)
    feeder = flexible_feeder(net, feeder_for(net, Options()), from_dict(to_dict(growing(profiles))))
    assert feeder.loads.flexible_peak_mw.tolist() == pytest.approx([1, 0, 4])


def test_both_sides_of_an_evaluation_grow_by_load(net, profiles):
    evaluation = dp.evaluate_plan(
        net, dp.Design(pv={1: 1}), profiles, load_growth_percent=50, load_growth_factors={1: 1, "default": 0}
    )
    assert evaluation.table.loc["import_mwh"].tolist() == pytest.approx([7.9 * 8760, 8 * 8760])


def test_factors_that_say_nothing_leave_no_trace(profiles):
    plain = values_of(dp.make_uncertainty(profiles, load_growth_percent=GROWTH))
    assert values_of(growing(profiles, {0: 1, "default": 1})) == plain != values_of(growing(profiles))
    assert "load_growth_factors" not in plain


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        ([1, 2], "a factor by load"),
        ({"School": 2}, "'School' names no load"),
        ({0: "2"}, "finite number"),
        ({0: -6}, "growth of -120 %"),
        ({9: 2}, "the net lacks: 9"),
    ],
)
def test_bad_factors_are_refused(net, profiles, factors, words):
    with pytest.raises(dp.InputError, match=words):
        dp.run_plan(net, growing(profiles, factors))


def test_factors_without_growth_are_pointed_out(profiles):
    with pytest.warns(dp.PlanningWarning, match="no load grows"):
        dp.make_uncertainty(profiles, load_growth_factors=FACTORS)


def charger():
    """In another year and at a finer step: 10 kW on Monday evenings, and 20 kW on Tuesday evenings."""
    return pd.Series([0, 0, 0, 0.01, 0, 0, 0, 0.02], pd.date_range("2022-01-03", periods=8, freq="6h"))


def test_new_loads_are_ordinary_loads_that_a_time_series_replays(net, profiles):
    new, extended = dp.create_new_loads(net, profiles, [1, 0], charger(), count=[10, 5], power_factor=0.8, name="cars")

    assert net.load.loc[new, ["bus", "name"]].to_numpy().tolist() == [[1, "cars"], [0, "cars"]]
    assert profiles.load_p_mw.shape == (4, 2)
    assert extended.load_p_mw.sum(axis=1).tolist() == pytest.approx([3, 3, 3, 3.15, 3, 3, 3, 3.3])
    steps = dp.attach_operation(net, dp.Design(), extended)
    run_timeseries(net, [steps[3]], verbose=False, numba=False)
    assert net.res_load.loc[new[0]].tolist() == pytest.approx([0.1, 0.075])


def test_new_loads_can_be_sized_by_their_peak(net, profiles):
    (new,), extended = dp.create_new_loads(net, profiles, 1, charger(), peak_mw=3)
    assert extended.load_p_mw[new].iloc[[3, 7]].tolist() == pytest.approx([1.5, 3])


def test_bad_new_loads_leave_the_net_as_it_was(net, profiles):
    with pytest.raises(dp.InputError) as caught:
        dp.create_new_loads(net, profiles, [1, 7], charger(), count=[1], power_factor=0)
    assert [problem.split()[0] for problem in caught.value.problems] == ["buses:", "count", "power_factor"]
    with pytest.raises(dp.InputError, match="never above 0"):
        dp.create_new_loads(net, profiles, 1, -charger())
    assert len(net.load) == 3
