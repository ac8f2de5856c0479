"""What an adversary may do: move loads and the sun from their means to the edges of their bands, within budgets."""

from dataclasses import dataclass, replace

import numpy as np

from pp_derplan.model.steps import Bands, Steps
from pp_derplan.options import ADVERSARIAL_METHODS, Options
from pp_derplan.uncertainty.budgets import BudgetSet

#: In ``Moves.customer``: a move of all loads together, and a move of the sun.
ALL_LOADS, SUN = -1, -2


@dataclass(frozen=True)
class Moves:
    """Each move takes one step's value from its mean to an edge of its band. A *vertex* is a mask of the moves made."""

    bands: Bands
    customer: np.ndarray
    step: np.ndarray
    up: np.ndarray
    budgets: BudgetSet

    @classmethod
    def within(cls, bands: Bands, options: Options) -> "Moves":
        """Those that a method allows. More sun is no move: it may be curtailed for nothing, so it never costs."""
        mean = bands.mean.customer_mva.real[:, : bands.n_loads]
        n_steps = len(mean)
        found = [np.empty((3, 0), dtype=int)]
        for up, edge in ((1, bands.high_mw), (0, bands.low_mw)) if options.method in ADVERSARIAL_METHODS else ():
            step, customer = np.nonzero(edge != mean)
            if options.budget_scope == "system":
                step = np.unique(step)
                customer = np.full(len(step), ALL_LOADS)
            found.append(np.array([customer, step, np.full(len(step), up)]))
        if options.method == "aro":
            step = np.flatnonzero((bands.low_pv_pu != bands.mean.pv_pu).any(axis=1))
            found.append(np.array([np.full(len(step), SUN), step, np.zeros_like(step)]))
        customer, step, up = np.hstack(found)
        if options.joint_budget is None:
            group, budget = customer - SUN, np.array([options.pv_budget, *[options.load_budget] * (mean.shape[1] + 1)])
        else:
            group, budget = np.zeros_like(customer), np.array([options.joint_budget])
        keep = budget[group] > 0
        budgets = BudgetSet((customer - SUN) * n_steps + step, group, np.minimum(budget, len(step))).select(keep)
        return cls(bands, customer[keep], step[keep], up[keep] > 0, budgets)

    @property
    def moves_loads(self) -> bool:
        return bool((self.customer != SUN).any())

    def with_loads_at(self, steps: Steps, load_mw: np.ndarray) -> Steps:
        """With the loads at these powers [step, load], if they can move at all."""
        return self.bands.moved(steps, load_mw) if self.moves_loads else steps

    @property
    def mean(self) -> Steps:
        """The expected day before any move."""
        mean = self.bands.mean
        return self.with_loads_at(mean, mean.customer_mva.real[:, : self.bands.n_loads])

    def q_per_p(self, steps: Steps, generating: bool) -> np.ndarray:
        """[step, customer]: the ratio of what each consumes, or of what it generates, after any move."""
        if not self.moves_loads:
            return steps.q_per_p
        return np.hstack([self.bands.q_per_p[generating], steps.q_per_p[:, self.bands.n_loads :]])

    def applied(self, steps: Steps, vertex: np.ndarray) -> Steps:
        """Steps whose loads are at their means, after the moves of a vertex."""
        if not vertex.any():
            return steps
        power, sun = self.bands.mean.customer_mva.real.copy(), self.bands.mean.pv_pu.copy()
        for up in (True, False):
            corner, made = self.bands.corner(up), vertex & (self.up == up)
            one, all_loads = made & (self.customer >= 0), made & (self.customer == ALL_LOADS)
            for place in (self.step[one], self.customer[one]), self.step[all_loads]:
                power[place] = corner.customer_mva.real[place]
            # The corner with the high loads has the low sun.
            darkened = self.step[vertex & (self.up != up) & (self.customer == SUN)]
            sun[darkened] = corner.pv_pu[darkened]
        moved = self.with_loads_at(steps, power[:, : self.bands.n_loads])
        return replace(moved, pv_pu=sun) if (self.customer == SUN).any() else moved

    def extremes(self, steps: Steps) -> list[Steps]:
        """With every load that can move at its high edge, and at its low one."""
        return [self.applied(steps, (self.customer != SUN) & (self.up == up)) for up in (True, False)]
