"""The policies for all scenarios of a design, as a game against an adversary who makes each move with some chance."""

import math
from contextlib import suppress

import numpy as np
from scipy.special import expit

from pp_derplan.model.problem import Problem
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock, OutOfTime, Work
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.policies.mixing import Mixer, Rule
from pp_derplan.solve.policies.outline import Outline
from pp_derplan.solve.policies.step_model import step_models
from pp_derplan.solve.policies.step_rule import StepRule
from pp_derplan.solve.proof.branching import Aim
from pp_derplan.solve.proof.policy import FULL, Policy
from pp_derplan.solve.proof.stores import Stores
from pp_derplan.solve.proof.subproblem import Subproblem, subproblems
from pp_derplan.solve.recourse import Outcome
from pp_derplan.solve.trial import Trial
from pp_derplan.uncertainty.budgets import BudgetSet

#: For each outline in turn, the share of a budget's threshold over which a move's chance rises with its gain.
_SOFTNESS = (0.3, 0.2, *[0.1] * 8)
#: The share of the way to the latest gains or chances that is gone. All of it would swing.
_DAMPING = 0.35
#: No event is taken as less likely, or its answers could cost anything.
_LEAST_CHANCE = 0.002
_BISECTIONS = 40
#: The sweeps end once one takes less than this share off what the policies cost above the dearest case found.
_WORTH_A_SWEEP = 0.005
#: With more moves in a step, its LP takes longer than the rest of the run.
_MOST_MOVES = 250


def suits_policies(problem: Problem) -> bool:
    return not problem.fixed_modes and 0 < np.bincount(problem.move_steps, minlength=1).max() <= _MOST_MOVES


def choose_policies(adversary: Adversary, trial: Trial, aim: Aim, clock: Clock) -> list[Policy] | None:
    """One for each scenario: the best that there was time for. None if there are none."""
    policies = None
    with suppress(Infeasible, OutOfTime):
        game, before = _Game(adversary, trial, clock), math.inf
        cost, policies = game.sweep(), game.policies()
        # There is a bound now, and the search needs time for the lower one.
        with clock.share(Work.RELAXATION):
            while cost > aim.enough and before - cost >= max(_WORTH_A_SWEEP * (cost - aim.found), aim.slack):
                before, cost, policies = cost, game.sweep(), game.policies()
    return policies


class _Game:
    def __init__(self, adversary: Adversary, trial: Trial, clock: Clock) -> None:
        worst = adversary.evaluate(trial.design, trial.vertex)
        problem, raising = adversary.problem, adversary.corners[0]
        self._each, self._clock, budgets = adversary.each, clock, problem.budgets

        def outlined(part: Subproblem, outcome: Outcome) -> Outline:
            claims = _claims(part, outcome, trial.vertex, budgets) * raising
            return Outline(Stores(part), raising, claims, budgets, outcome.limits)

        self._outlines = list(self._each(outlined, subproblems(problem, trial.design, None), worst.outcomes))
        gains = worst.gains
        for round_, softness in enumerate(_SOFTNESS):
            self._chances = _chances(gains, budgets, softness)
            self._sketches = list(self._each(lambda outline: outline.solve(self._chances, clock), self._outlines))
            latest = problem.weights @ [sketch.gains for sketch in self._sketches]
            gains = gains + (latest - gains) * (_DAMPING if round_ else 1)
        models = [list(step_models(*pair, raising)) for pair in zip(self._outlines, self._sketches, strict=True)]
        self._rules = list(self._each(lambda own: list(map(StepRule, own)), models))
        self._mixer = Mixer(self._outlines, models, budgets)

    def sweep(self) -> float:
        """Answer the latest chances in every step. Returns what the dearest case then costs at most."""
        cost, chances = self._mixer.add(list(self._each(self._answered, self._outlines, self._rules)), self._clock)
        self._chances = self._chances + _DAMPING * (chances - self._chances)
        return cost

    def policies(self) -> list[Policy]:
        """After at least one sweep."""
        return [Policy(*self._mixer.mixed(index), sketch.spare) for index, sketch in enumerate(self._sketches)]

    def _answered(self, outline: Outline, rules: list[StepRule]) -> list[Rule]:
        move = outline.events.move
        chances = np.where(move == FULL, 1, np.maximum(self._chances, _LEAST_CHANCE)[move])
        return [rule.solve(chances[rule.model.events], self._clock) for rule in rules]


def _claims(part: Subproblem, worst: Outcome, vertex: np.ndarray, budgets: BudgetSet) -> np.ndarray:
    """[store, move]: how far a load's moves strain the limits that a store relieves, on average in the worst case."""
    rows, _, scales = part.tableau.limit_rows(part.network, worst.limits)
    strain, prices = (rows @ part.effect).maximum(0), abs(worst.limit_duals) / scales
    owner, claims = budgets.cell // part.tableau.n_steps, np.zeros((len(Stores(part).takes), len(vertex)))
    for own, takes in zip(claims, Stores(part).takes, strict=True):
        by_move = (prices * np.maximum(rows[:, takes].sum(axis=1), 0)) @ strain
        by_owner = np.bincount(owner, by_move * vertex) / np.maximum(np.bincount(owner, vertex), 1)
        own[:] = by_owner[owner] / (by_owner.sum() or math.inf)
    return claims


def _chances(gains: np.ndarray, budgets: BudgetSet, softness: float) -> np.ndarray:
    """They rise with the gains, around the threshold at which each budget is just spent."""
    low, high = np.zeros(len(budgets.budget)), np.full(len(budgets.budget), 2 * abs(gains).max() + 1)
    for _ in range(_BISECTIONS):
        threshold = (low + high) / 2
        chances = expit((gains / threshold[budgets.group] - 1) / softness)
        overspent = np.bincount(budgets.group, chances, len(threshold)) > budgets.budget
        low, high = np.where(overspent, threshold, low), np.where(overspent, high, threshold)
    return chances
