"""The rules for all scenarios of a design, and the design that suits them."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from pp_derplan.model.program import membership
from pp_derplan.solve.adversary import Adversary, distinct
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.exclusion import IDLE
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.proof.exposure import exposed, with_ties
from pp_derplan.solve.proof.following import netted
from pp_derplan.solve.proof.standby import Duty, stands_by
from pp_derplan.solve.proof.stores import Stores
from pp_derplan.solve.proof.subproblem import Subproblem, subproblems
from pp_derplan.solve.recourse import Outcome
from pp_derplan.solve.rules import answers
from pp_derplan.solve.rules.duties import fit_duty
from pp_derplan.solve.rules.fitting import Adversarial, Fit, Sizing
from pp_derplan.solve.rules.signals import watch
from pp_derplan.solve.trial import Trial

#: The network's rows that tell zones apart: those with the highest prices.
_ROWS = 8
#: Beyond so many moves that raise the demand, a scenario's LP takes longer than the rest of the run.
_MOST_MOVES = 3000
#: The windows of all stores times the moves, up to which duties are sought. Each pair may be an entry of a matrix.
_MOST_WINDOWS = 2e7
#: An answer below this is the LP's rounding.
_NO_ANSWER = 1e-10


class Ruler:
    """For one trial. A scenario whose limits can cost the boxes less than its share of the slack gets no rule."""

    def __init__(self, adversary: Adversary, trial: Trial, slack: float, clock: Clock) -> None:
        self._adversary, self._trial, self._clock = adversary, trial, clock
        problem, raising = adversary.at(trial.design).problem, adversary.corners[0]
        self._problem, self._raising = problem, np.flatnonzero(raising)
        self._parts = subproblems(problem, trial.design, None)
        self._worst, self._corner = (
            adversary.evaluate(trial.design, case).outcomes for case in (trial.vertex, raising)
        )
        #: For each scenario, the limits with a price, and what the moves cost through each.
        self._strains = list(map(self._strain, self._parts, self._worst, self._corner))
        self._wanted = [cost.sum() > slack / len(self._parts) for _, cost in self._strains]

    @property
    def applies(self) -> bool:
        small = len(self._raising) <= _MOST_MOVES and Stores(self._parts[0]).regular
        return any(self._wanted) and small and not self._adversary.sheds_heavily(self._trial.design, self._trial.vertex)

    def standby_trial(self) -> Trial | None:
        """One with duties, which differs only in the sizes of its stores. None if the proof does not suit it."""
        problem, part = self._problem, self._parts[0]
        n_windows = len(part.tableau.rivals) * part.tableau.n_steps
        if n_windows * len(self._raising) > _MOST_WINDOWS or not all(map(stands_by, self._parts)):
            return None
        design, bounds = self._trial.design, self._size_bounds()
        stored = np.isin(np.arange(len(design)), part.tableau.columns.upper.index[Stores(part).columns])
        # Larger stores can break more limits, and each of those is a row.
        bounds = np.where(stored, np.minimum(bounds, 2 * design), design)
        sizing, rows = Sizing(bounds, problem.investment.program.cost[: len(design)]), self._priced_rows()
        raising = sparse.diags_array(self._adversary.corners[0] * 1.0)

        def choose(largest: Subproblem) -> tuple[Duty, np.ndarray, list[np.ndarray]]:
            signals = watch(largest, largest.effect @ raising, problem.budgets, rows, np.arange(part.tableau.n_steps))
            return fit_duty(largest, signals, problem.budgets, sizing, self._clock)

        try:
            fits = list(self._adversary.each(choose, subproblems(problem, bounds[1], None)))
        except Infeasible:
            return None
        duties, designs, vertices = zip(*fits, strict=True)
        suspects = list(distinct(vertex for own in vertices for vertex in own))
        return Trial(self._for_all(designs), -np.inf, self._trial.vertex, duties=list(duties), suspects=suspects)

    def trial(self) -> Trial:
        """One with rules, which differs only in the sizes of its stores. It has met no case yet."""
        investment, design = self._problem.investment, self._trial.design
        rows, bounds, sizes = self._priced_rows(), self._size_bounds(), slice(investment.n_design)
        by_scenario = [
            part.offset_effect + part.effect.T @ np.minimum(_energy_cost(part, outcome), 0)
            for part, outcome in zip(self._parts, self._worst, strict=True)
        ]
        gains = np.average(by_scenario, axis=0, weights=self._problem.weights)[self._raising]

        # The scenarios that come near to shedding share the cost of a larger store.
        short = np.array([bool(answers.by_loads(part, self._price(i))) for i, part in enumerate(self._parts)])
        weights = np.where(short, self._problem.weights @ short, self._problem.weights)

        def choose(index: int) -> tuple[sparse.csr_array | None, np.ndarray]:
            if self._wanted[index]:
                sizing = Sizing(bounds, investment.program.cost[sizes] / weights[index])
                with suppress(Infeasible):
                    return self._fitted(index, rows, gains, sizing)
            return None, design

        rules, designs = zip(*self._adversary.each(choose, range(len(self._parts))), strict=True)
        return Trial(self._for_all(designs), -np.inf, self._trial.vertex, rules=list(rules))

    def _priced_rows(self) -> np.ndarray:
        limits, costs = map(np.concatenate, zip(*self._strains, strict=True))
        rows = limits // self._parts[0].tableau.n_steps
        by_row = np.bincount(rows, costs / self._problem.network.scales(rows))
        return np.argsort(-by_row, kind="stable")[: min(_ROWS, (by_row > 0).sum())]

    def _size_bounds(self) -> np.ndarray:
        """[2, entry]. No scenario knows what a smaller store would cost the others."""
        design, alone = self._trial.design, len(self._parts) == 1 and not self._adversary.recorded.days
        return np.array([design / 2 if alone else design, self._problem.investment.program.upper[: len(design)]])

    def _for_all(self, designs: Sequence[np.ndarray]) -> np.ndarray:
        """The largest sizes that any scenario asks for, if they can be built."""
        investment, design = self._problem.investment, self._trial.design
        options = map(investment.completed, (np.max(designs, axis=0), np.max([design, *designs], axis=0)))
        return next((one for one in options if investment.program.allows(investment.columns(one))), design)

    def _price(self, index: int) -> np.ndarray:
        """The most that each column pays to the limits."""
        return np.maximum(self._worst[index].network_cost, self._corner[index].network_cost)[self._parts[index].places]

    def _strain(self, part: Subproblem, *outcomes: Outcome) -> tuple[np.ndarray, np.ndarray]:
        limits = np.concatenate([outcome.limits for outcome in outcomes])
        prices = abs(np.concatenate([outcome.limit_duals for outcome in outcomes]))
        rows, _, scales = part.tableau.limit_rows(part.network, limits)
        return limits, part.weight * prices / scales * (rows @ part.effect[:, self._raising]).maximum(0).sum(axis=1)

    def _fitted(
        self, index: int, rows: np.ndarray, gains: np.ndarray, sizing: Sizing
    ) -> tuple[sparse.csr_array, np.ndarray]:
        part, worst, corner = self._parts[index], self._worst[index], self._corner[index]
        (limits, costs), n_steps, stores = self._strains[index], part.tableau.n_steps, Stores(part)
        budgets = self._problem.budgets.select(self._raising)
        moves = Adversarial(part.effect[:, self._raising], budgets, self._trial.vertex[self._raising] * 1.0, gains)
        steps = with_ties(part, exposed(part))
        watched = np.array([step.limits[0] % n_steps for step in steps], dtype=int)
        signals = watch(part, moves.effect, budgets, rows, watched)

        strained = corner.decisions[part.places]
        allowed = np.isin(part.tableau.columns.step, limits[costs > 0] % n_steps) & (part.program.upper > 0)
        allowed[stores.takes] &= np.maximum(strained, worst.decisions[part.places])[stores.takes] > IDLE
        by_loads = answers.by_loads(part, self._price(index))
        # Only a store that runs short needs the budget's limit on what it gives, and only then does shedding come near.
        by_stores = answers.by_stores(stores, allowed, strained, may_wait=bool(by_loads))
        answer_steps, amounts = answers.as_matrix(by_stores + by_loads, len(allowed))
        amounts = (amounts + netted(part, amounts.T)[1].T).tocsr()

        fit, design = Fit(part, moves, signals, sizing), self._trial.design.copy()
        rule, design[fit.entries] = fit.solve((answer_steps, amounts), steps, limits, _cost(stores, worst), self._clock)
        rule.data[abs(rule.data) < _NO_ANSWER] = 0
        rule.eliminate_zeros()
        return (rule @ membership(self._raising, len(self._trial.vertex)).T).tocsr(), design


def _energy_cost(part: Subproblem, outcome: Outcome) -> np.ndarray:
    return (outcome.priced_cost - outcome.network_cost)[part.places]


def _cost(stores: Stores, outcome: Outcome) -> np.ndarray:
    """Each column's at the prices of energy, in the balances and in the stores. No limit drives those up."""
    part, takes = stores.part, stores.takes.ravel()
    cost, rows = _energy_cost(part, outcome), part.program.matrix[stores.rows.ravel()]
    paid = (outcome.priced_cost - outcome.reduced_cost)[part.places][takes]
    dearest = abs(outcome.shared_duals[: part.tableau.n_balances]).max()
    return cost - rows.T @ np.clip(paid / rows[:, takes].diagonal(), -dearest, dearest) if len(takes) else cost
