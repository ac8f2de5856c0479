"""Many days are first operated together without the network. That must change no cost and break no limit."""

import numpy as np
import pytest
from campaign import ROUNDING, check_in_ac
from enumeration import horizons, operating_cost
from random_cases import inputs, random_case

import pp_derplan as dp
from pp_derplan.assessment.history import History
from pp_derplan.operation import operate

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

#: The batteries differ in their proportions.
SIZES = {"pv": {2: 1.5, 4: 3}, "storage": {1: (6, 0.5), 4: (3, 1)}}


def operated(case, sees_ac):
    net, uncertainty = inputs(case)
    storage = {bus: (p_mw, e_mwh) for bus, (e_mwh, p_mw) in SIZES["storage"].items()}
    design = dp.Design(SIZES["pv"], storage, storage_cycle="day", **case.options)
    return History.checked(net, design, uncertainty.history, sees_ac=sees_ac).run()


@pytest.mark.parametrize(
    ("seed", "traits"),
    [(0, ()), (1, ("voltage", "export")), (2, ("negative", "paid", "prosumer")), (3, ("floor", "rating", "reverse"))],
)
def test_the_cost_is_that_of_each_day_alone(seed, traits):
    case = random_case(seed, traits, n_days=operate._LUMPED_FROM)
    expected = sum(operating_cost(case, SIZES, [day], "free") for day in horizons(case, "history", None))
    operation = operated(case, sees_ac=False)
    assert operation.operating_cost == pytest.approx(expected, abs=ROUNDING * 1e6)
    # A battery that charged and discharged at once would store less than its power says.
    p_mw = operation.dispatch.storage_p_mw.to_numpy().reshape(*case.price.shape, -1)
    e_mwh = operation.dispatch.storage_e_mwh.to_numpy().reshape(p_mw.shape)
    stored = case.step_hours * np.where(p_mw > 0, 0.95 * p_mw, p_mw / 0.95)
    assert e_mwh - np.roll(e_mwh, 1, axis=1) == pytest.approx(stored, abs=1e-6)


@pytest.mark.parametrize(("seed", "traits"), [(1, ("voltage", "import")), (2, ("rating", "reverse", "reactive"))])
def test_runpp_accepts_the_days_that_were_mended(seed, traits):
    case = random_case(seed, traits, n_steps=2, n_days=operate._LUMPED_FROM)
    operation = operated(case, sees_ac=True)
    assert operation.reoperated
    check_in_ac(case, operation.dispatch)
