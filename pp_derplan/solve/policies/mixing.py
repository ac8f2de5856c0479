"""Mixes the rules found for each step so that the dearest case costs least. A mix of valid rules is valid.

This is the master of a Dantzig–Wolfe decomposition. Its prices are the chances with which the adversary moves.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import Lp
from pp_derplan.solve.policies.outline import Outline
from pp_derplan.solve.policies.step_model import StepModel
from pp_derplan.solve.proof.policy import FULL, added_cost
from pp_derplan.uncertainty.budgets import BudgetSet

#: A step's base [column] and answers [column, event].
Rule = tuple[np.ndarray, np.ndarray]


class Mixer:
    def __init__(self, outlines: Sequence[Outline], models: Sequence[Sequence[StepModel]], budgets: BudgetSet) -> None:
        """The dual of the adversary's choice: each budget has a threshold, and a move pays what it gains beyond it."""
        self._outlines, self._models, self._n_moves = outlines, models, len(budgets)
        parts, builder = [outline.stores.part for outline in outlines], Builder()
        threshold, beyond = (
            builder.add_columns(len(budgets.budget), budgets.budget),
            builder.add_columns(len(budgets), 1),
        )
        builder.offset = sum(part.weight * part.program.offset for part in parts)
        unanswered = np.sum([part.weight * part.offset_effect for part in parts], axis=0)
        builder.add_rows(-np.inf, -unanswered, (-1, beyond), (-1, threshold[budgets.group]))
        builder.add_rows(1, 1, (sparse.csr_array((sum(map(len, models)), 1)), threshold[:1]))
        self._lp, self._first = Lp(builder.build()), builder.n_columns
        self._rules: list[Sequence[Sequence[Rule]]] = []
        #: [sweep, scenario, step]
        self._shares = np.empty((0, len(models), len(models[0])))

    def add(self, rules: Sequence[Sequence[Rule]], clock: Clock) -> tuple[float, np.ndarray]:
        """Take a rule for each scenario and step. Returns the best mix's cost, and the chances of the moves."""
        costs, entries = list[float](), []
        for outline, models, own in zip(self._outlines, self._models, rules, strict=True):
            weight = outline.stores.part.weight
            for model, (base, answers) in zip(models, own, strict=True):
                move, added = outline.events.move[model.events], weight * added_cost(model.cost @ answers, model.falls)
                gains = np.bincount(move[move != FULL], added[move != FULL])
                rows = np.append(np.flatnonzero(gains), self._n_moves + len(costs))
                entries.append((np.full(len(rows), len(costs)), rows, np.append(gains[rows[:-1]], 1)))
                costs.append(weight * model.cost @ base + added[move == FULL].sum())
        new = self._lp.n_columns + np.arange(len(costs))
        self._lp.add_fixed_columns(np.array(costs), *map(np.concatenate, zip(*entries, strict=True)))
        self._lp.set_bounds(new, np.zeros(len(new)), np.full(len(new), np.inf))
        solution = self._lp.solve(clock)
        self._rules.append(rules)
        self._shares = np.maximum(solution.values[self._first :], 0).reshape(-1, *self._shares.shape[1:])
        return solution.objective, -solution.row_duals[: self._n_moves]

    def mixed(self, scenario: int) -> tuple[np.ndarray, sparse.csr_array]:
        """A scenario's base and answers."""
        shape, shares = self._outlines[scenario].events.effect.shape, self._shares[:, scenario]
        base, entries = np.zeros(shape[0]), []
        for step, model in enumerate(self._models[scenario]):
            rules = [sweep[scenario][step] for sweep in self._rules]
            base[model.columns], answers = (np.average(part, 0, shares[:, step]) for part in zip(*rules, strict=True))
            column, event = np.nonzero(answers)
            entries.append((answers[column, event], model.columns[column], model.events[event]))
        values, columns, events = map(np.concatenate, zip(*entries, strict=True))
        return base, sparse.csr_array((values, (columns, events)), shape=shape)
