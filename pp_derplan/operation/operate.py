"""The one way to operate a design. Planning, evaluation, validation and write-back all get their dispatch here."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pp_derplan.model.limits import Limit, Margins
from pp_derplan.model.lumps import Lumps
from pp_derplan.model.situation import Situation
from pp_derplan.model.steps import joined
from pp_derplan.model.system import System
from pp_derplan.operation.dispatch import Operation, Tabulator, node_demand
from pp_derplan.operation.tightening import Discrepancy, Tightener
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.lumped import Block
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.recourse import Outcome
from pp_derplan.solve.situation_lp import SituationLp

#: A situation that fails in AC is operated again at most so often. Two rounds mend a limit, but the strain may then
#: move to another.
MAX_AC_ROUNDS = 6
#: One that then sheds load is operated again at most so often, with margins by step.
_ROUNDS_BY_STEP = 5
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
    in_ac: bool = False,
    lps: Sequence[SituationLp] = (),
    block: Block | None = None,
    kept: np.ndarray | None = None,
    clock: Clock | None = None,
) -> Operation:
    """The cheapest operation of a design through some situations, each with foresight of its own steps.

    The situations share their net, their sites, their margins and their length. The system has the design's upgrades.

    - A limit that the design cannot keep is overstepped at a high price, which tells a planner to build for it. With
      ``gives_up`` it gives way instead, as it must for a design that is finished.
    - With ``in_ac``, a situation that breaks a limit in AC is operated again, with margins of its own.
    - ``lps`` are the situations' programmes, and ``block`` their lumped one, if the caller has those from before.
    - Only the cases whose places are ``kept`` are returned, if those are given.
    - The ``clock`` raises ``OutOfTime`` between two situations.
    """
    own = system.under(situations[0], [situation.steps for situation in situations])
    system, design, clock = own, own.carried_from(system, design), clock or Clock()
    steps, n_steps, spread = joined([situation.steps for situation in situations]), len(situations[0].steps), None
    # Most days need no limit, and then many of them are one small programme.
    if not lps and (block or len(situations) >= _LUMPED_FROM):
        spread = (block or Block(n_steps)).spread(Lumps(system, design, traces=False), steps, None)
    table, lp = Tabulator(system, design, situations, spread), None
    faulty = np.ones(len(steps), dtype=bool) if spread is None else spread.faulty
    for place in np.flatnonzero(faulty.reshape(len(situations), -1).any(axis=1)).tolist():
        clock.check()
        if lps:
            lp, outcome = lps[place], lps[place].cheapest(design, milp)
        else:
            lp, outcome = cheapest(system, design, situations[place], milp, gives_up, before=lp)
        table.put(place, lp, outcome)

    if in_ac:
        found = Tightener(system, []).compare(system.demand_mva(table.demand))
        for place in np.flatnonzero(found.severity.reshape(len(situations), -1).any(axis=1)).tolist():
            clock.check()
            rows = table.rows(place)
            mended, table.unmended[rows] = _mended(system, design, situations[place], milp, found.during(rows))
            if mended is not None:
                table.put(place, *mended)
                table.mended[rows] = found.severity[rows]
    return table.operation(kept)


def cheapest(
    system: System,
    design: np.ndarray,
    situation: Situation,
    milp: MilpSolver | None,
    gives_up: bool = True,
    before: SituationLp | None = None,
    like: SituationLp | None = None,
) -> Solved:
    """One situation's operation. It starts from the basis of the one ``before``, with the tableau of its ``like``."""
    lp = SituationLp.of(system, situation, like=like)
    may_overstep = gives_up and "overstep" in lp.layout.units
    unkept = lp.out_of_reach(design) if may_overstep else {}
    while True:
        lp = SituationLp.of(system, lp.situation.giving_up(unkept)) if unkept else lp
        if before is not None:
            lp.recourse.start_like(before.recourse, design)
        # What the relaxation cannot keep needs no search among the charge modes.
        if may_overstep and (unkept := lp.by_limit(lp.recourse.solve(design).overstepped)):
            continue
        outcome = lp.cheapest(design, milp)
        if not (may_overstep and (unkept := lp.by_limit(outcome.overstepped))):
            return lp, outcome


def _mended(
    system: System, design: np.ndarray, situation: Situation, milp: MilpSolver | None, found: Discrepancy
) -> tuple[Solved | None, np.ndarray]:
    """A situation operated again until AC agrees, or None if no limit can move; and by step the severity left."""
    tightener, margins, failures = Tightener(system, [situation.steps]), situation.margins, Counter[Limit]()
    attempt: Solved | None = None

    def within(margins: Margins) -> tuple[Solved, Discrepancy]:
        before = attempt and attempt[0]
        # The limit on export is a bound of the tableau itself, and the others are rows that are added to it.
        like = None if any(limit.kind == "min_p_mw" for limit in margins) else before
        again = cheapest(system, design, replace(situation, margins=margins), milp, before=before, like=like)
        return again, tightener.compare(system.demand_mva(node_demand(system, design, *again)))

    for _ in range(MAX_AC_ROUNDS):
        if found.holds or (tighter := tightener.tightened(found, margins, failures)) is None:
            break
        margins, failures = tighter
        try:
            attempt, found = within(margins)
        except Infeasible:
            # The levels that it must end at are out of reach within these margins.
            break
    if attempt is None or not found.holds:
        return attempt, found.severity
    # The worst step has set the margins of all. No load is to be shed for that, nor are other days to pay for it, so
    # each step gets its own.
    best = attempt
    for _ in range(_ROUNDS_BY_STEP):
        if not (best[1].sheds or situation.days) or (by_step := tightener.by_step(found, margins)) is None:
            break
        try:
            attempt, found = within(margins := by_step)
        except Infeasible:
            break
        if found.holds and attempt[1].cost < best[1].cost:
            best = attempt
    return best, np.zeros(len(situation.steps))
