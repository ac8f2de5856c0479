"""A plant that absorbs reactive power stands at the voltage limit, so burning energy beside it lets it feed more."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy import sparse

import pp_derplan as dp
from pp_derplan.solve.proof.dual import span
from tests.planning.planning_helpers import empty_net

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


def absorbing_plant():
    net = empty_net()
    pp.create_buses(net, 2, 20, max_vm_pu=1.02)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 4, 8, 0, 1)
    pp.create_load(net, 1, 1)
    pp.create_sgen(net, 1, 10, q_mvar=-3.3)
    return net


def noons_and_evenings(*load_mw):
    index = pd.date_range("2021-06-01", periods=len(load_mw), freq="12h")
    noon = index.hour == 0
    plant, price = pd.DataFrame({0: 10.0 * noon}, index), pd.Series(250.0 - 170 * noon, index)
    return dp.Profiles(pd.DataFrame({0: load_mw}, index), 0.0, price, sgen_p_mw=plant, export_price_per_mwh=80)


def operating_cost(noon_mw, evening_mw, energy_mwh):
    """The battery fills at noon and empties in the evening, and the plant feeds in up to 1.02 pu."""
    charge, discharge = 0.8 * energy_mwh / 0.95 / 12, 0.8 * energy_mwh * 0.95 / 12
    fed = min(((1.02**2 - 1) * 20**2 / 2 + 4 * (noon_mw + charge)) / (4 - 8 * 0.33), 10)
    return 4380 * (250 * (evening_mw - discharge) - 80 * (fed - noon_mw - charge))


@pytest.mark.parametrize("options", [{}, {"accelerate": False}, {"charge_modes": "fixed"}], ids=str)
@pytest.mark.parametrize("method", ["aro", "arso"])
def test_the_upper_bound_covers_a_case_that_only_waste_would_make_cheap(method, options):
    net = absorbing_plant()
    dp.create_storage_candidate(net, 1, max_p_mw=2, max_e_mwh=1, capex_per_mwh=100_000)
    data = dp.make_uncertainty(noons_and_evenings(0.4, 2.5, 2.4, 3.5))
    plan = dp.run_plan(net, data, method, load_budget=1, enforce_ac=False, **options)
    worst = max(operating_cost(*case, plan.storage.max_e_mwh.sum()) for case in [(0.4, 3), (1.4, 3.5), (2.4, 3)])
    assert plan.status == "optimal"
    assert plan.operating_cost == pytest.approx(worst, rel=1e-6)
    assert plan.upper_bound >= plan.investment_cost + worst - 1


@pytest.mark.parametrize("method", ["deterministic", "tsso", "sro", "perfect"])
def test_the_battery_that_only_the_relaxation_likes_is_not_chosen(method):
    net = absorbing_plant()
    dp.create_storage_candidates(net, [1, 1], max_p_mw=[4, 0.3], max_e_mwh=[0.5, 2], capex_per_mwh=100_000)
    plan = dp.run_plan(net, noons_and_evenings(0.4, 3), method, max_storage_sites=1, enforce_ac=False)
    assert (plan.status, plan.storage.index.tolist()) == ("optimal", [1])
    assert plan.operating_cost == pytest.approx(operating_cost(0.4, 3, 2), rel=1e-6)


def test_span_leaves_its_matrix_alone():
    matrix = sparse.csr_array([[-1.0, 2, 0], [3, 0, -4]])
    assert span(matrix, np.array([[0, 0, 1], [1, 2, 2]])).tolist() == [[-1, -8], [4, -1]]
    assert matrix.toarray().tolist() == [[-1, 2, 0], [3, 0, -4]]
