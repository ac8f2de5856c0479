"""Profiles from shapes, from SimBench's tables and from controllers."""

import copy
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData
from pandapower.timeseries.data_source import DataSource

from pp_derplan import Profiles
from pp_derplan.errors import InputError, PlanningWarning

pytestmark = pytest.mark.filterwarnings("error::pp_derplan.errors.PlanningWarning")

STAMPS = pd.date_range("2021-06-01", periods=4, freq="6h")
SHAPE = pd.Series([0.5, 1.0, 0.25, 0.0], index=STAMPS)
STEPS = {"start": "2021-06-01", "step_hours": 6}


@pytest.fixture(scope="module")
def template():
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    pp.create_load(net, bus, 2.0, 1.0, scaling=0.5, index=7)
    pp.create_load(net, bus, 4.0, 0.4, index=3)
    pp.create_load(net, bus, 1.0, 0.2, scaling=2, index=5)
    pp.create_sgen(net, bus, 3.0, scaling=0.8, index=2)
    pp.create_storage(net, bus, -1.0, max_e_mwh=2, index=4)
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


def control(net, element, variable, index, names="a", **keywords):
    source = DFData(pd.DataFrame({"a": [0.5, 1.0, 0.25, 0.0], "b": [1.0, 2.0, 3.0, 4.0]}))
    return ConstControl(net, element, variable, index, names, keywords.pop("source", source), **keywords)


def test_one_shape_times_each_loads_power(net):
    profiles = Profiles.from_shapes(net, SHAPE, 1, 100, export_price_per_mwh=20)
    assert profiles.load_p_mw.to_dict("list") == {7: [1, 2, 0.5, 0], 3: [2, 4, 1, 0], 5: [0.5, 1, 0.25, 0]}
    assert set(profiles.export_price_per_mwh) == {20}


def test_a_shape_for_each_of_some_loads(net):
    profiles = Profiles.from_shapes(net, pd.DataFrame({"3": SHAPE, 7: 1 - SHAPE}), 1, 100)
    assert profiles.load_p_mw.to_dict("list") == {3: [2, 4, 1, 0], 7: [1, 0, 1.5, 2]}


def test_a_bad_shape_is_listed_with_the_other_problems(net):
    with pytest.raises(InputError, match=r"(?s)load_pu has 1 values.*pv_pu has 3 negative"):
        Profiles.from_shapes(net, SHAPE.replace(1.0, np.nan), -SHAPE, 100)
    with pytest.raises(InputError, match=r"no index of net\.load: 0"):
        Profiles.from_shapes(net, SHAPE.to_frame(0), 1, 100)


