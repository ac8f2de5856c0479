"""Whether a robust design keeps, in every case, the limits that idling breaks.

An overstep has a price, but in a case that is not the dearest that price changes no bound. So it takes a proof of its
own: of the same problem with every other cost left out.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from pp_derplan.model.problem import Problem
from pp_derplan.solve.adversary import Adversary, distinct
from pp_derplan.solve.clock import Work
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.extensive import solve_extensive
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.ledger import Ledger, Proven
from pp_derplan.solve.milp import Effort
from pp_derplan.solve.proof.prover import Prover
from pp_derplan.solve.search import Search
from pp_derplan.solve.trial import Trial

#: The price of a unit of overstep in that problem, far above the LPs' tolerances; and a cost that is only rounding.
_PRICE, _ROUNDING = 1e4, 1e-3
#: The most designs that are sized anew, and the nodes of each master.
_ROUNDS, _NODES = 10, 1000


@dataclass(frozen=True)
class Keeping:
    #: Whether no case has an overstep.
    proven: bool
    #: A case that has one, and there by scenario the limits, numbered name × steps + step.
    vertex: np.ndarray | None = None
    overstepped: list[np.ndarray] = field(default_factory=list)


def needs_proof(problem: Problem) -> bool:
    return bool(len(problem.budgets)) and problem.prices_oversteps


def keeping_limits(ledger: Ledger, proven: Proven, exact: bool) -> tuple[Proven, Keeping]:
    """The design and the verdict on it; or, in a small study, another that keeps the limits where it does not."""
    search = ledger.search
    first = _verdict(search, proven.trial, exact)
    if first.vertex is None or not search.problem.is_small:
        return proven, first
    result, vertices, seen = (proven, first), [proven.trial.vertex, first.vertex], set[bytes]()
    with suppress(Infeasible), search.clock.share(Work.REST):
        for _ in range(_ROUNDS):
            effort, adaptive = Effort(ledger.slack / 4, _NODES), not search.problem.fixed_modes
            found = solve_extensive(
                search, proven.trial.design, vertices, effort, True, adaptive=adaptive, keep_limits=True
            )
            if found.design is None or found.design.tobytes() in seen:
                break
            seen.add(found.design.tobytes())
            trial = Trial(found.design, -math.inf, vertices[0], modes=found.modes, suspects=list(vertices))
            search.confirm(trial, ledger.slack / 10, tuple(vertices))
            if (verdict := _verdict(search, trial, exact)).vertex is not None:
                vertices = list(distinct([*vertices, verdict.vertex]))
                continue
            trial.vertex, trial.cost = search.dearest(trial, [trial.vertex, *vertices], search.milp)
            again = ledger.start_over(trial, exact)
            if result[1].vertex is not None or again.upper < result[0].upper:
                result = again, verdict
            if not len(search.investment.upgrades):
                search.record.raise_lower(found.bound)
            if ledger.closed:
                break
            vertices = list(
                distinct([*vertices, search.dearest(trial, [trial.vertex, *trial.suspects], search.milp)[0]])
            )
    return result


def _verdict(search: Search, trial: Trial, exact: bool) -> Keeping:
    design, clock, milp = trial.design, search.clock, search.milp
    problem = search.adversary.at(design).problem
    if not needs_proof(problem):
        return Keeping(proven=True)
    adversary = Adversary(_with_oversteps_alone(problem), clock, search.adversary.each)
    modes = trial.modes if problem.fixed_modes else None

    def at(vertex: np.ndarray) -> Keeping:
        shift = problem.moves @ vertex
        if modes is None:
            outcomes = [operate_exclusively(recourse, milp, design, shift) for recourse in adversary.recourses]
        else:
            outcomes = adversary.evaluate(design, vertex, modes).outcomes
        overstepped = [outcome.unkept for outcome in outcomes]
        return Keeping(False, vertex, overstepped) if any(map(len, overstepped)) else Keeping(False)

    with clock.share(Work.REST):
        # The case with the least demand strains these limits most, so the proofs fit themselves to that.
        lightest = problem.budgets.best_vertex(-(problem.moves.T @ problem.tableaus[0].columns.draw.real))
        worst = adversary.hunt(design, _ROUNDING, [lightest, trial.vertex], modes)
        if (verdict := at(worst.vertex)).vertex is not None:
            return verdict
        prover = Prover(
            adversary, milp, clock, Trial(design, problem.investment.cost(design), worst.vertex, modes=modes)
        )
        for prove in (prover.by_branching, *[prover.by_nodal_milp] * exact):
            if (proof := prove(_ROUNDING, _ROUNDING / 10)).bound <= _ROUNDING:
                return Keeping(proven=True)
            for verdict in map(at, proof.vertices):
                if verdict.vertex is not None:
                    return verdict
    return Keeping(proven=False)


def _with_oversteps_alone(problem: Problem) -> Problem:
    tableaus = [
        tableau.priced_at(_PRICE * (1.0 * tableau.priced_oversteps - tableau.is_firm), _PRICE * tableau.is_firm)
        for tableau in problem.tableaus
    ]
    return replace(problem, tableaus=tableaus, weights=np.ones(len(tableaus)), upgraded=None)
