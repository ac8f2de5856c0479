"""Cuts an outlined scenario into its steps, each with a guess at which decisions will answer which events."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pp_derplan.solve.exclusion import IDLE
from pp_derplan.solve.policies.outline import Outline, Sketch, spanning_steps
from pp_derplan.solve.proof.policy import FULL

#: What a full store's event may take of its own losses: any amount, in units of the base power.
_ANY_LOSS = 1e3


@dataclass(frozen=True)
class StepModel:
    """equal @ x = right, and rows @ x <= room + allowed @ θ. The arrays span the step's columns and events."""

    #: Their places in the scenario.
    columns: np.ndarray
    events: np.ndarray
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    effect: np.ndarray
    falls: np.ndarray
    equal: np.ndarray
    right: np.ndarray
    rows: np.ndarray
    room: np.ndarray
    allowed: np.ndarray
    #: The guesses: whether a column answers an event with more and with less, [2, column, event]; whether an event
    #: strains a row, [row, event]; and whether it lowers the demand, since those strain other rows than the rest.
    answering: np.ndarray
    straining: np.ndarray
    lowering: np.ndarray


def step_models(outline: Outline, sketch: Sketch, raising: np.ndarray) -> Iterator[StepModel]:
    stores, events = outline.stores, outline.events
    part = stores.part
    program, n_steps = part.program, part.tableau.n_steps
    spanning, common = spanning_steps(stores)
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[common] = upper[common] = sketch.operations[0, common]
    own = np.setdiff1d(stores.other_rows, spanning)
    matrix, effect, losses = program.matrix[own].toarray(), events.effect.tocsc(), [m.toarray() for m in stores.losses]
    limits_of = {step.limits[0] % n_steps: step for step in outline.steps}
    lowering = (events.move != FULL) & ~raising[events.move]
    for step in range(n_steps):
        columns = np.setdiff1d(np.flatnonzero(part.tableau.columns.step == step), stores.levels)
        mine, moved = np.flatnonzero(events.step == step), effect[:, events.step == step].toarray()
        here = matrix[:, columns].any(axis=1)
        equal = here & (program.row_lower == program.row_upper)[own]
        rows, room = [matrix[here & ~equal]], [program.row_upper[own[here & ~equal]]]
        if (limits := limits_of.get(step)) is not None:
            rows.append(np.zeros((len(limits.room), len(lower))))
            rows[-1][:, limits.columns] = limits.rows
            room.append(limits.room)
        all_rows = np.vstack([*rows, *(lost[step] for lost in losses)])
        all_room = np.concatenate([*room, sketch.losses[:, step]])
        allowed, n_others = np.zeros((len(all_room), len(mine))), len(all_room) - len(losses)
        allowed[n_others:] = np.where(moved[stores.takes[:, step]] < 0, _ANY_LOSS, sketch.spare[:, mine])
        tight = (sketch.operations @ all_rows.T > all_room - IDLE).any(axis=0) | (np.arange(len(all_room)) >= n_others)
        answering = _answering(outline, sketch, columns, moved[columns], lowering[mine])
        yield StepModel(
            columns=columns,
            events=mine,
            cost=part.most_cost[columns],
            lower=lower[columns],
            upper=upper[columns],
            effect=moved[columns],
            falls=events.falls[mine],
            equal=matrix[equal][:, columns],
            right=program.row_upper[own[equal]],
            rows=all_rows[:, columns],
            room=all_room,
            allowed=allowed,
            answering=answering & (upper > lower)[columns, None],
            straining=tight[:, None] & ~lowering[mine],
            lowering=lowering[mine],
        )


def _answering(
    outline: Outline, sketch: Sketch, columns: np.ndarray, effect: np.ndarray, lowering: np.ndarray
) -> np.ndarray:
    """A load that is served in all states, or in none, answers nothing. Nor does anything else that is never used."""
    part, operations = outline.stores.part, sketch.operations[:, columns]
    draw, trades = part.tableau.columns.draw.real[columns], part.traders[columns]
    used = (abs(operations) > IDLE).any(axis=0)
    is_load = part.tableau.columns.sheddable[columns]
    whole = (operations >= sketch.uppers[:, columns] - IDLE).all(axis=0)
    to_rises = trades | (used & ~(is_load & whole))
    # Where the import is high enough to fall with all loads, nothing else need give way.
    imports_enough = operations[:, trades & (draw < 0)].sum(axis=1).min() >= -effect[:, lowering][used].sum()
    to_falls = trades if imports_enough else to_rises & ~is_load
    answering = np.where(lowering, to_falls[:, None], to_rises[:, None])
    generates = (draw < 0) & ~trades & (part.tableau.columns.rival[columns] == 0)
    return np.array([answering & ~(generates[:, None] & lowering), answering])
