"""Chooses the steps in which a design exports, where that pays more than import costs. See ``Steps.sells``.

The choice is made without the network's limits, and any choice is billed right. It is the best one where nothing
carries energy from step to step, and as a rule also where only a few steps are in question.
"""

from dataclasses import replace

import numpy as np

from pp_derplan.model.lumps import Lumps, Totals
from pp_derplan.model.program import Builder
from pp_derplan.model.recording import Recording
from pp_derplan.model.stacking import by_horizon
from pp_derplan.model.steps import Steps, joined
from pp_derplan.model.system import System
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.exclusion import IDLE, add_modes
from pp_derplan.solve.highs import Lp
from pp_derplan.solve.milp import Effort, MilpSolver
from pp_derplan.solve.sides import Trade

#: The steps of one LP: few enough for the simplex to stay linear.
_BLOCK_STEPS = 750
#: With up to so many steps in question, each horizon gets a mixed-integer programme. That takes some seconds in all.
_EXACT_STEPS = 750
#: Costs that differ by less than this are the same, and the nodes after which a horizon's best choice so far is taken.
_EFFORT = Effort(absolute_gap=1e-7, nodes=300)
#: Operating for a choice, and choosing by that operation, settles within two or three rounds.
_ROUNDS = 5


def with_best_sides(system: System, design: np.ndarray, horizons: list[Steps]) -> list[Steps]:
    """The horizons, which are of one length, with the ``sells`` that give a design the least bill."""
    paid = [place for place, steps in enumerate(horizons) if steps.premium_per_mwh.any()]
    if not paid:
        return horizons
    lumps, n_steps = Lumps(system, design, traces=False), len(horizons[0])
    sells, in_question = (
        np.zeros((len(horizons), n_steps, len(system.feeder.roots)), dtype=bool),
        np.zeros(len(horizons)),
    )
    for block in np.array_split(paid, min(-(-len(paid) * n_steps // _BLOCK_STEPS), len(paid))):
        trade = lumped_trade(lumps, [horizons[place] for place in block], lumps.sizes)
        sells[block] = by_step(_by_descent(trade, np.tile(lumps.sizes, len(block))), len(block), n_steps)
        if trade.tableau.row_steps is None:
            in_question[block] = np.bincount(trade.open // sells[0].size, minlength=len(block))
    for place in np.flatnonzero(in_question) if in_question.sum() <= _EXACT_STEPS else ():
        trade, start = lumped_trade(lumps, [horizons[place]], lumps.sizes), sells[place].T.ravel()
        sells[place] = by_step(_by_milp(trade, lumps.sizes, start, horizons[place].has_negative_price), 1, n_steps)[0]
    return [replace(steps, sells=own) for steps, own in zip(horizons, sells, strict=True)]


def with_best_sides_throughout(system: System, design: np.ndarray, recording: Recording) -> Recording:
    """The same for days through which energy runs on. Those of a long cycle are chosen for each on its own."""
    if not (recording.profiles.export_price_per_mwh > recording.profiles.price_per_mwh).any():
        return recording
    per_day, sells = recording.profiles.steps_per_day, []
    for cycle in recording.cycles:
        steps = recording.steps(cycle)
        for own in with_best_sides(system, design, [steps] if len(steps) <= _EXACT_STEPS else steps.days(per_day)):
            sells.append(np.broadcast_to(own.sells, (len(own), len(system.feeder.roots))))
    return replace(recording, sells=np.concatenate(sells).reshape(len(recording), per_day, -1))


def lumped_trade(lumps: Lumps, horizons: list[Steps], largest: np.ndarray) -> Trade:
    """That of some horizons side by side, for lumps up to the ``largest`` sizes, with any upgrade."""
    system, steps, n_steps = lumps.system, joined(horizons), len(horizons[0])
    steps = replace(steps, sells=np.zeros((len(steps), 1), dtype=bool))
    tableau, layout = lumps.tableau(Totals.of(system, steps, n_steps), n_steps)
    leeway = abs(system.added_losses).sum()
    return Trade.of(tableau, layout, premiums(system, steps, n_steps), np.tile(largest, len(horizons)), leeway)


def premiums(system: System, steps: Steps, n_steps: int) -> np.ndarray:
    """In scaled units, by power balance of horizons that lie side by side."""
    premium = np.tile(steps.premium_per_mwh[:, None] / system.base_price, len(system.feeder.roots))
    return by_horizon(premium, n_steps).ravel()


def by_step(by_balance: np.ndarray, n_horizons: int, n_steps: int) -> np.ndarray:
    """[horizon, step, island]"""
    return by_balance.reshape(n_horizons, -1, n_steps).transpose(0, 2, 1)


def _by_descent(trade: Trade, design: np.ndarray) -> np.ndarray:
    """By balance, whether to sell: the best of some starts, each changed for as long as that lowers the bill."""
    tableau, columns = trade.tableau, trade.tableau.columns
    lp, is_open = Lp(tableau.program(design, columns.available)), np.isin(np.arange(tableau.n_balances), trade.open)
    # Balances whose decisions are linked must take their choice from the same start.
    width = tableau.n_steps if tableau.row_steps is None else 1

    def descend(sells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        for _ in range(_ROUNDS):
            cost = columns.cost.copy()
            cost[trade.bought] += trade.premium * sells
            cost[trade.sold] -= trade.premium * sells
            lp.set_costs(cost)
            values = lp.solve().values
            export, last = trade.net_export(values), sells
            if np.array_equal(sells := is_open & np.where(abs(export) > IDLE, export > 0, sells), last):
                break
        bills = np.bincount(columns.balance, columns.cost * values) - trade.premium * np.maximum(export, 0)
        return sells, np.repeat(bills.reshape(-1, width).sum(axis=1), width)

    # A battery earns the premium by charging in one step, and exporting in the next.
    in_turns = [np.arange(tableau.n_balances) % period == 0 for period in (2, 3)] if width > 1 else []
    choices, bills = zip(*(descend(is_open & start) for start in (False, True, *in_turns)), strict=True)
    return np.array(choices)[np.argmin(bills, axis=0), np.arange(tableau.n_balances)]


def _by_milp(trade: Trade, design: np.ndarray, start: np.ndarray, waste_pays: bool) -> np.ndarray:
    tableau, builder = trade.tableau, Builder()
    program = replace(tableau.program(design, tableau.columns.available), cost=trade.cost)
    columns = builder.add_program(program)
    sides = trade.add_sides(builder, columns)
    if waste_pays:
        add_modes(builder, columns[tableau.rivals], program.upper[tableau.rivals])
    values, sells = MilpSolver("highs", Clock()).solve(builder.build(), _EFFORT).values, start.copy()
    if values is not None:
        sells[trade.open] = values[sides] > 0.5
    return sells
