"""Operation without foresight."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.operation.control.forecaster import Forecaster
from tests.assessment.checking_helpers import IDEAL, history, line_net, replay, site

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
CONTROLS = ["forecast", "self_consumption"]
#: 2 % of the line's 1 kA at 20 kV.
RATING_MW = 0.02 * 20 * 3**0.5


def lossless_net():
    return line_net(r_ohm=0, x_ohm=0.001)


def battery(max_p_mw, max_e_mwh, **columns):
    return site(max_p_mw=max_p_mw, max_e_mwh=max_e_mwh, capex_per_mwh=0, **columns)


def random_series(seed, n_days, timezone=None):
    """Hourly load, sun and prices, each with a daily shape and noise."""
    random, index = np.random.default_rng(seed), pd.date_range("2024-06-25", periods=24 * n_days, freq="h", tz=timezone)
    day = np.maximum(np.sin((index.hour.to_numpy() - 6) / 12 * np.pi), 0)
    return pd.DataFrame(
        {
            "load": 0.3 + 0.4 * np.roll(day, 4) + 0.2 * random.random(len(index)),
            "sun": day * random.random(n_days).repeat(24),
            "price": 100 + 60 * np.roll(day, 7) + 40 * random.random(len(index)),
        },
        index,
    )


def profiles_of(series, **others):
    return dp.Profiles({0: series.load}, series.sun, series.price, export_price_per_mwh=20, **others)


def random_design(**options):
    storage = pd.concat([battery(0.2, 0.8, op_cost_per_mwh=3), battery(0.1, 0.2, soc_percent=30)], ignore_index=True)
    return dp.Design(site(p_mw=1.5, capex_per_mw=0), storage, **options)


def test_self_consumption_by_hand():
    """From 3 MWh it covers half of the night. It stores 6 of the day's 12 MWh of surplus, and covers the evening."""
    design = dp.Design(site(p_mw=4, capex_per_mw=0), battery(2, 6, **IDEAL))
    evaluation = dp.evaluate_plan(lossless_net(), design, history(export_price_per_mwh=10), control="self_consumption")
    assert evaluation.dispatch["storage_p_mw"][0].tolist() == pytest.approx([-0.5, 1, 0, -1])
    assert evaluation.dispatch["storage_e_mwh"][0].tolist() == pytest.approx([0, 6, 6, 0])
    assert evaluation.stored_energy_cost == pytest.approx(365 * 3 * 100)
    assert evaluation.operating_cost == pytest.approx(365 * (3 * 100 - 6 * 10 + 3 * 100))
    assert "controlled for self-consumption" in repr(evaluation)


def test_batteries_share_by_their_power_and_no_load_waits():
    """The first takes 0.75 MW until it is full, and the second then takes what it can."""
    net = lossless_net()
    dp.create_flexible_loads(net, [0], max_delay_hours=12, max_p_mw=3)
    storage = pd.concat([battery(1.5, 5, **IDEAL, soc_percent=0), battery(0.5, 50, **IDEAL, soc_percent=0)])
    design = dp.Design({1: 4}, storage.reset_index(drop=True))
    dispatch = dp.validate_plan(net, design, history(), control="self_consumption").dispatch
    assert dispatch["storage_p_mw"].to_numpy()[1:3] == pytest.approx(np.array([[0.75, 0.25], [0.5 / 6, 0.5]]))
    assert dispatch["flexible_p_mw"][0].tolist() == [1] * 4


def test_a_forecast_earns_the_whole_spread_of_days_that_repeat():
    design = dp.Design(storage=battery(1, 6, **IDEAL, soc_percent=0))
    profiles = history([1] * 40, price=[50, 100, 200, 100])
    evaluation = dp.evaluate_plan(lossless_net(), design, profiles, control="forecast")
    assert evaluation.operating_savings == pytest.approx(365 * 6 * (200 - 50))


