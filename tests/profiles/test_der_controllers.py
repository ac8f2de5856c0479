"""from_controllers against the powers that run_timeseries logs."""

import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandapower.control import ConstControl
from pandapower.control.controller import DERController as der
from pandapower.timeseries import DFData

import pp_derplan as dp
from tests.assessment.checking_helpers import line_net, replay

STEPS = {"start": "2024-06-01", "step_hours": 6}
CURVE = {"p_points_pu": (0, 0.5, 1), "cosphi_points": (1, 1, -0.9)}
#: pandapower's control loop stops within 1e-5 of its target.
SETTLED = 2e-4


def source():
    return DFData(pd.DataFrame({"a": [0, 1, 4.5, 3], "b": [0.5, 0, 2, 1]}))


def plants():
    net = line_net(r_ohm=0.5, x_ohm=0.5)
    pp.create_sgens(net, [1, 1], [2, 1], [0.3, 0], sn_mva=[5, 2], scaling=[1, 0.5])
    return net


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"q_model": der.QModelCosphiPQ(-0.95), "saturate_sn_mva": [3.5, 1.5]},
        {"q_model": der.QModelCosphiP(0.9), "saturate_sn_mva": 3.5, "q_prio": False},
        {"q_model": der.QModelCosphiPCurve(CURVE), "ts_absolute": False, "profile_scale": 0.2},
        {"q_model": der.QModelConstQ([0.1, -0.4]), "pqv_area": der.PQAreaSTATCOM(-0.2, 0.2)},
    ],
)
@pytest.mark.filterwarnings("error::pp_derplan.errors.PlanningWarning")
def test_a_der_controller_gives_the_powers_of_a_run(settings):
    net = plants()
    der.DERController(
        net, [0, 1], data_source=source(), p_profile=["a", "b"], pq_simultaneity_factor=0.9, damping_coef=1, **settings
    )
    profiles = dp.Profiles.from_controllers(net, 0, 100, **STEPS)
    logged = replay(net, range(4), ("res_sgen", "p_mw"), ("res_sgen", "q_mvar"))
    for power in ("p_mw", "q_mvar"):
        ours = getattr(profiles, f"sgen_{power}").reindex(columns=[0, 1], fill_value=0) * net.sgen.scaling
        assert_allclose(ours, logged[f"res_sgen.{power}"], atol=SETTLED)


def test_what_a_der_controller_leaves_open_is_noted():
    net = plants()
    curve = {"vm_points_pu": (0.95, 1.05), "q_points_pu": (0.3, -0.1)}
    der.DERController(net, [0], data_source=source(), p_profile=["a"], q_model=der.QModelQVCurve(curve))
    der.DERController(net, [1], q_model=der.QModelCosphiPQ(0.8))
    with pytest.warns(dp.PlanningWarning):
        profiles = dp.Profiles.from_controllers(net, 0, 100, **STEPS)
    constant, voltage = profiles.notes
    assert "sgen 1: its controller has no profile" in constant and "0.5 MW" in constant
    assert voltage.startswith("controller 0 (DERController): its reactive power depends on the voltage")
    assert_allclose(profiles.sgen_q_mvar, [[0.1 * 5, 0.75]] * 4)


def test_controllers_of_every_kind_of_element_give_the_voltages_of_a_run():
    net = plants()
    pp.create_motor(net, 1, 0.5, 0.8, efficiency_percent=90)
    pp.create_asymmetric_load(net, 1, 0.1, 0.2, 0.3, q_b_mvar=0.1)
    pp.create_asymmetric_sgen(net, 1, 0.1, 0.2, 0.3)
    pp.create_storage(net, 1, 0.2, 1, q_mvar=0.1)
    der.DERController(net, [1], q_model=der.QModelCosphiP(-0.9), data_source=source(), p_profile=["b"], damping_coef=1)
    driven = "motor.pn_mech_mw asymmetric_load.p_b_mw asymmetric_sgen.scaling storage.q_mvar sgen.p_mw"
    for target in driven.split():
        ConstControl(net, *target.split("."), [0], profile_name=["b"], data_source=source())
    with warnings.catch_warnings(action="ignore", category=dp.PlanningWarning):
        profiles = dp.Profiles.from_controllers(net, 0, 100, **STEPS)
        steps = dp.validate_plan(net, dp.Design(), profiles).baseline.steps
    logged = replay(net, range(4), ("res_ext_grid", "p_mw"))
    assert_allclose(steps.import_mw - steps.export_mw, logged["res_ext_grid.p_mw"][0], atol=1e-6)
    assert_allclose(steps[["min_vm_pu", "max_vm_pu"]], np.sort(logged["res_bus.vm_pu"]), atol=1e-7)
