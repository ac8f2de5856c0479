"""The warning about a yearly PV yield that no ordinary plant has."""

import pandas as pd
import pytest

import pp_derplan as dp

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


def sun(kwh_per_kw, n_days=365):
    """Twelve hours of equal output a day."""
    index = pd.date_range("2021-01-01", periods=4 * n_days, freq="6h")
    return pd.Series([0, 1, 1, 0] * n_days, index) * kwh_per_kw / (365 * 12)


def notes(pv_pu):
    return " ".join(dp.Profiles(None, pv_pu, 100).notes)


def test_a_low_and_a_high_yield_are_named():
    assert "pv_pu yields only 573 kWh per kW" in notes(sun(573))
    assert "pv_pu yields 4,000 kWh per kW" in notes(sun(4000))


@pytest.mark.parametrize("kwh_per_kw", [0, 750, 2400])
def test_no_pv_and_ordinary_yields_pass(kwh_per_kw):
    assert notes(sun(kwh_per_kw)) == ""


def test_a_history_that_lacks_a_season_is_not_judged():
    assert notes(sun(300, n_days=270)) == ""


def test_a_second_winter_does_not_lower_the_yield():
    pv_pu = sun(1000, n_days=365 + 90)
    # 275 days at 1000 are 753 in a year, but only 604 over all 455 days.
    assert notes(pv_pu.mask(pv_pu.index.month <= 3, 0)) == ""


def test_a_poor_orientation_may_stand_beside_a_good_one():
    assert notes(pd.DataFrame({"north": sun(500), "south": sun(950)})) == ""
    assert "pv_pu['east'] yields only 1 kWh" in notes(pd.DataFrame({"south": sun(950), "east": sun(0.8)}))
