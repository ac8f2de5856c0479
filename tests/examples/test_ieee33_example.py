"""The bundled 33-bus case."""

import runpy
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

import pp_derplan as dp
from pp_derplan.profiles import check_against_net

pytestmark = pytest.mark.filterwarnings("error::pp_derplan.errors.PlanningWarning")


@pytest.fixture(scope="module")
def profiles():
    return dp.examples.ieee33_profiles()


def test_the_profiles_are_a_leap_year_of_hours(profiles):
    assert profiles.load_p_mw.shape == (366 * 24, 32)
    assert str(profiles.index[0]) == "2016-01-01 00:00:00+01:00"
    assert profiles.pv_pu.to_numpy().sum() == pytest.approx(950, abs=0.01)


def test_the_nine_days_are_those_of_a_separate_implementation(profiles):
    days = dp.make_uncertainty(profiles).probabilities * 366
    assert dict(zip(days.index.strftime("%m-%d"), days, strict=True)) == pytest.approx(
        {"01-14": 40, "02-19": 42, "03-26": 42, "08-14": 34, "08-20": 33, "09-17": 38, "09-20": 21}
        | {"12-14": 63, "12-26": 53}
    )


@pytest.mark.parametrize(("weak", "min_vm_pu"), [(False, 0.9), (True, 0.93)])
def test_the_net_is_the_published_feeder_with_candidates(profiles, weak, min_vm_pu):
    net = dp.examples.ieee33_net(weak=weak)
    check_against_net(profiles, net)
    assert net.pv_candidate.bus.tolist() == net.storage_candidate.bus.tolist() == list(range(1, 33))
    assert set(net.bus.min_vm_pu[1:]) == {min_vm_pu}
    pp.runpp(net, numba=False)
    assert net.res_line.pl_mw.sum() == pytest.approx(0.202677, abs=1e-6)


@pytest.mark.long
def test_the_script_rebuilds_the_shipped_values(profiles):
    pytest.importorskip("simbench")
    tables = runpy.run_path(str(Path(__file__).parents[2] / "networks" / "build_ieee33_data.py"))["build_tables"]()
    np.testing.assert_allclose(tables["load_p_mw.csv.gz"], profiles.load_p_mw, rtol=0, atol=1e-12)
    shipped = np.column_stack([profiles.pv_pu, profiles.price_per_mwh])
    np.testing.assert_allclose(tables["pv_and_price.csv.gz"], shipped, rtol=0, atol=1e-12)
