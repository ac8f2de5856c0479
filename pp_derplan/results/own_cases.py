"""The cases in which a plan must hold in AC: its dispatch, the representative days, and each step's extremes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_derplan.model.formulations import SUN, Formulation, formulate
from pp_derplan.model.inputs import Steps
from pp_derplan.options import Options
from pp_derplan.results.operate import Operator
from pp_derplan.uncertainty import Uncertainty


def own_dispatch(operator: Operator, uncertainty: Uncertainty, dispatch: pd.DataFrame) -> pd.DataFrame:
    """The plan's dispatch, followed by that of its other cases. A case's name says which it is."""
    options = operator.options
    formulation = formulate(operator.feeder, operator.sites, uncertainty, options)
    days = {} if options.method in ("tsso", "perfect") else formulation.days
    others = {f"{date} as recorded": day for date, day in days.items()} | _extremes(formulation, options)
    if not others:
        return dispatch
    return pd.concat([dispatch, operator.operate(others, uncertainty.step_hours).dispatch])


def _extremes(formulation: Formulation, options: Options) -> dict[str, Steps]:
    """Vertices that move all they can one way, in as many steps at a time as the budgets allow."""
    moves, bands = formulation.moves, formulation.bands
    budgets, n_steps = moves.budgets, len(bands.mean)
    more_sun = options.method == "aro" and (options.pv_budget if options.joint_budget is None else options.joint_budget)
    if not len(budgets) and not more_sun:
        return {}
    per_step = np.zeros((len(budgets.budget), n_steps, 2), dtype=int)
    np.add.at(per_step, (budgets.group, moves.step, (moves.up != (moves.customer == SUN)) * 1), 1)
    needed = per_step.max(axis=(1, 2))
    width = max(int(np.min(budgets.budget[needed > 0] // needed[needed > 0], initial=more_sun or n_steps)), 1)
    reach = _reach(formulation)
    cases = {}
    for first in range(0, n_steps, width):
        steps = slice(first, min(first + width, n_steps))
        for high in (True, False):
            wanted = (moves.step >= first) & (moves.step < steps.stop) & ((moves.up != (moves.customer == SUN)) == high)
            for label, horizon in zip(
                formulation.labels, formulation.at(budgets.best_vertex(reach * wanted)), strict=True
            ):
                sun = horizon.pv_pu.copy()
                if more_sun and not high:
                    sun[steps] = bands.high_pv_pu[steps]
                name = f"{'high' if high else 'low'} load in steps {first} to {steps.stop - 1}"
                cases[f"{label}, {name}" if options.method == "arso" else name] = replace(horizon, pv_pu=sun)
    return cases


def _reach(formulation: Formulation) -> np.ndarray:
    """Ranks the moves for a joint budget that cannot make them all: the sun and all loads first, then large loads."""
    moves, bands = formulation.moves, formulation.bands
    reach, single = np.full(len(moves.step), np.inf), moves.customer >= 0
    place = moves.step[single], moves.customer[single]
    edge = np.where(moves.up[single], bands.high_mw[place], bands.low_mw[place])
    reach[single] = abs(edge - bands.mean.customer_mva.real[place])
    return np.minimum(reach, reach[single].max(initial=0) + 1)
