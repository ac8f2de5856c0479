"""The warning about representative days, on 40 days of which the sun picks the 11th and the 31st."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.planning.misstated_days import misstated_days
from pp_derplan.planning.prepared import prepare

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
SUN = np.concatenate([level + np.linspace(-0.01, 0.01, 21)[:20] for level in (0.2, 0.8)])
CHOSEN = {"2021-01-11": 0.5, "2021-01-31": 0.5}


def history(load=1.0, evening_price=200.0, sun=SUN, generation=None):
    index = pd.date_range("2021-01-01", periods=80, freq="12h")

    def series(first, second):
        return pd.Series(np.column_stack([np.broadcast_to(half, 40) for half in (first, second)]).ravel(), index)

    sgens = None if generation is None else {0: series(generation, generation)}
    return dp.Profiles({0: series(load, load)}, series(0.0, sun), series(100.0, evening_price), sgen_p_mw=sgens)


def on_day_11(usual, special):
    return np.where(np.arange(40) == 10, special, float(usual))


def offered(pv=True):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 0, 1)
    dp.create_storage_candidate(net, 0, max_p_mw=1, max_e_mwh=4, capex_per_mwh=300_000)
    if pv:
        dp.create_pv_candidate(net, 0, max_p_mw=1, capex_per_mw=900_000)
    return net


def warning(profiles, method="tsso", net=None, days=CHOSEN, **arguments):
    data = dp.make_uncertainty(profiles, days=days, **arguments)
    notes = prepare(offered() if net is None else net, data, {"method": method}).notes
    return " ".join(note for note in notes if "misstate" in note)


def test_days_that_state_the_history_get_no_warning():
    assert warning(history()) == warning(history(), load_growth_percent=50) == ""


def test_a_spike_reaches_the_user_and_the_plan_and_the_remedy_helps():
    date = dp.make_uncertainty(history(), 2).days.dates[0]
    profiles = history(evening_price=np.where(history().dates == date, 2100.0, 200))
    with pytest.warns(dp.PlanningWarning, match="misstate"):
        (note,) = dp.run_plan(offered(), dp.make_uncertainty(profiles, 2), "tsso").notes
    # The spreads are 2000 once and 100 otherwise.
    assert "spread is 1,050 per MWh on them and 148 in the history (+612 %)" in note
    assert (
        f"spike of {date.date()}, a spread of 2,000 per MWh, stands for 50 % of the history, though only 2.5 %" in note
    )
    assert 'method "history"' in note and 'select="all"' in note
    assert warning(profiles, days=None, n_days=3, select="all") == ""


def test_a_spike_is_named_even_if_calm_days_hide_it_in_the_mean():
    price = on_day_11(200, 1100)
    price[30] = 100
    text = warning(history(evening_price=price), days={"2021-01-11": 0.12, "2021-01-31": 0.88})
    assert "spike of 2021-01-11" in text and "daily price spread" not in text


def test_the_load_counts_where_the_method_takes_it_from_the_days():
    profiles = history(load=on_day_11(1, 2))
    assert "load is 13,140 MWh a year on them and 8,979 in the history (+46 %)" in warning(profiles, "arso")
    assert warning(profiles, "arso", load_band="history", load_growth_percent=20) == ""
    assert "+46 %" in warning(profiles, "tsso", load_band="history")


def test_the_yield_counts_where_pv_follows_the_days():
    dull = {"2021-01-11": 1}
    assert "PV yield is 876 kWh per kW on them and 2,188 in the history (-60 %)" in warning(history(), days=dull)
    assert warning(history(), "aro", days=dull) == warning(history(), net=offered(pv=False), days=dull) == ""
    net = offered(pv=False)
    pp.create_sgen(net, 0, 1, type="PV")
    assert "PV yield" in warning(history(), net=net, days=dull)


@pytest.mark.parametrize(("size_mw", "warned"), [(1, True), (0.01, False)])
def test_existing_generation_counts_unless_it_is_small(size_mw, warned):
    net = offered()
    pp.create_sgen(net, 0, size_mw)
    assert ("existing generation" in warning(history(generation=on_day_11(0, size_mw)), net=net)) == warned


def test_method_perfect_counts_the_days_alike():
    days = {"2021-01-11": 0.025, "2021-01-12": 0.475, "2021-01-31": 0.5}
    assert warning(history(load=on_day_11(1, 2)), "tsso", days=days) == ""
    assert "load is 11,680 MWh" in warning(history(load=on_day_11(1, 2)), "perfect", days=days)


def test_the_whole_history_is_never_misstated():
    study = prepare(offered(), dp.make_uncertainty(history(load=on_day_11(1, 2)), days=CHOSEN), {})
    assert list(misstated_days(study.feeder, study.sites, study.uncertainty, "history")) == []
    assert warning(history(load=on_day_11(1, 2)).select_days(CHOSEN), days={"2021-01-11": 0.9, "2021-01-31": 0.1}) == ""
