"""The cases in which a plan must hold in AC: its dispatch, the representative days, and each step's extremes."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_derplan.model.formulations import Formulation, formulate
from pp_derplan.model.moves import SUN, Moves
from pp_derplan.model.steps import Steps
from pp_derplan.model.system import HOURS_PER_YEAR
from pp_derplan.operation.islands import stacked
from pp_derplan.operation.operator import Operator
from pp_derplan.options import ADVERSARIAL_METHODS, Options
from pp_derplan.uncertainty import Uncertainty


@dataclass(frozen=True)
class OwnCases:
    #: The horizons that a plan's cost rests on, before any move.
    formulation: Formulation
    #: The cases that are checked besides those.
    others: list[Steps]
    #: The plan's own table, followed by that of the other cases. A case's name says which it is.
    dispatch: pd.DataFrame
    shedding: pd.DataFrame


def own_cases(operator: Operator, uncertainty: Uncertainty, dispatch: pd.DataFrame, shedding: pd.DataFrame) -> OwnCases:
    """An island has the same cases and operation here as on its own, so the verdict on a net is that on its islands."""
    options = operator.options
    formulation = formulate(operator.feeder, operator.sites, uncertainty, options)
    days = {} if options.method in ("tsso", "perfect", "history") else formulation.days
    others = {f"{date} as recorded": day for date, day in days.items()} | _extremes(formulation, options)
    if others:
        operation = operator.operate_by_island(others, uncertainty.step_hours)
        dispatch, shedding = pd.concat([dispatch, operation.dispatch]), stacked([shedding, operation.shedding])
    return OwnCases(formulation, list(others.values()), dispatch, shedding)


def hours_per_year(formulation: Formulation) -> np.ndarray:
    """The hours that each row of a plan's dispatch stands for."""
    n_steps = len(formulation.horizons[0])
    return np.repeat(formulation.weights, n_steps) * HOURS_PER_YEAR / n_steps


def _steps_at_once(moves: Moves, options: Options) -> int:
    """In how many steps the budgets allow all the moves that go one way; 0 if they allow no move."""
    if options.method not in ADVERSARIAL_METHODS or options.joint_budget == 0:
        return 0
    if options.joint_budget is None:
        budgets = [options.load_budget, options.pv_budget] if options.method == "aro" else [options.load_budget]
        return min(filter(None, budgets), default=0)
    needed = np.bincount(2 * moves.step + (moves.up != (moves.customer == SUN))).max(initial=1)
    return max(options.joint_budget // int(needed), 1)


def _extremes(formulation: Formulation, options: Options) -> dict[str, Steps]:
    """Vertices that move all they can one way, in as many steps at a time as the budgets allow."""
    moves, bands = formulation.moves, formulation.bands
    budgets, n_steps = moves.budgets, len(bands.mean)
    if not (width := _steps_at_once(moves, options)):
        return {}
    more_sun = options.method == "aro" and (options.pv_budget if options.joint_budget is None else options.joint_budget)
    reach = _reach(formulation)
    cases = {}
    for first in range(0, n_steps, width):
        steps = slice(first, min(first + width, n_steps))
        for high in (True, False):
            wanted = (moves.step >= first) & (moves.step < steps.stop) & ((moves.up != (moves.customer == SUN)) == high)
            vertex = budgets.best_vertex(reach * wanted)
            for situation in formulation.situations:
                label, horizon = situation.label, situation.after(vertex).steps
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
