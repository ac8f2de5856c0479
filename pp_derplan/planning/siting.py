"""Moves plants of fixed size to where the losses are lower, among sites that the lossless model cannot tell apart."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_derplan.grid.ac import solve_ac
from pp_derplan.model.investment import Investment
from pp_derplan.model.network import LIMIT_TOLERANCE
from pp_derplan.model.program import membership
from pp_derplan.model.system import System
from pp_derplan.planning.equal_upgrades import with_fewer_changes, with_lower_losses
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.recourse import Outcome
from pp_derplan.solve.trial import Trial

#: Of the sites with the lowest estimated losses, so many are tried against the limits, and so many of those that keep
#: them are ranked in AC.
_TRIED, _RANKED = 12, 3
_PASSES = 3
#: The days that are operated anew for all moves together, and the share of the losses that such a move must save.
_OPERATED_DAYS, _WORTH_OPERATING = 1000, 3e-3
#: A move must lower the losses by this share of them.
_LEAST_GAIN = 1e-4
#: Up to so many nodes × steps × plants, AC ranks the best sites. Beyond, it would take longer than the planning.
_AC_SIZE = 100_000
#: A smaller effect on a limit is the difference of two equal ones, rounded.
_NO_EFFECT = 1e-13


class LossSiting:
    """A plant keeps its dispatch, and moves only where no limit is overstepped further than it was.

    Under method "history" it may then move on with a new dispatch.
    """

    def __init__(self, current: Callable[[], System], clock: Clock) -> None:
        """``current`` gives the system with the limits as they are now."""
        self._current, self._clock, system = current, clock, current()
        self._node = system.sites.column("node").astype(int)
        self._entries = [entries for by_site in system.sites.entries.values() for entries in by_site]
        families = system.families.values()
        self._kind = np.concatenate([family * len(families) + place for place, family in enumerate(families)])
        #: Sets of sites that a large study has been moved to. New sizes there would gain next to nothing by more moves.
        self._chosen: set[bytes] = set()

    @property
    def _system(self) -> System:
        return self._current()

    def __call__(self, adversary: Adversary, trial: Trial, spare: float) -> np.ndarray:
        trial = replace(trial, design=with_fewer_changes(self._system, adversary, trial, spare / 4))
        investment, design = adversary.problem.investment, with_lower_losses(self._system, adversary, trial, spare / 4)
        built = np.flatnonzero(investment.built(design)[: len(self._node)])
        if not len(built) or built.tobytes() in self._chosen:
            return design
        vertices = [adversary.cases[0], *([trial.vertex, *adversary.corners] if len(trial.vertex) else [])]
        outcomes = [outcome for vertex in vertices for outcome in adversary.evaluate(design, vertex).outcomes]
        outcomes += adversary.recorded.outcomes(design).values()
        demand = np.vstack([outcome.demand for outcome in outcomes])
        draws = {site: np.concatenate([_draw(outcome, site) for outcome in outcomes]) for site in built.tolist()}
        # The expected case comes first, and is the one whose losses count.
        weights = np.repeat(adversary.problem.shares, outcomes[0].tableau.n_steps)
        in_ac = demand.shape[1] * len(weights) * len(built) <= _AC_SIZE
        state = _State(self._system.upgraded(design, for_ac=True), demand, weights, in_ac)
        affordable = investment.cost(design) + spare / 2
        for _ in range(_PASSES):
            before = design
            for site in sorted(draws, key=lambda site: -abs(draws[site]).sum()):
                self._clock.check()
                free = np.flatnonzero((self._kind == self._kind[site]) & ~investment.built(design)[: len(self._node)])
                options = []
                for target in free[state.ranked(self._node[site], self._node[free], draws[site])]:
                    moved = self._moved(investment, design, site, target)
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
        if not in_ac and self._system.options.method != "history":
            self._chosen.add(np.flatnonzero(investment.built(design)[: len(self._node)]).tobytes())
        if self._system.options.method == "history" and state.has_forbidden:
            return self._operated_anew(adversary, design, spare / 2)
        return design

    def _operated_anew(self, adversary: Adversary, design: np.ndarray, spare: float) -> np.ndarray:
        """A limit may forbid a move under one dispatch, and allow it under another that costs next to the same."""
        investment, recorded = adversary.problem.investment, adversary.recorded

        def operated(design: np.ndarray) -> tuple[float, list[Outcome], _State]:
            own = adversary.evaluate(design, adversary.cases[0])
            demand = np.vstack([outcome.demand for outcome in own.outcomes])
            weights = np.repeat(adversary.problem.shares, own.outcomes[0].tableau.n_steps)
            state = _State(self._system.upgraded(design, for_ac=True), demand, weights, in_ac=False)
            return investment.cost(design) + own.cost, own.outcomes, state

        cost, outcomes, state = operated(design)
        most, tries = cost + recorded.cost(design) + spare, _OPERATED_DAYS // (len(outcomes) + len(recorded.days))
        for _ in range(_PASSES):
            before = design
            for site in np.flatnonzero(investment.built(design)[: len(self._node)]).tolist():
                free = np.flatnonzero((self._kind == self._kind[site]) & ~investment.built(design)[: len(self._node)])
                draw = np.concatenate([_draw(outcome, site) for outcome in outcomes])
                ranked = free[state.ranked(self._node[site], self._node[free], draw)]
                # The best site is the likeliest to be forbidden, so each next try is twice as far down the list.
                for target in ranked[2 ** np.arange(len(ranked).bit_length()) - 1][:tries]:
                    self._clock.check()
                    moved = self._moved(investment, design, site, target)
                    if not investment.program.allows(investment.columns(moved)):
                        continue
                    tries -= 1
                    cost, anew, there = operated(moved)
                    if there.losses < state.losses * (1 - _WORTH_OPERATING) and cost + recorded.cost(moved) <= most:
                        design, outcomes, state = moved, anew, there
                        break
            if design is before:
                break
        return design

    def _moved(self, investment: Investment, design: np.ndarray, site: int, target: int) -> np.ndarray:
        moved = design.copy()
        moved[self._entries[target]], moved[self._entries[site]] = design[self._entries[site]], 0
        return investment.completed(moved)


def _draw(outcome: Outcome, site: int) -> np.ndarray:
    """By step."""
    columns = outcome.tableau.columns
    own = np.flatnonzero(columns.unit == outcome.tableau.sited_units[site])
    return membership(columns.step[own], outcome.tableau.n_steps) @ (columns.draw[own] * outcome.decisions[own])


class _State:
    """The nodes' demands in the cases that guard a move, of which the first rows are weighted for losses.

    Flows and limits are linear in the demand, so a move updates them by its draw times a unit's effect.
    """

    def __init__(self, system: System, demand: np.ndarray, weights: np.ndarray, in_ac: bool) -> None:
        self._system, self._weights, self._in_ac = system, weights, in_ac
        self._expected, self.has_forbidden = demand[: len(weights)], False
        self._flow = system.network.flows_and_voltages(self._expected)[0].real
        self._spare = np.maximum(-system.network.excess(demand), 0) + 10 * LIMIT_TOLERANCE
        self._least_spare = self._spare.min(axis=1)
        self.losses = self._ac_losses(self._expected) if in_ac else float(weights @ self._flow**2 @ system.feeder.r_pu)

    def _effect(self, source: int, target: int | None) -> tuple[np.ndarray, np.ndarray]:
        """On each flow and each limit, of a unit of demand that leaves a node for another, or for good.

        That on a limit is complex, such that a draw adds Re(effect × draw).
        """
        network, unit = self._system.network, np.zeros((2, self._system.feeder.n_nodes), dtype=complex)
        unit[:, source] -= [1, 1j]
        if target is not None:
            unit[:, target] += [1, 1j]
        by_p, by_q = (network.excess(unit) - network.excess(0 * unit)).T
        return network.flows_and_voltages(unit[:1])[0].real[0], by_p - 1j * by_q

    def ranked(self, source: int, targets: np.ndarray, draw: np.ndarray) -> np.ndarray:
        """The places of the targets with lower losses than the source by the estimate Σ r P², the lowest first."""
        feeder, expected = self._system.feeder, draw[: len(self._weights)].real
        rest = self._flow + np.outer(expected, self._effect(source, None)[0])
        added = (feeder.r_pu * ((self._weights * expected) @ (2 * rest + expected[:, None]))).tolist()
        for node, parent in enumerate(feeder.parent.tolist()):
            added[node] += added[parent] if parent >= 0 else 0
        gain = added[source] - np.array(added)[targets]
        order = np.argsort(-gain, kind="stable")
        # The estimate leaves out the voltages, so the source's nearest rivals get a hearing in AC too.
        return order[: (gain > 0).sum() + _RANKED - 1 if self._in_ac else (gain > _LEAST_GAIN * self.losses).sum()]

    def move(self, source: int, targets: list[int], draw: np.ndarray) -> int | None:
        """Move a draw to the best of the targets, if any is better, and return its place among them."""
        allowed = (place for place, target in enumerate(targets) if self._allows(source, target, draw))
        places = list(itertools.islice(allowed, _RANKED if self._in_ac else 1))
        if self._in_ac:
            losses = {place: self._ac_losses(self._moved(source, targets[place], draw)) for place in places}
            places = sorted(
                (place for place in places if losses[place] < self.losses * (1 - _LEAST_GAIN)), key=losses.__getitem__
            )
            self.losses = losses[places[0]] if places else self.losses
        if not places:
            return None
        on_flows, on_limits = self._effect(source, targets[places[0]])
        rows = np.flatnonzero(abs(on_limits) > _NO_EFFECT)
        self._spare[rows] -= np.outer(on_limits[rows], draw).real
        self._least_spare[rows] = self._spare[rows].min(axis=1)
        self._flow += np.outer(draw[: len(self._weights)].real, on_flows)
        self._expected = self._moved(source, targets[places[0]], draw)
        return places[0]

    def _allows(self, source: int, target: int, draw: np.ndarray) -> bool:
        effect = self._effect(source, target)[1]
        near = np.flatnonzero(abs(effect) * abs(draw).max() > self._least_spare)
        allowed = bool((np.outer(effect[near], draw).real <= self._spare[near]).all())
        self.has_forbidden |= not allowed
        return allowed

    def _moved(self, source: int, target: int, draw: np.ndarray) -> np.ndarray:
        demand = self._expected.copy()
        demand[:, source] -= draw[: len(demand)]
        demand[:, target] += draw[: len(demand)]
        return demand

    def _ac_losses(self, demand: np.ndarray) -> float:
        system = self._system
        ac = solve_ac(system.feeder, demand * system.base_mw - system.feeder.shunt_mva)
        return float(self._weights @ ac.losses_mw) if ac.converged.all() else np.inf
