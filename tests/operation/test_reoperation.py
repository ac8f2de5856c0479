import copy

import pytest

import pp_derplan as dp
from pp_derplan.solve import ac_recourse
from tests.assessment.checking_helpers import IDEAL, flow_at, history, line_net, replay, series

LIMIT_PU = 0.96
#: The line keeps the limit up to 3.83 MW, and up to 3.92 MW in the lossless model. Only the second day is over both.
EVENINGS = (1, 1, 1, 2, 1, 1, 1, 4.5, 1, 1, 1, 3)


def planned_for_light_load(**options):
    """Far from the limit, so nothing is corrected. The battery is free, and costs something only when it is used."""
    net = line_net()
    dp.create_storage_candidate(
        net, 1, max_p_mw=1, max_e_mwh=6, min_size_mwh=6, capex_per_mwh=0, op_cost_per_mwh=10, **IDEAL
    )
    plan = dp.run_plan(net, history(price=(10, 10, 10, 500)), "tsso", min_vm_pu=LIMIT_PU, **options)
    assert plan.corrections.empty
    return net, plan


@pytest.fixture(scope="module")
def planned():
    return planned_for_light_load()


def voltages_by_runpp(validation):
    return [flow_at(line_net(), p_mw).res_bus.vm_pu[1] for p_mw in validation.dispatch["import_mw"]]


def test_a_day_that_breaks_a_limit_is_operated_again_until_runpp_agrees(planned):
    validation = dp.validate_plan(*planned, history(EVENINGS))
    assert validation.ok
    assert validation.reoperated_days.strftime("%Y-%m-%d").tolist() == ["2024-06-02"]
    assert LIMIT_PU <= min(voltages_by_runpp(validation)) < LIMIT_PU + 1e-4
    assert validation.shedding.empty
    assert "On 1 day, the operation gives way to a limit" in repr(validation)


def test_each_step_goes_up_to_the_limit(planned):
    # With 3 Mvar the lossless model errs more, so one margin for both days would be needlessly tight for the second.
    profiles = history((1, 1, 1, 3, 1, 1, 1, 4.5), load_q_mvar={0: series((0, 0, 0, 3, 0, 0, 0, 0))})
    validation = dp.validate_plan(*planned, profiles)
    assert len(validation.reoperated_days) == 2
    assert validation.steps.min_vm_pu.iloc[[3, 7]].tolist() == pytest.approx([LIMIT_PU] * 2, abs=1e-4)


def test_load_that_is_shed_for_it_is_reported(planned):
    # The battery's 1 MW leaves 3.9 MW, which only the lossless model allows.
    validation = dp.validate_plan(*planned, history((1, 1, 1, 4.9)))
    assert validation.ok
    assert validation.shedding.limit.tolist() == ["lowest voltage at bus 1"]
    served_mw = 3.9 - validation.shedding.unserved_mw[0]
    assert flow_at(line_net(), served_mw).res_bus.vm_pu[1] == pytest.approx(LIMIT_PU, abs=1e-4)
    assert "LOAD IS SHED" in repr(validation)


def test_what_the_rounds_do_not_mend_is_a_violation(planned, monkeypatch):
    monkeypatch.setitem(ac_recourse._MOST_ROWS, True, 1)
    validation = dp.validate_plan(*planned, history(EVENINGS))
    assert len(validation.reoperated_days) == 1
    assert validation.violations.value.tolist() == pytest.approx([min(voltages_by_runpp(validation))])


def test_without_reoperation_the_lossless_operation_shows_its_violations(planned):
    net, plan = planned
    for unmended in (plan, dp.Design(plan.pv, plan.storage, **plan.options)):
        validation = dp.validate_plan(net, unmended, history(EVENINGS), reoperate=False)
        assert validation.reoperated_days.empty
        assert validation.violations.value.tolist() == pytest.approx([flow_at(line_net(), 3.92).res_bus.vm_pu[1]])
    with pytest.raises(dp.InputError, match="reoperate is 'no'"):
        dp.validate_plan(net, plan, history(EVENINGS), reoperate="no")


def test_both_sides_of_an_evaluation_see_ac(planned):
    evaluation = dp.evaluate_plan(*planned, history(EVENINGS))
    assert evaluation.validation.ok
    shed_mw = evaluation.table.at["unserved_mwh", "nothing built"] / (8760 / len(EVENINGS))
    assert flow_at(line_net(), 4.5 - shed_mw).res_bus.vm_pu[1] == pytest.approx(LIMIT_PU, abs=1e-4)
    assert "On 1 day, the operation gives way to a limit" in repr(evaluation)


def test_run_timeseries_replays_the_mended_operation(planned):
    net, plan = copy.deepcopy(planned[0]), planned[1]
    vm_pu = replay(net, dp.attach_operation(net, plan, history(EVENINGS[4:8])))["res_bus.vm_pu"]
    assert LIMIT_PU <= vm_pu[1].min() < LIMIT_PU + 1e-4