@pytest.mark.parametrize("control", CONTROLS)
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long)])
def test_a_schedule_keeps_to_the_physics_and_is_billed_as_it_is(control, seed):
    net, series = lossless_net(), random_series(seed, 5)
    dp.create_flexible_loads(net, [0], max_delay_hours=3, share_percent=30, max_p_mw=0.5, min_p_mw=0.05)
    design = random_design(peak_price_per_mw=50_000, max_export_percent=30)
    evaluation = dp.evaluate_plan(net, design, profiles_of(series), control=control)
    dispatch = evaluation.dispatch
    assert dispatch.columns.equals(dp.validate_plan(net, design, profiles_of(series[:24])).dispatch.columns)
    p_mw, e_mwh = dispatch["storage_p_mw"], dispatch["storage_e_mwh"]
    start_mwh = np.array([0.4, 0.06])
    gained = 0.95 * p_mw.clip(lower=0) + p_mw.clip(upper=0) / 0.95
    assert e_mwh.to_numpy() == pytest.approx(start_mwh + gained.cumsum().to_numpy(), abs=1e-9)
    assert (p_mw.abs() <= np.array([0.2, 0.1]) + 1e-9).all(axis=None)
    assert ((e_mwh / [0.8, 0.2] - 0.5).abs() <= 0.4 + 1e-9).all(axis=None)

    asked, drawn, backlog = 0.3 * series.load, dispatch["flexible_p_mw"][0], dispatch["flexible_backlog_mwh"][0]
    assert backlog.tolist() == pytest.approx((asked - drawn).cumsum().tolist(), abs=1e-9)
    assert backlog.between(-1e-9, asked.rolling(3, min_periods=1).sum() + 1e-9).all()
    assert drawn.between(0.05 - 1e-9, 0.5 + 1e-9).all() and backlog.any() == (control == "forecast")
    assert dispatch["demand_mw"].tolist() == pytest.approx(series.load.tolist())

    meter = 0.7 * series.load + drawn + p_mw.sum(axis=1) - dispatch["pv_p_mw"][0]
    assert meter.min() >= -0.3 * 1.5 - 1e-7
    energy = (meter.clip(lower=0) * series.price + meter.clip(upper=0) * 20 - 3 * p_mw[0].clip(upper=0)).sum()
    energy += (start_mwh.sum() - e_mwh.iloc[-1].sum() + backlog.iloc[-1]) * series.price.mean()
    assert evaluation.operating_cost == pytest.approx(energy * 365 / 5 + 50_000 * meter.max())


def actions(series, plan, control="forecast"):
    """With all that a controller minds: a demand charge, a feed-in cap, a flexible load and a line that binds."""
    net = line_net(max_i_ka=0.026)
    dp.create_flexible_loads(net, [0], max_delay_hours=4, share_percent=20)
    dispatch = dp.validate_plan(net, plan, profiles_of(series), control=control).dispatch
    return dispatch[["storage_p_mw", "flexible_p_mw", "pv_p_mw", "import_mw"]].to_numpy()


def looks_ahead(now, control="forecast", plan=None):
    """Whether other data after an hour changes what is done up to it. Prices change where they are not yet known."""
    plan = plan or random_design(peak_price_per_mw=9000, peak_period="month", max_export_percent=40)
    series, other = random_series(0, 6), random_series(1, 6) * [1.3, 0.9, 2]
    published = 24 * (now // 24 + 1 + (now % 24 >= 13))
    changed = series.copy()
    changed.iloc[now + 1 :, :2] = other.iloc[now + 1 :, :2]
    changed.iloc[published:, 2] = other.iloc[published:, 2]
    first, second = (actions(each, plan, control) for each in (series, changed))
    assert abs(first - second)[now + 1 :].max() > 0.01
    return abs(first - second)[: now + 1].max() > 1e-7


@pytest.mark.parametrize(
    "now",
    [24 * 3 + 12, *(pytest.param(now, marks=pytest.mark.long) for now in (0, 24 * 2 + 13, 24 * 4 + 10))],
)
def test_a_forecast_knows_nothing_of_later_steps(now):
    assert not looks_ahead(now)


@pytest.mark.long
def test_nor_does_self_consumption_or_a_forecast_with_planned_peaks():
    net = line_net()
    dp.create_storage_candidate(net, 1, max_p_mw=0.3, max_e_mwh=1, capex_per_mwh=1000)
    dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1000)
    plan = dp.run_plan(net, profiles_of(random_series(0, 6)), "history", peak_price_per_mw=90_000, threads=1)
    assert not looks_ahead(24 * 4 + 9, plan=plan)
    assert not looks_ahead(24 * 4 + 9, "self_consumption")


