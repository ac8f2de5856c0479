"""Proves upper bounds on a trial's cost. Each proof is valid wherever it is stopped."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pp_derplan.solve.adversary import Adversary, Modes, distinct
from pp_derplan.solve.clock import Clock, OutOfTime
from pp_derplan.solve.exclusion import losers, operate_exclusively
from pp_derplan.solve.milp import Effort, MilpSolver
from pp_derplan.solve.policies.choosing import choose_policies
from pp_derplan.solve.proof.branching import Aim, branch_on_prices
from pp_derplan.solve.proof.dual import DualProblem
from pp_derplan.solve.proof.nodal import nodal_problem
from pp_derplan.solve.proof.policy import policy_bound
from pp_derplan.solve.proof.pooled import Pooled, pool
from pp_derplan.solve.proof.standby import Duty, standby_bound
from pp_derplan.solve.proof.stores import Stores
from pp_derplan.solve.proof.subproblem import Proof, leave_idle, subproblems
from pp_derplan.solve.recourse import Outcome
from pp_derplan.solve.stalling import Progress
from pp_derplan.solve.trial import Trial

#: The branch-and-bound nodes of one subproblem MILP, times its moves: small problems finish, large ones give up soon.
_NODES_TIMES_MOVES = 2_000_000
#: The most cases that the boxes are fitted to. Their LP grows with each.
_REFERENCES = 5
#: Boxes under a rule are fitted again only while they cost so many times the slack.
_WORTH_REFITTING = 10
#: Of the distance from a cost that is reached to the root's bound, branching under a rule leaves about this share.
_LEFT_BY_BRANCHING = 1 / 3
#: The most cases that the losers are fitted to. Each takes a MILP.
_NAMINGS = 4


class Prover:
    """For one trial. Bounds are on its operating cost."""

    def __init__(self, adversary: Adversary, milp: MilpSolver, clock: Clock, trial: Trial) -> None:
        self._adversary, self._milp, self._clock, self._trial = adversary, milp, clock, trial
        self._problem = adversary.at(trial.design).problem
        fixed = trial.modes if self._problem.fixed_modes else None
        self._parts = subproblems(self._problem, trial.design, fixed)

    def trivial(self) -> Proof:
        # What the net can carry in AC takes a solve to tell.
        return Proof(math.inf if self._problem.tableaus[0].ac else leave_idle(self._parts, self._problem))

    def by_operating(self) -> Proof:
        """With no adversary, the operation itself is the proof."""
        cost = self._cost(self._exclusive(self._trial.vertex))
        if (modes := self._trial.modes) is not None:
            cost = min(cost, self._adversary.evaluate(self._trial.design, self._trial.vertex, modes).cost)
        return Proof(cost)

    def by_standing_by(self, duties: list[Duty]) -> Proof:
        return Proof(standby_bound(self._parts, duties, self._trial.design, self._problem.budgets))

    def by_policies(self, enough: float, slack: float) -> Proof:
        if not all(Stores(part).are_cycles for part in self._parts):
            return Proof(math.inf)
        policies = choose_policies(self._adversary, self._trial, Aim(self._found(), enough, slack), self._clock)
        return Proof(math.inf) if policies is None else policy_bound(self._parts, policies, self._problem.budgets)

    def by_branching(self, enough: float, slack: float, roughly: bool = False) -> Proof:
        """Where the boxes make another case dearer than the worst, fit them to that case too, and prove again."""
        aim = Aim(self._found(), enough, slack, roughly)
        return self._in_boxes(aim) if self._trial.rules is None else self._under_rules(aim)

    def _found(self) -> float:
        design = self._trial.design
        return self._trial.cost - self._problem.investment.cost(design) - self._adversary.recorded.cost(design)

    def _in_boxes(self, aim: Aim) -> Proof:
        vertices, bound, progress = [self._trial.vertex], math.inf, Progress(patience=2)
        with suppress(OutOfTime):
            for pooled in self._fitted(vertices):
                proof = branch_on_prices(pooled, aim, self._clock, by_rows=False)[0]
                bound = min(bound, proof.bound)
                vertices += proof.vertices
                if aim.roughly or bound <= max(aim.enough, aim.found + 2 * aim.slack):
                    break
                if not progress.made(bound - aim.found):
                    break
        return Proof(bound, tuple(vertices[1:]))

    def _under_rules(self, aim: Aim) -> Proof:
        """Branching is slow here, so only the boxes whose root promises most get it."""
        vertices, bound, progress = [self._trial.vertex], math.inf, Progress(patience=2)
        fits, root_only = list[tuple[float, Pooled]](), replace(aim, enough=-math.inf, roughly=True)
        with suppress(OutOfTime):
            for pooled in self._fitted(vertices):
                root, reached = branch_on_prices(pooled, root_only, self._clock, by_rows=True)
                bound, loss = min(bound, root.bound), reached - aim.found
                vertices += root.vertices
                fits.append((reached + _LEFT_BY_BRANCHING * (root.bound - reached), pooled))
                if bound <= aim.enough or loss < _WORTH_REFITTING * aim.slack or not progress.made(loss):
                    break
            if fits and bound > aim.enough:
                proof = branch_on_prices(min(fits, key=lambda fit: fit[0])[1], aim, self._clock, by_rows=True)[0]
                bound = min(bound, proof.bound)
                vertices += proof.vertices
        return Proof(bound, tuple(vertices[1:]))

    def _fitted(self, vertices: list[np.ndarray]) -> Iterator[Pooled]:
        """Boxes for some vertices, and again for as long as the caller adds one that is new."""
        while len(vertices) == len(list(distinct(vertices))) <= _REFERENCES:
            if (pooled := self._pooled(vertices)) is None:
                return
            yield pooled

    def by_pooled_milp(self, slack: float) -> Proof:
        if (pooled := self._pooled([self._trial.vertex])) is None:
            return Proof(math.inf)
        proof = self._solve(pooled.dual, -math.inf, slack)
        return Proof(proof.bound, tuple(map(pooled.vertex, proof.vertices)))

    def by_nodal_milp(self, enough: float, slack: float) -> Proof:
        """Where the losers make another case dearer than the worst, name them to suit that case too."""
        operations = [self._exclusive(self._trial.vertex)]
        named, bound = [self._trial.modes or _losers(operations)], math.inf
        vertices: list[np.ndarray] = []
        with suppress(OutOfTime):
            while (dual := nodal_problem(self._parts, named[-1], self._problem.budgets, self._clock)).bounded:
                proof = self._solve(dual, enough, slack)
                bound, vertices = min(bound, proof.bound), [*proof.vertices, *vertices]
                if bound <= enough or not proof.vertices or self._problem.fixed_modes or len(named) == _NAMINGS:
                    break
                operations.append(self._exclusive(proof.vertices[0]))
                operations.sort(key=self._cost, reverse=True)
                following = _losers(operations)
                if bound <= self._cost(operations[0]) + 2 * slack or any(np.array_equal(following, n) for n in named):
                    break
                named.append(following)
        return Proof(bound, tuple(vertices))

    def _solve(self, dual: DualProblem, enough: float, slack: float) -> Proof:
        nodes = _NODES_TIMES_MOVES // max(len(dual.moves), 1)
        solution = self._milp.solve(dual.program, Effort(slack, nodes, enough=-enough))
        return Proof(-solution.bound, () if solution.values is None else (solution.values[dual.moves] > 0.5,))

    def _pooled(self, vertices: list[np.ndarray]) -> Pooled | None:
        modes = self.modes()
        return pool(
            self._parts,
            self._problem.budgets,
            vertices,
            list(modes),
            self._clock,
            self._adversary.each,
            self._trial.rules or [None] * len(self._parts),
        )

    def modes(self) -> Modes:
        """Those that suit the trial's worst case."""
        return self._trial.modes or _losers([self._exclusive(self._trial.vertex)])

    def _exclusive(self, vertex: np.ndarray) -> list[Outcome]:
        design, shift = self._trial.design, self._problem.moves @ vertex
        return [operate_exclusively(one, self._milp, design, shift) for one in self._adversary.at(design).recourses]

    def _cost(self, outcomes: list[Outcome]) -> float:
        return float(self._problem.weights @ [outcome.cost for outcome in outcomes])


def _losers(operations: list[list[Outcome]]) -> Modes:
    """For each scenario, from its outcomes in some cases."""
    return [losers(*outcomes) for outcomes in zip(*operations, strict=True)]
