import copy

import numpy as np
import pandapower as pp
import pytest

import pp_derplan as dp
from tests.plotting.small_plans import planned, small_net, small_profiles


def drawn(axes):
    return {each.get_gid() or each.get_label(): each for each in axes.collections}


@pytest.fixture(scope="module")
def twinned():
    """The trunk carries 3 MW where it may carry 2.4 MVA, and bus 13 sinks to 0.955 pu. A twin mends both."""
    net = small_net()
    net.line["max_i_ka"] = [0.07, 1, 1, 1]
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=1000)
    plan = dp.run_plan(net, small_profiles(net), "history", min_vm_pu=0.96, max_pv_sites=0, max_storage_sites=0)
    return net, plan, dp.validate_plan(net, plan, small_profiles(net))


def test_each_branch_has_the_loading_that_runpp_finds_at_the_peak(twinned):
    net, _, validation = copy.deepcopy(twinned)
    for side, parallel in ((validation.baseline, 1), (validation, 2)):
        net.line.loc[0, "parallel"] = parallel
        pp.runpp(net, numba=False)
        assert side.branches.max_loading_percent["line"].tolist() == pytest.approx(net.res_line.loading_percent)
        assert side.branches.limit_percent.tolist() == [100] * 4


def test_broken_limits_are_marked_before_and_the_upgrade_after(twinned):
    before, after, *bars = dp.plotting.plot_before_after(*twinned).axes
    trunk = [[[0, 0], [0, 0], [1, 0]]]
    assert [path.tolist() for path in drawn(before)["Overloaded"].get_segments()] == trunk
    assert drawn(before)["Voltage out of limits"].get_offsets().tolist() == [[3, 0]]
    assert [path.tolist() for path in drawn(after)["Upgraded line"].get_segments()] == trunk
    assert not {"Overloaded", "Voltage out of limits"} & drawn(after).keys()
    assert "Upgraded line" not in drawn(before)
    assert [bar.get_xlabel() for bar in bars] == ["Buses: lowest voltage (pu)", "Branches: highest loading (%)"]
    named = [
        [text.get_text() for text in axes.texts if text.get_text().startswith("line 0: ")] for axes in (before, after)
    ]
    ((overloaded,), (halved,)) = ([float(text.split()[2]) for text in own] for own in named)
    assert halved == pytest.approx(overloaded / 2, rel=0.05)
    # Darker is nearer to the limit: along the feeder, and without the twin.
    light_before, light_after = (drawn(axes)["buses"].get_facecolors()[:4, 1] for axes in (before, after))
    assert (np.diff(light_before) < 0).all()
    assert (light_before[1:] < light_after[1:]).all()


def test_the_highest_voltage_is_shown_where_that_is_nearer_to_its_limit():
    net, plan = planned(max_vm_pu=1.01)
    figure = dp.plotting.plot_before_after(net, plan, dp.validate_plan(net, plan))
    assert figure.axes[2].get_ylabel() == "Buses: highest voltage (pu)"


def test_the_check_of_another_net_is_refused(twinned):
    net, plan, validation = copy.deepcopy(twinned)
    net.line.loc[3, "in_service"] = False
    with pytest.raises(dp.InputError, match="other buses than this net supplies"):
        dp.plotting.plot_before_after(net, plan, validation)


def test_the_most_loaded_branch_is_drawn_last_and_one_without_a_rating_is_named(twinned):
    net, plan, _ = copy.deepcopy(twinned)
    net.line.loc[3, "max_i_ka"] = 99999
    figure = dp.plotting.plot_before_after(net, plan, dp.validate_plan(net, plan))
    assert figure.axes[1].collections[0].get_segments()[-1].tolist() == [[0, 0], [0, 0], [1, 0]]
    assert "No rating" in [text.get_text() for text in figure.legends[0].texts]
