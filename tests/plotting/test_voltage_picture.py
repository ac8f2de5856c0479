import numpy as np
import pandapower as pp
import pytest

import pp_derplan as dp
from tests.plotting.small_plans import planned, small_net, small_profiles


def drawn(axes, label):
    return [each for each in axes.get_children() if each.get_label() == label]


def test_the_bars_reach_the_voltages_of_runpp_and_the_limits_are_drawn():
    net, plan = planned()
    by_bus, by_step = dp.plotting.plot_voltages(dp.validate_plan(net, plan, small_profiles(net))).axes
    before, after = (np.array(drawn(by_bus, side)[0].get_segments()) for side in ("Nothing built", "With the plan"))
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(before[:, 0, 1], net.res_bus.vm_pu, atol=1e-6)
    assert after[3, 0, 1] > before[3, 0, 1] + 0.001
    assert [set(line.get_ydata()) for line in drawn(by_bus, "Limits")] == [{0.9}, {1.1}]
    lowest = drawn(by_step, "Nothing built")[0].get_ydata()
    assert lowest[0] == pytest.approx(net.res_bus.vm_pu.min())
    assert list(lowest) == sorted(lowest)
    assert by_bus.xaxis.get_major_formatter()(3) == "13"


def test_limits_that_mean_none_do_not_flatten_the_picture():
    net = small_net()
    evaluation = dp.evaluate_plan(net, dp.Design(min_vm_pu=0, max_vm_pu=2), small_profiles(net))
    low, high = dp.plotting.plot_voltages(evaluation).axes[0].get_ylim()
    assert 0.9 < low < high < 1.1


def test_steps_that_diverge_are_counted():
    net = small_net()
    net.load.p_mw *= 10
    validation = dp.validate_plan(net, dp.Design(), small_profiles(net))
    n_diverged = (~validation.baseline.steps.converged).sum()
    assert f"diverge: {n_diverged} nothing built" in dp.plotting.plot_voltages(validation).axes[0].get_title()


def test_a_plan_in_place_of_its_validation_is_refused():
    with pytest.raises(dp.InputError, match="Give what validate_plan returns"):
        dp.plotting.plot_voltages(planned()[1])
