import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.options import METHODS
from tests.plotting.small_plans import DATES, LOAD_PU, planned, shedding_plan, small_net, small_profiles


def drawn(axes, label):
    return [each for each in axes.get_children() if each.get_label() == label]


def layer(figure, label):
    values, _, baseline = drawn(figure.axes[0], label)[0].get_data()
    return values - (0 if baseline is None else baseline)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_its_pictures_with_labelled_axes(method):
    _, plan = planned(method)
    for plot in (dp.plotting.plot_bands, dp.plotting.plot_dispatch, dp.plotting.plot_convergence):
        figure = plot(plan)
        assert all("(" in axes.get_ylabel() for axes in figure.axes)
        assert figure.axes[-1].get_xlabel()
        assert figure.legends


def test_bands_span_the_days():
    uncertainty = dp.make_uncertainty(small_profiles(small_net(0.01)))
    load = dp.plotting.plot_bands(uncertainty).axes[0]
    days_kw = 30 * np.reshape(LOAD_PU, (3, 4))
    high, hours, low = drawn(load, "Band")[0].get_data()
    assert load.get_ylabel().endswith("(kW)")
    assert list(hours) == [0, 6, 12, 18, 24]
    np.testing.assert_allclose([low, high], [days_kw.min(axis=0), days_kw.max(axis=0)])
    np.testing.assert_allclose([day.get_data().values for day in drawn(load, "Representative days")], days_kw)


def test_bands_show_the_worst_case_of_a_robust_plan_only():
    load, sun = dp.plotting.plot_bands(planned("sro")[1]).axes
    np.testing.assert_allclose(drawn(load, "Worst case found")[0].get_data().values, [0.9, 1.8, 2.1, 3])
    np.testing.assert_allclose(drawn(sun, "Worst case found")[0].get_data().values, [0, 0.26, 0.36, 0])
    assert not drawn(dp.plotting.plot_bands(planned("tsso")[1]).axes[0], "Worst case found")


def test_a_name_with_dollar_signs_is_not_a_formula():
    profiles = small_profiles(small_net(), pv_names=[r"east $\nonsense{$", "<b>west</b>"])
    figure = dp.plotting.plot_bands(dp.make_uncertainty(profiles))
    figure.draw_without_rendering()
    assert [axes.get_title() for axes in figure.axes[1:]] == [r"Sun: east \$\nonsense{\$", "Sun: <b>west</b>"]


def test_the_layers_of_the_dispatch_add_up_to_the_demand():
    figure = dp.plotting.plot_dispatch(planned()[1])
    labels = {patch.get_label() for patch in figure.axes[0].patches} - {"Demand"}
    assert {"New PV", "Charging", "Discharging", "Import"} <= labels
    np.testing.assert_allclose(layer(figure, "Demand"), 3 * np.array(LOAD_PU))
    np.testing.assert_allclose(sum(layer(figure, label) for label in labels), 3 * np.array(LOAD_PU), atol=1e-6)
    assert [text.get_text() for text in figure.axes[-1].get_xticklabels()] == DATES


@pytest.mark.parametrize("method", ["tsso", "perfect"])
def test_the_state_of_charge_follows_the_power_from_the_start_of_the_day(method):
    _, plan = planned(method)
    hours, percent = drawn(dp.plotting.plot_dispatch(plan, DATES[1]).axes[1], "Battery at bus 13")[0].get_data()
    p_mw = plan.dispatch.loc[DATES[1]]["storage_p_mw", 0].to_numpy()
    assert list(hours) == [0, 6, 12, 18, 24]
    np.testing.assert_allclose(np.diff(percent) / 100 * 2, 6 * np.where(p_mw > 0, p_mw * 0.95, p_mw / 0.95), atol=1e-6)


def test_shed_load_is_a_layer_and_no_battery_means_no_panel():
    _, plan = shedding_plan()
    figure = dp.plotting.plot_dispatch(plan)
    assert layer(figure, "Shed load").mean() * 8760 == pytest.approx(plan.unserved_mwh)
    assert len(figure.axes) == 2


def test_bad_arguments_are_named():
    net, plan = planned()
    with pytest.raises(dp.InputError, match=r"no case '2024-1-1'\. Did you mean"):
        dp.plotting.plot_dispatch(plan, "2024-1-1")
    with pytest.raises(dp.InputError, match="cases is empty"):
        dp.plotting.plot_dispatch(plan, [])
    for plot in (dp.plotting.plot_bands, dp.plotting.plot_dispatch, dp.plotting.plot_convergence):
        with pytest.raises(dp.InputError, match="of type pandapowerNet"):
            plot(net)


def test_convergence_stays_near_the_result_and_marks_a_restart():
    _, plan = shedding_plan()
    plan.history = plan.cost * pd.DataFrame(
        {
            "lower_bound": [-np.inf, 0.95, 0.97, 0.97, 1],
            "upper_bound": [np.inf, 40, 0.98, 40, 1],
            "best_cost": [2, 1.05, 0.98, 1.02, 1],
        }
    )
    costs, gaps = dp.plotting.plot_convergence(plan).axes
    assert 0.9 * plan.cost < costs.get_ylim()[0] < 0.95 * plan.cost
    assert 1.05 * plan.cost < costs.get_ylim()[1] < 1.1 * plan.cost
    assert list(drawn(costs, "Upper bound still above the axis")[0].get_xdata()) == [2, 4]
    assert [line.get_xdata()[0] for line in drawn(costs, "Restart after a check in AC")] == [4]
    assert drawn(gaps, "Proven upper bound")[0].get_ydata()[2] == pytest.approx(100 / 98)


@pytest.mark.long
def test_drawing_leaves_matplotlib_as_it_was(tmp_path):
    script = """
import sys, matplotlib, matplotlib.pyplot as plt, pandapower
before = dict.copy(matplotlib.rcParams)
import pp_derplan as dp
assert "pp_derplan.plotting" not in sys.modules
dp.plotting.plot_feeder(dp.examples.ieee33_net()).savefig("feeder.png")
assert dict.copy(matplotlib.rcParams) == before
assert not plt.get_fignums()
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "feeder.png").read_bytes().startswith(b"\x89PNG")
