"""Moves plants of fixed size to where the losses are lower, among sites that the lossless model cannot tell apart."""

import numpy as np
import pandas as pd

from pp_derplan.grid.ac import solve_ac
from pp_derplan.model.fleet import Layout
from pp_derplan.model.system import System
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.recourse import LIMIT_TOLERANCE
from pp_derplan.solve.search import Candidate

#: The columns of a candidate that say nothing of how it operates.
_NOT_OPERATION = ("bus", "node", "name", "in_service", "fixed_capex", "lifetime_years", "om_percent")
_NOT_OPERATION_PREFIXES = ("capex_", "min_size_", "max_p_", "max_e_")
#: Of the sites with the lowest estimated losses, so many are tried against the limits, and so many of those that keep
#: them are ranked in AC.
_TRIED, _RANKED = 12, 3
_PASSES = 3
#: A move must lower the losses by this share of them.
_LEAST_GAIN = 1e-4


class LossSiting:
    """A plant keeps its dispatch, and moves only where no limit is overstepped further than it was."""

    def __init__(self, system: System, layout: Layout, clock: Clock) -> None:
        self._system, self._clock = system, clock
        tables = (system.sites.pv, system.sites.storage)
        self._node = np.concatenate([table.node.to_numpy(int) for table in tables])
        self._unit = np.concatenate([layout.units["pv"], layout.units["storage"]])
        self._entries = [entries for by_site in system.sites.entries for entries in by_site]
        kinds = [(resource, *row) for resource, table in enumerate(tables) for row in _operation(table)]
        self._kind = pd.factorize(pd.Series(list(zip(kinds, system.island[self._node], strict=True))))[0]

    def __call__(self, adversary: Adversary, candidate: Candidate, spare: float) -> np.ndarray:
        investment, design = adversary.problem.investment, candidate.design
        built = np.flatnonzero(investment.built(design))
        if not len(built):
            return design
        vertices = [adversary.cases[0], *([candidate.vertex, *adversary.corners] if len(candidate.vertex) else [])]
        outcomes = [outcome for vertex in vertices for outcome in adversary.evaluate(design, vertex).outcomes]
        demand = np.vstack([outcome.part.demand(outcome.solution.values) for outcome in outcomes])
        draws = {}
        for site in built:
            columns = outcomes[0].stage.columns
            own = np.flatnonzero(columns.unit == self._unit[site])
            draws[site] = np.concatenate(
                [
                    np.bincount(columns.step[own], columns.draw[own].real * outcome.decisions[own])
                    for outcome in outcomes
                ]
            )
        # The expected case comes first, and is the one whose losses count.
        weights = np.repeat(adversary.problem.weights, outcomes[0].stage.n_steps)
        state = _State(self._system, demand, weights)
        affordable = investment.cost(design) + spare / 2
        for _ in range(_PASSES):
            before = design
            for site in sorted(draws, key=lambda site: -abs(draws[site]).sum()):
                self._clock.check()
                free = np.flatnonzero((self._kind == self._kind[site]) & ~investment.built(design))
                options = []
                for target in free[state.ranked(self._node[site], self._node[free], draws[site])]:
                    moved = design.copy()
                    moved[self._entries[target]], moved[self._entries[site]] = design[self._entries[site]], 0
                    if investment.cost(moved) <= affordable and investment.program.allows(investment.columns(moved)):
                        options.append((target, moved))
                    if len(options) == _TRIED:
                        break
                choice = state.move(self._node[site], [self._node[target] for target, _ in options], draws[site])
                if choice is not None:
                    target, design = options[choice]
                    draws[target] = draws.pop(site)
            if design is before:
                break
        return design


def _operation(table: pd.DataFrame) -> list[tuple]:
    names = [name for name in table if name not in _NOT_OPERATION and not name.startswith(_NOT_OPERATION_PREFIXES)]
    return list(table[names].astype(str).itertuples(index=False, name=None))


class _State:
    """The nodes' demands in the cases that guard a move, of which the first rows are weighted for losses."""

    def __init__(self, system: System, demand: np.ndarray, weights: np.ndarray) -> None:
        self._system, self._demand, self._weights = system, demand, weights
        self._allowed = np.maximum(system.network.excess(demand), 0) + 10 * LIMIT_TOLERANCE
        self._losses = self._ac_losses(demand)

    def ranked(self, source: int, targets: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """The places of the targets with lower losses than the source by the estimate Σ r P², the lowest first."""
        feeder, expected = self._system.feeder, draw[: len(self._weights)]
        rest = self._demand[: len(expected)].copy()
        rest[:, source] -= expected
        flow = self._system.network.flows_and_voltages(rest)[0].real
        added = feeder.r_pu * ((self._weights * expected) @ (2 * flow + expected[:, None]))
        for node in np.flatnonzero(feeder.parent >= 0):
            added[node] += added[feeder.parent[node]]
        order = np.argsort(added[targets], kind="stable")
        # The estimate leaves out the voltages, so its nearest rivals to the source get a hearing in AC too.
        return order[: (added[targets] < added[source]).sum() + _RANKED - 1]

    def move(self, source: int, targets: list[int], draw: np.ndarray) -> int | None:
        """Move a draw to the best of the targets, if any is better, and return its place among them."""
        found = []
        for place, target in enumerate(targets):
            demand = self._demand.copy()
            demand[:, source] -= draw
            demand[:, target] += draw
            if (self._system.network.excess(demand) <= self._allowed).all():
                found.append((self._ac_losses(demand), place, demand))
            if len(found) == _RANKED:
                break
        losses, place, demand = min(found, key=lambda option: option[:2], default=(np.inf, 0, self._demand))
        if not losses < self._losses * (1 - _LEAST_GAIN):
            return None
        self._losses, self._demand = losses, demand
        return place

    def _ac_losses(self, demand: np.ndarray) -> float:
        system = self._system
        ac = solve_ac(system.feeder, demand[: len(self._weights)] * system.base_mw - system.feeder.shunt_mva)
        return float(self._weights @ ac.losses_mw) if ac.converged.all() else np.inf