@pytest.mark.long
def test_that_test_finds_a_planted_leak(monkeypatch):
    honest = Forecaster.scenarios

    def peeking(self, horizon, net_mw, generation_mw):
        scenarios = honest(self, horizon, net_mw, generation_mw)
        scenarios.rows[:], scenarios.added_mw[:] = self.in_history(horizon)[:, None], 0
        return scenarios

    with monkeypatch.context() as patch:
        patch.setattr(Forecaster, "scenarios", peeking)
        assert looks_ahead(24 * 3 + 12)
    monkeypatch.setattr(Forecaster, "priced", Forecaster.in_history)
    assert any(looks_ahead(24 * day + 12) for day in (2, 3, 1))


def test_prices_are_published_by_the_users_clocks():
    """The history is in standard time, where a summer day's 13:00 is step 12, and its midnight step 23."""
    index = pd.date_range("2024-06-25", periods=72, freq="h", tz="Etc/GMT-1").tz_convert("Europe/Berlin")
    forecaster = Forecaster(dp.Profiles({0: pd.Series(1.0, index)}))
    assert [forecaster.priced(np.arange(now, now + 48)).max() for now in (11, 12)] == [22, 46]


@pytest.mark.parametrize("is_planned", [True, False])
def test_a_forecast_shaves_a_peak_that_repeats(is_planned):
    """6 MWh take 1 MW off the 3 MW. The target lies a tenth of the battery's power above the plan's peak."""
    net, profiles = lossless_net(), history([1, 1, 3, 1] * 40)
    dp.create_storage_candidate(net, 1, max_p_mw=1, max_e_mwh=6, capex_per_mwh=1, **IDEAL)
    options = {"peak_price_per_mw": 10_000, "peak_period": "month"}
    plan = dp.run_plan(net, profiles, "history", **options) if is_planned else dp.Design(storage={1: (1, 6)}, **options)
    evaluation = dp.evaluate_plan(net, plan, profiles, control="forecast")
    assert 2 - 1e-6 <= evaluation.peaks.plan["2024-07"].item() <= 2.1 + 1e-6
    assert any("no plan gives a peak" in note for note in evaluation.notes) != is_planned


def test_a_forecast_minds_the_times_and_the_least_demand_of_a_charge():
    """Only the afternoon is billed, and for at least 2.5 MW. So the morning's 4 MW stay, and 0.5 MW come off the 3."""
    charge = dp.DemandCharge(10_000, hours="12-18", min_mw=2.5)
    design = dp.Design(storage=battery(1, 6), demand_charges=[charge])
    profiles = history([1, 4, 3, 1] * 12)
    import_mw = dp.validate_plan(lossless_net(), design, profiles, control="forecast").dispatch["import_mw"]
    assert import_mw.iloc[-3:-1].tolist() == pytest.approx([4, 2.5])


def test_a_forecast_keeps_a_rating_and_self_consumption_is_seen_to_shed():
    design = dp.Design(storage=battery(1, 8, **IDEAL), max_loading_percent=2)
    profiles = history([1, 0.2, 0.2, 0.2] * 5)
    kept, shed = (dp.validate_plan(lossless_net(), design, profiles, control=control) for control in CONTROLS)
    assert kept.ok and kept.shedding.empty and kept.max_loading_percent == pytest.approx(2, abs=0.01)
    # Self-consumption empties the battery in the first night, and has nothing to charge it from.
    assert shed.shedding.unserved_mw.tolist() == pytest.approx([1 - RATING_MW] * 4, rel=1e-4)
    assert "LOAD IS SHED in 4 steps" in shed.warnings[0]