def test_controllers_give_the_powers_that_pandapower_applies(net):
    control(net, "load", "scaling", [7, 3])
    control(net, "load", "p_mw", [3, 5], ["b", "a"], scale_factor=3)
    control(net, "load", "q_mvar", 7, "b")
    control(net, "sgen", "scaling", 2)
    control(net, "storage", "p_mw", [4], ["b"])
    control(net, "storage", "p_mw", 4, in_service=False)
    control(net, "load", "p_mw", 3, source=None)
    profiles = Profiles.from_controllers(net, 1, 100, **STEPS)
    assert profiles.index.equals(STAMPS)

    running = copy.deepcopy(net)
    for step in range(4):
        for controller in running.controller.object[running.controller.in_service]:
            controller.time_step(running, step)
        for element, column in [("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("storage", "p_mw")]:
            planned = getattr(profiles, f"{element}_{column}").iloc[step] * net[element].scaling
            assert planned.to_dict() == pytest.approx((running[element][column] * running[element].scaling).to_dict())


def test_the_controller_that_runs_last_wins(net):
    control(net, "load", "p_mw", 3, "b", order=1)
    control(net, "load", "p_mw", 3, "a", order=0)
    assert Profiles.from_controllers(net, 1, 100, **STEPS).load_p_mw.to_dict("list") == {3: [1, 2, 3, 4]}


def test_a_source_with_stamps_needs_no_start(net):
    control(net, "sgen", "p_mw", 2, source=DFData(SHAPE.to_frame("a")))
    profiles = Profiles.from_controllers(net, 1, 100)
    assert profiles.sgen_p_mw[2].to_dict() == SHAPE.to_dict()
    assert profiles.load_p_mw.shape == (4, 0)
    with pytest.raises(InputError, match="Leave out start"):
        Profiles.from_controllers(net, 1, 100, **STEPS)


def test_a_source_of_the_users_own(net):
    class Ramp(DataSource):
        def get_time_steps_len(self):
            return 4

        def get_time_step_value(self, time_step, profile_name, scale_factor=1.0):
            return time_step * scale_factor

    control(net, "load", "p_mw", 3, source=Ramp(), scale_factor=2)
    assert Profiles.from_controllers(net, 1, 100, **STEPS).load_p_mw[3].tolist() == [0, 2, 4, 6]


def test_controllers_that_planning_cannot_follow_are_named(net):
    control(net, "load", "p_mw", 3)
    control(net, "sgen", "sn_mva", 2)
    with pytest.warns(PlanningWarning, match=r"controller 1 \(ConstControl on sgen.sn_mva\)"):
        Profiles.from_controllers(net, 1, 100, **STEPS)


def test_controllers_that_give_no_profile_are_refused(net):
    with pytest.raises(InputError, match="no ConstControl"):
        Profiles.from_controllers(net, 1, 100, **STEPS)
    control(net, "sgen", "scaling", 2)
    net.sgen["scaling"] = 0.0
    with pytest.raises(InputError, match=r"(?s)no time stamps.*net.sgen 2.*Set it to 1"):
        Profiles.from_controllers(net, 1, 100)
    control(net, "load", "p_mw", 3, source=DFData(pd.DataFrame({"a": [1.0, 2.0]})))
    with pytest.raises(InputError, match=r"different time steps \(2, 4 rows\)"):
        Profiles.from_controllers(net, 1, 100, **STEPS)
    control(net, "load", "p_mw", 99)
    control(net, "load", "p_mw", 5, "c")
    with pytest.raises(InputError, match=r"(?s)load 99, which the net lacks.*profile_name='c'"):
        Profiles.from_controllers(net, 1, 100, **STEPS)


@pytest.fixture
def simbench_like(net):
    time = ["01.01.2016 00:00", "01.01.2016 06:00", "01.01.2016 12:00", "01.01.2016 18:00"]
    net.profiles = {
        "load": pd.DataFrame({"time": time, "H0_pload": [1, 2, 3, 4], "H0_qload": [4, 3, 2, 1]}),
        "powerplants": pd.DataFrame({"time": time, "gas": [1, 0, 1, 0]}),
        "renewables": pd.DataFrame({"time": time, "PV1": [0, 0.1, 0.2, 0], "PV2": [0, 0.3, 0.4, 0]}),
        "storage": pd.DataFrame({"time": time, "home": [0, -1, 0, 1]}),
    }
    net.load["profile"] = ["H0", None, "H0"]
    net.sgen["profile"] = "gas"
    net.storage["profile"] = "home"
    return net


def test_simbench_tables_by_hand(simbench_like):
    pp.create_sgens(simbench_like, [0, 0, 0], [1.0, 1.0, 5.0], profile=["PV1", "PV1", "PV2"])
    profiles = Profiles.from_simbench(simbench_like, 100)
    assert profiles.load_p_mw.to_dict("list") == {7: [2, 4, 6, 8], 5: [1, 2, 3, 4]}
    assert profiles.load_q_mvar[7].tolist() == [4, 3, 2, 1]
    assert profiles.sgen_p_mw[2].tolist() == [3, 0, 3, 0]
    assert profiles.storage_p_mw[4].tolist() == [0, 1, 0, -1]
    assert profiles.pv_pu.to_dict("list") == {"PV2": [0, 0.3, 0.4, 0]}
    assert list(Profiles.from_simbench(simbench_like, 100, pv_pu="PV1").pv_pu) == ["PV1"]


def test_a_simbench_net_without_pv(simbench_like, monkeypatch):
    simbench = pytest.importorskip("simbench")
    renewables = simbench_like.profiles.pop("renewables").rename(columns={"PV2": "PV3"})
    monkeypatch.setattr(simbench, "get_all_simbench_profiles", lambda scenario: {"renewables": renewables})
    assert Profiles.from_simbench(simbench_like, 100).pv_pu.to_dict("list") == {"PV3": [0, 0.3, 0.4, 0]}
    with pytest.raises(InputError, match="Did you mean 'PV1'"):
        Profiles.from_simbench(simbench_like, 100, pv_pu="PV11")

    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(InputError, match="Pass pv_pu"):
        Profiles.from_simbench(simbench_like, 100)
    assert set(Profiles.from_simbench(simbench_like, 100, pv_pu=0.5).pv_pu["pv_pu"]) == {0.5}


def test_missing_simbench_profiles_are_named(simbench_like):
    simbench_like.sgen["profile"] = "coal"
    with pytest.raises(InputError, match=r"net\.sgen 2: net\.profiles lacks coal"):
        Profiles.from_simbench(simbench_like, 100)
    del simbench_like["profiles"]
    with pytest.raises(InputError, match="no SimBench profiles"):
        Profiles.from_simbench(simbench_like, 100)


def test_a_year_in_simbenchs_local_time_agrees_with_its_own_values(simbench_like):
    simbench = pytest.importorskip("simbench")
    net, hours = simbench_like, pd.date_range("2016-01-01 00:00+01:00", periods=366 * 24, freq="h")
    time = hours.tz_convert("Europe/Berlin").strftime("%d.%m.%Y %H:%M")
    random = np.random.default_rng(0)
    for key, table in net.profiles.items():
        net.profiles[key] = pd.DataFrame(
            {"time": time} | {name: random.random(len(time)) for name in table.columns[1:]}
        )
    net.load["profile"] = "H0"
    profiles = Profiles.from_simbench(net, 100, pv_pu=1)
    assert profiles.index.equals(hours)
    expected = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    for element, column in [("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("storage", "p_mw")]:
        np.testing.assert_array_equal(getattr(profiles, f"{element}_{column}"), expected[element, column])
