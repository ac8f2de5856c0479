"""The paper's loop: the master holds the latest worst case, and a MILP finds the next one in every iteration."""

import math

from pp_derplan.solve.extensive import solve_extensive
from pp_derplan.solve.ledger import Ledger
from pp_derplan.solve.milp import Effort
from pp_derplan.solve.proof.subproblem import Proof
from pp_derplan.solve.stalling import Progress
from pp_derplan.solve.trial import Trial

#: The iterations within which the gap must close noticeably. The paper needed up to 71 in all.
_PATIENCE = 50


def plain_loop(ledger: Ledger) -> None:
    search, record = ledger.search, ledger.search.record
    vertex, progress = search.adversary.cases[0], Progress(_PATIENCE)
    # With fixed modes this loop solves the relaxation, whose upper bounds do not count.
    counts = not (search.problem.fixed_modes and len(vertex))
    while not ledger.closed and progress.made(search.best.cost - record.lower):
        with record.timing("master"):
            found = solve_extensive(
                search, search.best.design, [vertex], Effort(ledger.slack / 3), with_modes=False, count_sites=False
            )
        record.raise_lower(found.bound)
        if found.design is None or (search.best.proofs and search.best.cost - record.lower <= ledger.slack / 3):
            return
        trial = Trial(found.design, -math.inf, vertex, proofs={"exact"})
        with record.timing("subproblem"):
            proof = _worst_case(ledger, trial)
        search.trials.append(trial)
        vertex = trial.vertex
        ledger.enter(trial, proof if counts else Proof(math.inf))


def _worst_case(ledger: Ledger, trial: Trial) -> Proof:
    """Solve the subproblem in safe-side boxes, whose price bounds are tight; and exactly, if those cost anything."""
    search, prover, slack = ledger.search, ledger.prover(trial), ledger.slack / 3
    proofs = [lambda: prover.by_pooled_milp(slack), lambda: prover.by_nodal_milp(-math.inf, slack)]
    bound = math.inf
    for prove in proofs if len(trial.vertex) else [prover.by_operating]:
        proof = prove()
        bound = min(bound, proof.bound)
        operated = search.adversary.evaluate(trial.design, (*proof.vertices, trial.vertex)[0])
        search.add_cuts(trial.design, operated)
        if (cost := search.certain_cost(trial.design) + operated.cost) > trial.cost:
            trial.cost, trial.vertex = cost, operated.vertex
        if bound <= operated.cost + 2 * slack:
            break
    return Proof(bound)
