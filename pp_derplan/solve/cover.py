"""Requirements that a design can meet in one of several ways, as it covers an outage. They cost nothing to meet.

Each way has cuts, none of which may be above zero if the design takes it. The master chooses the ways with binaries.
As few requirements as can be are given up; each one beyond that costs more than any design, so every design has a cost.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from pp_derplan.model.investment import Investment
from pp_derplan.model.program import Builder
from pp_derplan.solve.cuts import Cut
from pp_derplan.solve.milp import Effort, MilpSolver

#: A cut up to this is kept. It is in units of the base power, like the load that an operation sheds.
KEPT = 1e-7
#: Less shedding than this may be within the tolerance of AC, which only a real operation can use.
SLIVER = 1e-4
#: The share of its violation that a cut gives up for fewer entries; and the same if each that is left could meet it
#: alone.
_DROPPED, _DROPPED_IF_MINOR = 0.02, 0.9


class Cover:
    """With no requirements. One that has some finds their cuts in ``unmet``."""

    #: Whether it may come to have any.
    is_active = False

    def __init__(self) -> None:
        #: By requirement and way. A requirement that is not here has not been seen to fail.
        self.cuts: dict[Hashable, dict[Hashable, list[Cut]]] = {}
        #: So many are given up. Each further one has this price.
        self.n_given_up, self.price = 0, 0.0

    def follow(self, study: Any) -> None:
        """Take over a revision of the study."""

    def unmet(self, design: np.ndarray, really: bool = False) -> list[Hashable]:
        """As far as is known; in the relaxation that the cuts have, unless it is asked ``really``."""
        return []

    def penalty(self, design: np.ndarray, really: bool = False) -> float:
        return self.price * max(len(self.unmet(design, really)) - self.n_given_up, 0)

    def add_to(self, builder: Builder, investment: Investment) -> np.ndarray:
        """The builder begins with the investment's columns. Returns the column of those given up beyond the count."""
        if not self.cuts:
            return np.empty(0, dtype=int)
        given_up, beyond = builder.add_columns(len(self.cuts), upper=1), builder.add_columns(1, cost=self.price)
        builder.add_rows(-np.inf, self.n_given_up, (np.ones((1, len(given_up))), given_up), (-1, beyond))
        for place, ways in enumerate(self.cuts.values()):
            taken = builder.add_columns(len(ways), upper=1, integer=True)
            builder.add_rows(1, np.inf, (np.ones((1, len(ways))), taken), (1, given_up[[place]]))
            for column, cuts in zip(taken, ways.values(), strict=True):
                if cuts:
                    constants, slopes = np.array([cut.constant for cut in cuts]), np.array([cut.slope for cut in cuts])
                    most = np.maximum(constants + _most(slopes, investment), 0)
                    on_design = slopes, np.arange(investment.n_design)
                    builder.add_rows(-np.inf, most - constants, on_design, (most, np.full(len(cuts), column)))
        return beyond

    def fewest_given_up(self, investment: Investment, milp: MilpSolver) -> int:
        """No design gives up fewer."""
        builder = Builder()
        builder.add_program(investment.program, weight=0)
        beyond, program = self.add_to(builder, investment), builder.build()
        program.cost[beyond] = 1
        return self.n_given_up + int(np.ceil(max(milp.solve(program, Effort(0.5)).bound, 0) - 0.01))


def sparse_cut(cut: Cut, design: np.ndarray, investment: Investment) -> Cut:
    """A valid cut with fewer upgrades in it, which a design still breaks.

    Through the losses, each upgrade has a small slope in every cut. Hundreds of such rows make the master slow.
    """
    if (choice := investment.choice) is None or (violation := cut.at(design)) <= SLIVER:
        return cut
    slope, entries, element = cut.slope.copy(), choice.entries, choice.alternatives.element[: len(choice.entries)]
    has_sizes = np.delete(slope, entries).any()
    # An element has at most one upgrade, so these are the most that it adds, and that it takes off.
    rising, falling = np.zeros((2, len(choice.alternatives.node)))
    np.maximum.at(rising, element, slope[entries])
    np.maximum.at(falling, element, -slope[entries])
    order = np.argsort(rising + falling, kind="stable")
    reach = np.cumsum((rising + falling)[order])
    # An overload takes an upgrade of its own branch, or one that voids the cut. All others together seldom mend it.
    n_minor = min((rising + falling < violation).sum(), len(order) - 1)
    is_decided = not has_sizes and reach[:n_minor].max(initial=0) <= _DROPPED_IF_MINOR * violation
    dropped = order[:n_minor] if is_decided else order[reach <= _DROPPED * violation]
    slope[entries[np.isin(element, dropped)]] = 0
    constant = cut.constant - falling[dropped].sum()
    if has_sizes:
        return Cut(constant, slope)
    # An upgrade that meets the cut whatever else is built need count for no more than that.
    most = constant + np.delete(rising, dropped).sum()
    return Cut(constant / most, np.maximum(slope / most, -1))


def _most(slopes: np.ndarray, investment: Investment) -> np.ndarray:
    """The most that each row of slopes adds for any design. An element has at most one upgrade."""
    rising = np.maximum(slopes, 0)
    by_entry = np.multiply(rising, investment.largest, out=np.zeros(slopes.shape), where=rising > 0)
    if (choice := investment.choice) is None:
        return by_entry.sum(axis=1)
    by_element = np.zeros((len(choice.alternatives.node), len(slopes)))
    np.maximum.at(by_element, choice.alternatives.element[: len(choice.entries)], by_entry[:, choice.entries].T)
    return np.delete(by_entry, choice.entries, axis=1).sum(axis=1) + by_element.sum(axis=0)
