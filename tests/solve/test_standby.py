"""The proof for stores that stand by where energy is free."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from random_cases import TRAITS, inputs
from random_remedies import REACTIVE, random_remedies

import pp_derplan as dp
from pp_derplan.solve.proof.standby import standby_bound
from pp_derplan.solve.proof.subproblem import subproblems
from pp_derplan.solve.rules.choosing import Ruler
from tests.planning.planning_helpers import BY_HAND, offer_storage, one_bus
from tests.solve.test_proofs_of_any_design import ROUNDING, dearest, random_sizes
from tests.solve.test_rules import Design

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

LOSSLESS = {"charge_efficiency_percent": 100, "discharge_efficiency_percent": 100}
LOSSLESS |= {"min_soc_percent": 0, "max_soc_percent": 100}


def standby_trial(design):
    return Ruler(design.adversary, design.trial, 0, design.clock).standby_trial()


def bound(design, sizes, duties):
    parts = subproblems(design.problem, sizes, None)
    return standby_bound(parts, duties, sizes, design.problem.budgets) / design.problem.cost_floor


def operator(peak_day, price=0):
    """The substation carries 2 MW, and the load is mostly 1 MW."""
    load = np.r_[np.ones(7 * len(peak_day)), peak_day]
    index = pd.date_range("2021-06-01", periods=len(load), freq=f"{24 // len(peak_day)}h")
    profiles = dp.Profiles(pd.DataFrame(load, index), pd.Series(0.0, index), pd.Series(float(price), index))
    return offer_storage(one_bus(max_p_mw=2), **LOSSLESS), dp.make_uncertainty(profiles, load_band="history")


def test_a_store_needs_the_energy_of_the_dearest_window_since_it_refills_between_rises():
    """Two rises of four hours each. Neighbours ask for 1 + 0.5 MW; the two highest lie far apart."""
    design = Design(*operator((1, 3, 2.5, 2.5, 3, 1)), {"method": "arso", "load_budget": 2}, [5, 1])
    trial = standby_trial(design)
    assert trial.design[0] * design.base_mw == pytest.approx(4 * 1.5, rel=1e-4)
    assert bound(design, trial.design, trial.duties) == pytest.approx(0, abs=1e-3)
    assert bound(design, trial.design * [0.999, 1], trial.duties) == np.inf


def test_it_is_not_tried_where_energy_has_a_price():
    design = Design(*operator((1, 3, 2.5, 2.5, 3, 1), price=100), {"method": "arso", "load_budget": 2}, [5, 1])
    assert standby_trial(design) is None


def test_an_operators_plan_is_proven_where_the_exact_subproblem_is_too_large(monkeypatch):
    """The dearest three hours in a row ask for 0.9 + 0.7 + 0.8 MWh, and are not the three highest."""
    monkeypatch.setattr("pp_derplan.solve.closing._NODAL_SIZE", 0)
    peak_day = (1,) * 6 + (3, 2.1, 2.1, 2.9, 2.7, 2.8, 2.1, 2.1, 3) + (1,) * 9
    plan = dp.run_plan(*operator(peak_day), load_budget=3, **BY_HAND | {"gap": 1e-3, "hold_to_history": False})
    assert plan.status == "optimal"
    assert plan.storage.max_e_mwh.sum() == pytest.approx(2.4, rel=1e-3)


def check_duties(seed):
    """Returns whether there is a bound. Neither the duties nor others near them may give a false one."""
    rng = np.random.default_rng([seed, 8])
    remedies = rng.choice([*REACTIVE, "flexible"], rng.integers(0, 3)).tolist()
    traits = [*rng.choice(TRAITS, 2).tolist(), str(rng.choice(["voltage", "rating", "import"]))]
    case = random_remedies(seed, traits, remedies, n_steps=3 if seed % 4 < 3 and not remedies else 2)
    case = replace(case, price=0 * case.price, export_price=0 * case.price)
    method, budgets = [("aro", {"joint_budget": 2}), ("arso", {"load_budget": 1})][seed % 2]
    design = Design(*inputs(case), {"method": method, **budgets, **case.options}, random_sizes(seed))
    if (trial := standby_trial(design)) is None:
        return False
    tried = [(trial.design, trial.duties), (trial.design * rng.uniform(0.8, 1, len(trial.design)), trial.duties)]
    for _ in range(10):
        near = [replace(duty, answers=duty.answers * rng.uniform(0.5, 1.1)) for duty in trial.duties]
        tried.append((trial.design, [replace(duty, base=duty.base * rng.uniform(0.98, 1.001)) for duty in near]))
    for sizes, duties in tried:
        if (proven := bound(design, sizes, duties)) < np.inf:
            worst = dearest(case, method, budgets, sizes[:6] * design.base_mw)
            assert proven >= worst - ROUNDING * max(abs(worst), 1e6)
    return bound(design, *tried[0]) < np.inf


@pytest.mark.long
def test_no_duty_gives_a_bound_below_the_dearest_vertex():
    assert sum(map(check_duties, range(8))) >= 3
