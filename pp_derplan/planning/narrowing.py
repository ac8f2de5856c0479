"""Raises the lower bound of a plan whose relaxation of AC was loose.

The relaxation allows for the losses of the largest plants on offer. Once a plan is known, no design that costs more
matters, and mostly those with large plants do. So the sizes are narrowed to what a design no dearer than the plan can
have, and the relaxation is solved again for those. It gets cuts at the plan's own design this time, too.
"""

from dataclasses import replace

import numpy as np

from pp_derplan.model.program import Builder, Program
from pp_derplan.planning.joined_days import JoinedDays
from pp_derplan.planning.study import Study
from pp_derplan.solve.clock import Clock, Work
from pp_derplan.solve.highs import Infeasible, Lp
from pp_derplan.solve.ledger import Proven
from pp_derplan.solve.solver import Solver

#: The most rounds. Each must shrink the sum of the sizes, or the looseness of a long history, to this share.
_ROUNDS, _WORTH_A_ROUND = 4, 0.7
#: A design may cost so much more than the plan, and still count. That covers the LPs' rounding.
_DEARER = 1e-6


def narrowed_bound(study: Study, solver: Solver, days: JoinedDays, proven: Proven, clock: Clock) -> float:
    """In the solver's units. The solver and its days are left with the relaxation, and serve no further plan."""
    assert study.loose is not None
    (bound, master), problem, gap = study.loose, solver.problem, study.prepared.options.gap
    largest, record = study.system.largest_sizes, solver.record
    with clock.share(Work.REST):
        for n_rounds in range(_ROUNDS):
            before, largest = largest, np.minimum(largest, _largest(master, proven.upper, len(largest), clock))
            is_worthwhile = largest.sum() < _WORTH_A_ROUND * before.sum() or (days.is_long_history and not n_rounds)
            if not (is_worthwhile and clock.allows_revision()):
                break
            relaxed = replace(study, loose=None, largest=largest)
            days.follow(relaxed, keeps_cuts=False)
            days.cover.follow(relaxed)
            days.cut_again()
            if days.is_long_history and days.looseness(proven.trial.design) > _WORTH_A_ROUND * (proven.upper - bound):
                break
            solver.restart(relaxed.problem, keeps_cuts=False)
            solver.search.offer(proven.trial.design, 0)
            record.upper = proven.upper
            try:
                solver.search.run(gap / 2)
            finally:
                record.frozen_lower = bound = max(bound, min(record.lower, proven.upper))
                record.log("sites", proven.upper)
            if problem.gap(bound, proven.upper) <= gap:
                break
            master = solver.search.master.builder(count_sites=False).build()
    return bound


def _largest(master: Program, cost: float, n_sizes: int, clock: Clock) -> np.ndarray:
    """The most that each size can be while the master's LP allows a design of some cost."""
    builder, largest = Builder(), np.full(n_sizes, np.inf)
    columns = builder.add_program(master, weight=0)
    builder.add_rows(-np.inf, cost + _DEARER * abs(cost) - master.offset, (master.cost[None, :], columns))
    lp = Lp(builder.build())
    for entry in range(n_sizes):
        lp.set_costs(-1.0 * (columns == entry))
        try:
            largest[entry] = -lp.solve(clock).objective
        except Infeasible:
            break
    return largest
