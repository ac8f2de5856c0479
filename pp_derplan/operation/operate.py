"""The one way to operate a design. Planning, evaluation, validation and write-back all get their dispatch here."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pp_derplan.model.lumps import Lumps
from pp_derplan.model.situation import Situation
from pp_derplan.model.steps import joined
from pp_derplan.model.system import System
from pp_derplan.operation.dispatch import Operation, Tabulator
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.lumped import Block
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.recourse import Outcome
from pp_derplan.solve.situation_lp import SituationLp

#: From so many situations on, it pays to operate them all without the network first.
_LUMPED_FROM = 12

Solved = tuple[SituationLp, Outcome]


def operate(
    system: System,
    design: np.ndarray,
    situations: Sequence[Situation],
    milp: MilpSolver | None,
    *,
    gives_up: bool = False,
    lps: Sequence[SituationLp] = (),
    block: Block | None = None,
    kept: np.ndarray | None = None,
    clock: Clock | None = None,
) -> Operation:
    """The cheapest operation of a design through some situations, each with foresight of its own steps.

    The situations share their net, their sites, their flow, their margins and their length.
    The system has the design's upgrades.

    - A limit that the design cannot keep is overstepped at a high price, which tells a planner to build for it. With
      ``gives_up`` it gives way instead, as it must for a design that is finished.
    - ``lps`` are the situations' programmes, and ``block`` their lumped one, if the caller has those from before.
    - Only the cases whose places are ``kept`` are returned, if those are given.
    - The ``clock`` raises ``OutOfTime`` between two situations.
    """
    if kept is not None:
        situations = [
            replace(each, ration=each.ration and replace(each.ration, is_pooled=False)) for each in situations
        ]
    own = system.under(situations[0], [situation.steps for situation in situations])
    system, design, clock = own, own.carried_from(system, design), clock or Clock()
    steps, n_steps, spread = joined([situation.steps for situation in situations]), len(situations[0].steps), None
    # Most days need no limit, and then many of them are one small programme.
    if not (lps or system.counts_losses) and (block or len(situations) >= _LUMPED_FROM):
        spread = (block or Block(n_steps)).spread(Lumps(system, design, traces=False), steps, None)
    table, lp = Tabulator(system, design, situations, spread), None
    faulty = np.ones(len(steps), dtype=bool) if spread is None else spread.faulty_under(situations[0].ration)
    for place in np.flatnonzero(faulty.reshape(len(situations), -1).any(axis=1)).tolist():
        clock.check()
        if lps:
            lp, outcome = lps[place], lps[place].cheapest(design, milp)
        else:
            lp, outcome = cheapest(system, design, situations[place], milp, gives_up, before=lp)
        table.put(place, lp, outcome)
    return table.operation(kept)


def cheapest(
    system: System,
    design: np.ndarray,
    situation: Situation,
    milp: MilpSolver | None,
    gives_up: bool = True,
    before: SituationLp | None = None,
) -> Solved:
    """One situation's operation. It starts from the basis of the one ``before``."""
    lp = SituationLp.of(system, situation)
    may_overstep = gives_up and "overstep" in lp.layout.units
    unkept = lp.out_of_reach(design) if may_overstep else {}
    while True:
        lp = SituationLp.of(system, lp.situation.giving_up(unkept)) if unkept else lp
        if before is not None:
            lp.recourse.start_like(before.recourse, design)
        # What the relaxation cannot keep needs no search among the charge modes.
        if may_overstep and (unkept := lp.by_limit(lp.recourse.solve(design, real=True).overstepped)):
            continue
        outcome = lp.cheapest(design, milp)
        if not (may_overstep and (unkept := lp.by_limit(outcome.overstepped))):
            return lp, outcome
