"""A plan of method "history" keeps only sample days, and must still serve wherever a plan does."""

import numpy as np
import pytest

import pp_derplan as dp
from tests.assessment.checking_helpers import history, line_net, replay

#: Nine days, of which the evenings of the last four are too much for the line.
EVENINGS_MW = np.linspace(2, 5, 9)


@pytest.mark.long
def test_a_saved_history_plan_is_checked_evaluated_drawn_and_replayed(tmp_path):
    net, profiles = line_net(), history([p_mw for evening in EVENINGS_MW for p_mw in (1, 1, 1, evening)])
    dp.create_storage_candidate(net, 1, max_p_mw=5, max_e_mwh=40, capex_per_mwh=10_000)
    growing = dp.make_uncertainty(profiles, load_growth_percent=(0, 5, 10))
    dp.run_plan(net, growing, "history", min_vm_pu=0.96).to_json(tmp_path / "plan.json")
    plan = dp.Plan.from_json(tmp_path / "plan.json")
    assert repr(plan).index("Yearly cost") < repr(plan).index("Weighted cost")

    own = dp.validate_plan(net, plan)
    assert own.ok and len(own.steps) < len(profiles.index)
    assert "a few sample days" in repr(own)
    evaluation = dp.evaluate_plan(net, plan, profiles, load_growth_percent=5)
    assert evaluation.unserved_mwh == 0
    assert evaluation.investment_cost + evaluation.operating_cost == pytest.approx(plan.history_cost, rel=1e-3)

    assert dp.plotting.plot_dispatch(plan).axes[-1].get_xlabel().startswith("Sample day")
    assert "Sample days" in [text.get_text() for text in dp.plotting.plot_bands(plan).legends[0].texts]
    assert "loads +5 %" in dp.plotting.plot_voltages(evaluation).axes[0].get_title()
    assert replay(net, dp.attach_operation(net, plan, profiles)[-4:])["res_bus.vm_pu"][1].min() >= 0.96
