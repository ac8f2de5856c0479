"""Capacitor banks against ``runpp``, in which a bank is a shunt."""

import copy
import itertools
import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.timeseries import OutputWriter, run_timeseries
from pandapower.toolbox import reindex_buses
from scipy.optimize import brentq

import pp_derplan as dp

pytestmark = pytest.mark.filterwarnings("error::pp_derplan.PlanningWarning")
VERSION_3 = Path(__file__).parents[1] / "plan" / "data" / "plan_version_3.json"
METHODS = ["deterministic", "tsso", "sro", "aro", "arso", "perfect", "history"]
#: With no interest and 20 years, a bank costs a twentieth of its price a year.
EXACTLY = {"discount_rate_percent": 0, "gap": 1e-5}
OFFER = {"max_q_mvar": [2.4, 1.3], "capex_per_mvar": 20_000, "fixed_capex": 3_000}


def weak_net(step_mvar=0.4, **changes):
    """Three loads in a row, of which the last sees 0.928 pu at the peak. Banks are on offer at buses 2 and 3."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20, min_vm_pu=0.95, max_vm_pu=1.05, geodata=[(8.41 + i / 30, 49.01) for i in range(4)])
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1, 2], [1, 2, 3], 4, 0.3, 0.4, 0, 0.5)
    pp.create_loads(net, [1, 2, 3], 2, 1.2)
    dp.create_capacitor_candidates(net, [2, 3], step_mvar=step_mvar, **OFFER | changes)
    return net


def history(net, shape=(0.4, 0.8, 1, 0.9) * 2):
    return dp.Profiles.from_shapes(net, pd.Series(shape, pd.date_range("2024-03-01", periods=len(shape), freq="6h")))


def flow_with(net, banks):
    net = copy.deepcopy(net)
    for bus, q_mvar in banks.items():
        pp.create_shunt(net, bus, -q_mvar)
    pp.runpp(net, numba=False)
    return net


@cache
def designs_that_hold():
    """By overnight cost, every design in whole steps that keeps the voltage at the peak in ``runpp``."""
    net, found = flow_with(weak_net(), {2: 0, 3: 0}), []
    for counts in itertools.product(range(7), range(4)):
        net.shunt["q_mvar"] = -0.4 * np.array(counts)
        pp.runpp(net, numba=False)
        if net.res_bus.vm_pu.min() >= 0.95:
            banks = {bus: round(0.4 * count, 1) for bus, count in zip((2, 3), counts, strict=True) if count}
            found.append((8_000 * sum(counts) + 3_000 * len(banks), banks))
    return sorted(found, key=lambda design: design[0])


def banks_of(plan):
    return dict(zip(plan.capacitor.bus, plan.capacitor.q_mvar, strict=True))


@cache
def stepped_plan():
    return dp.run_plan(weak_net(), history(weak_net()), "history", **EXACTLY)


def replayed(net, plan, profiles):
    steps = dp.attach_operation(net, plan, profiles)
    writer = OutputWriter(net, steps, log_variables=[("res_bus", "vm_pu"), ("shunt", "step")])
    run_timeseries(net, steps, verbose=False, numba=False)
    return writer.output["res_bus.vm_pu"], writer.output["shunt.step"]


@pytest.mark.parametrize(
    "options", [*({"method": method} for method in METHODS), {"method": "aro", "accelerate": False}], ids=str
)
def test_every_method_finds_the_cheapest_whole_steps_that_hold_in_runpp(options):
    net, capex = weak_net(), designs_that_hold()[0][0]
    plan = dp.run_plan(net, history(net), **options, **EXACTLY)
    assert (plan.status, plan.holds_in_ac, plan.unserved_mwh) == ("optimal", True, 0)
    assert (round(plan.capex), banks_of(plan)) in designs_that_hold()
    assert [plan.lower_bound, plan.cost, plan.upper_bound] == pytest.approx([capex / 20] * 3, rel=2e-5)


@pytest.mark.long
def test_a_bank_of_any_size_makes_up_for_the_square_of_the_voltage():
    net = weak_net(None, max_q_mvar=[0, 3])
    needed_mvar = brentq(lambda q_mvar: flow_with(net, {3: q_mvar}).res_bus.vm_pu.min() - 0.95, 0, 3, xtol=1e-6)
    plan = dp.run_plan(net, history(net), **EXACTLY)
    # The correction for AC leaves a margin of some 1e-5 pu, and 1 Mvar gives 0.013 pu.
    assert needed_mvar - 1e-4 <= banks_of(plan)[3] <= needed_mvar + 0.01
    vm_pu, position = replayed(net, plan, history(net))
    assert 0.95 - 1e-6 <= vm_pu.min(axis=None) <= 0.95 + 1e-4
    assert position[0][0] == 0 < position[0][1] < position[0][2] <= 1


@pytest.mark.long
def test_the_replay_switches_whole_steps_and_is_what_was_validated():
    net, plan = weak_net(), stepped_plan()
    vm_pu, position = replayed(net, plan, profiles := history(net))
    assert (position == position.round()).all(axis=None) and (position <= net.shunt.max_step).all(axis=None)
    assert not position.iloc[0].any() and vm_pu.min(axis=None) >= 0.95
    # The written banks, and the step at which the replay has left them, do not count twice.
    validation = dp.validate_plan(net, plan, profiles)
    assert validation.steps.min_vm_pu.tolist() == pytest.approx(vm_pu.min(axis=1).tolist(), abs=1e-8)
    assert validation.dispatch["capacitor_q_mvar"].to_numpy() == pytest.approx(-0.4 * position.to_numpy())
    assert any("rounds that up to whole steps" in note for note in plan.notes)


def test_a_step_too_coarse_to_keep_the_limits_is_not_said_to_hold():
    net = weak_net(2.4, max_q_mvar=[0, 2.4])
    net.ext_grid["min_q_mvar"] = 1.0
    profiles = history(net, (0.4, 0.75, 1, 0.9))
    with pytest.warns(dp.PlanningWarning, match="does not hold in AC"):
        plan = dp.run_plan(net, profiles, "history", **EXACTLY)
    # At 0.75 the voltage needs the bank, whose one step then leaves the grid less than its least Q.
    net.load["scaling"] = 0.75
    assert flow_with(net, {}).res_bus.vm_pu.min() < 0.95 and flow_with(net, {3: 2.4}).res_ext_grid.q_mvar[0] < 1
    assert plan.holds_in_ac is False


def test_banks_are_written_as_shunts_and_taken_back():
    net, plan = weak_net(), stepped_plan()
    own = pp.create_shunt(net, 1, 0.0, name="own")
    before = net.shunt.copy()
    sgen, storage = applied = dp.apply_plan(net, plan)
    written = net.shunt.loc[applied.shunt]
    assert sgen.empty and storage.empty and own not in applied.shunt
    assert (written.q_mvar == -0.4).all() and (written.step == written.max_step).all()
    pp.runpp(net, numba=False)
    at_1_pu = -net.res_shunt.q_mvar[applied.shunt] / net.res_shunt.vm_pu[applied.shunt] ** 2
    assert at_1_pu.tolist() == pytest.approx(plan.capacitor.q_mvar.tolist()) and net.res_bus.vm_pu.min() >= 0.95
    for _ in range(2):
        dp.attach_operation(net, plan, history(net))
    assert net.shunt.index.tolist() == [own, *applied.shunt]
    dp.apply_plan(net, dp.Design())
    pd.testing.assert_frame_equal(net.shunt[before.columns], before)
    assert net.controller.empty


@pytest.mark.long
def test_a_bank_beside_a_tap_controller_is_checked_as_runpp_has_it():
    net = weak_net()
    net.ext_grid["bus"] = pp.create_bus(net, 110)
    pp.create_transformer(net, 4, 0, "25 MVA 110/20 kV")
    net.trafo["tap_changer_type"] = "Ratio"
    DiscreteTapControl(net, 0, 0.99, 1.01)
    with warnings.catch_warnings(action="ignore"):
        plan = dp.run_plan(net, history(net), "history", **EXACTLY)
    # Validation warns where runpp does not confirm it.
    assert plan.holds_in_ac and len(plan.capacitor) and dp.validate_plan(net, plan, history(net)).ok
    assert replayed(net, plan, history(net))[0].min(axis=None) >= 0.95


def test_hosting_capacity_takes_a_plans_bank_as_a_shunt():
    net, plan = weak_net(), stepped_plan()
    profiles = history(net, (1, 1, 1, 1))
    p_mw = dp.hosting_capacity(net, profiles, buses=[1], kind="load", plan=plan, power_factor=1).p_mw[1]
    switched = -dp.validate_plan(net, plan, profiles).dispatch["capacitor_q_mvar"].iloc[0]
    pp.create_load(net, 1, p_mw)
    assert p_mw > 0
    assert flow_with(net, switched.set_axis(plan.capacitor.bus)).res_bus.vm_pu.min() == pytest.approx(0.95, abs=3e-6)


def test_extra_constraints_and_the_pyomo_model_keep_whole_steps():
    def little_at_the_end(model):
        model.little = pyo.Constraint(expr=model.size["capacitor", 1, "q_mvar"] <= 0.5)

    net = weak_net()
    plan = dp.run_plan(net, history(net), "tsso", extra_constraints=little_at_the_end, **EXACTLY)
    assert plan.capex == pytest.approx(min(capex for capex, banks in designs_that_hold() if banks.get(3, 0) <= 0.5))
    # Without losses the squared voltage at bus 3 is 1 − 2 × (1.2 × 12 + 1.6 × 7.2) / 400 = 0.8704, and must be 0.9025.
    # A step at bus 3 adds 0.0096 and one at bus 2 adds 0.0064, so that takes three and one.
    model = dp.to_pyomo(net, history(net), "tsso", discount_rate_percent=0)
    pyo.SolverFactory("appsi_highs").solve(model)
    lossless = dp.run_plan(net, history(net), "tsso", enforce_ac=False, **EXACTLY)
    assert [pyo.value(model.cost), lossless.cost] == pytest.approx([(4 * 8_000 + 2 * 3_000) / 20] * 2)


def test_a_design_takes_its_steps_and_price_from_the_candidates():
    net = weak_net()
    assert dp.evaluate_plan(net, dp.Design(capacitor={2: 1.2, 3: 1.2}), history(net)).capex == 54_000
    with pytest.raises(dp.InputError, match=r"design.capacitor 0: q_mvar \(1\) is no whole number of steps of 0.4"):
        dp.apply_plan(net, dp.Design(capacitor={3: 1}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step_mvar": 0}, "step_mvar"),
        ({"step_mvar": 2}, r"capacitor_candidate 1: step_mvar \(2\) is above max_q_mvar \(1.3\)"),
        ({"max_q_mvar": -1}, "max_q_mvar"),
    ],
)
def test_bad_candidates_are_refused(changes, message):
    with pytest.raises(dp.InputError, match=message):
        weak_net(**changes)


def test_candidates_and_plans_follow_renumbered_buses():
    net = weak_net()
    plan = dp.run_plan(net, history(net), **EXACTLY)
    reindex_buses(net, {bus: 13 - bus for bus in net.bus.index})
    moved = {13 - bus: q_mvar for bus, q_mvar in banks_of(plan).items()}
    with pytest.warns(dp.PlanningWarning, match="renumbered"):
        assert banks_of(dp.run_plan(net, history(net), **EXACTLY)) == moved
    with pytest.warns(dp.PlanningWarning, match="renumbered"):
        dp.apply_plan(net, plan)
    assert net.shunt.bus.tolist() == list(moved)


def test_a_plan_of_format_version_3_opens_whole_and_holds_in_its_net(tmp_path):
    plan = dp.Plan.from_json(VERSION_3)
    plan.to_json(tmp_path / "plan.json")
    saved, again = (json.loads(path.read_text()) for path in (VERSION_3, tmp_path / "plan.json"))
    assert saved["format_version"] == again["format_version"] == 3
    assert saved["tables"].items() <= again["tables"].items()
    assert (round(plan.capex), banks_of(plan)) in designs_that_hold()
    assert dp.validate_plan(weak_net(), plan).ok

    saved["tables"] = {name.replace("capacitor", "flywheel"): table for name, table in saved["tables"].items()}
    (tmp_path / "plan.json").write_text(json.dumps(saved))
    with pytest.raises(dp.InputError, match="builds flywheel, a kind that this release lacks"):
        dp.Plan.from_json(tmp_path / "plan.json")


@pytest.mark.long
def test_banks_are_a_remedy_of_their_own():
    net = weak_net()
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=100_000)
    table = dp.compare_remedies(net, history(net), workers=1, **EXACTLY)
    assert table.index.tolist() == ["nothing", "capacitor banks", "lines", "best mix"]
    assert table.capex[["capacitor banks", "best mix"]].tolist() == pytest.approx([designs_that_hold()[0][0]] * 2)
    assert table.capacitor_mvar.gt(0).tolist() == [False, True, False, True]


def test_a_customers_offer_of_pv_has_no_bank():
    net = weak_net(capex_per_mvar=1, fixed_capex=0)
    net.load.loc[2, ["p_mw", "q_mvar"]] = 3.5, 2.1
    dp.create_pv_candidate(net, 3, max_p_mw=1, capex_per_mw=1e6)
    with pytest.warns(dp.PlanningWarning, match="generate nothing"):
        table = dp.compare_customers(net, history(net), [2], ["tsso"], workers=1, enforce_ac=False)
    assert table.unserved_mwh.gt(0).all() and not table.capacitor_sites.any()