@pytest.mark.long
def test_the_ac_check_and_the_replay_are_those_of_the_controlled_schedule():
    """Within the lossless limits, the schedule breaks the voltage limit in just the steps in which runpp does."""
    net, profiles, control = line_net(r_ohm=30, x_ohm=10), profiles_of(random_series(2, n_days=2)), "forecast"
    design = dp.Design({1: 1}, battery(0.1, 0.3), min_vm_pu=0.95)
    lossless = dp.validate_plan(net, design, profiles, control=control, reoperate=False)
    p_mw = lossless.dispatch["load_p_mw"][0] + lossless.dispatch["storage_p_mw"][0] - lossless.dispatch["pv_p_mw"][0]
    for step in (p_mw.argmax(), p_mw.argmin()):
        net.load["p_mw"] = p_mw.iloc[step]
        pp.runpp(net, numba=False)
        assert (net.res_bus.vm_pu[1] < 0.95) == (step in lossless.violations.step.tolist()) == (p_mw.iloc[step] > 0.6)
    validation = dp.validate_plan(net, design, profiles, control=control)
    logged = replay(net, dp.attach_operation(net, design, profiles, control=control), ("res_storage", "p_mw"))
    assert logged["res_storage.p_mw"][0].tolist() == pytest.approx(validation.dispatch["storage_p_mw"][0].tolist())
    assert logged["res_bus.vm_pu"].min(axis=1).tolist() == pytest.approx(validation.steps.min_vm_pu.tolist())
    assert validation.ok and validation.min_vm_pu == pytest.approx(0.95, abs=1e-4)


def test_each_substation_has_its_own_meter_and_an_inverter_keeps_its_reactive_power():
    net = line_net(r_ohm=4, x_ohm=20)
    other = pp.create_bus(net, 20)
    pp.create_ext_grid(net, other)
    pp.create_sgen(net, other, 0.25)
    pp.create_storage(net, other, 0.05, 1)
    net.load["q_mvar"] = 1.0
    storage = pd.concat([battery(1, 1, min_power_factor=0.7), battery(1, 100, **IDEAL).assign(bus=other)])
    design = dp.Design(storage=storage.reset_index(drop=True), min_vm_pu=0.96)
    validation = dp.validate_plan(net, design, history(), control="self_consumption")
    assert validation.dispatch["storage_p_mw"][1].tolist() == pytest.approx([0.2] * 4)
    assert validation.ok and validation.shedding.empty and (validation.dispatch["storage_q_mvar"][0] < -0.3).all()


def test_load_that_cannot_be_drawn_in_time_is_reported_as_shed():
    """12 MWh are asked for at once. The step itself and the one that they may wait take 3 MWh each."""
    net = lossless_net()
    dp.create_flexible_loads(net, [0], max_delay_hours=6, max_p_mw=0.5)
    evaluation = dp.evaluate_plan(net, dp.Design(), history([2, 0, 0, 0]), control="forecast")
    assert evaluation.unserved_mwh == pytest.approx(365 * 6)
    assert evaluation.operating_cost == pytest.approx(365 * 6 * (100 + 10_000))
    assert evaluation.validation.shedding.limit.tolist() == ["none in this step: it cannot be drawn in time"]


def test_a_control_that_does_not_exist_is_refused_before_the_net_is_changed():
    net, design = line_net(), dp.Design({1: 1})
    for function in (dp.evaluate_plan, dp.validate_plan, dp.attach_operation):
        with pytest.raises(dp.InputError, match=r"control is 'forcast'.*forecast"):
            function(net, design, history(), control="forcast")
    assert net.sgen.empty
