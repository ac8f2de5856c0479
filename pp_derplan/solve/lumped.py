"""Solves the lumped operation of a block of days: for a cut on each day, or for a dispatch to check."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pp_derplan.model.ends import Ends
from pp_derplan.model.lumps import Lumps, Totals
from pp_derplan.model.network import LIMIT_TOLERANCE
from pp_derplan.model.program import membership
from pp_derplan.model.ration import Ration
from pp_derplan.model.steps import Steps
from pp_derplan.model.tableau import Tableau
from pp_derplan.solve import ties
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cuts import slope_from_duals
from pp_derplan.solve.exclusion import IDLE
from pp_derplan.solve.highs import Basis, Infeasible, Lp, LpSolution
from pp_derplan.solve.recourse import NO_POWER

#: A price above this, in tariffs, is more than the preferences that break ties.
_COSTS = 1e-5


@dataclass(frozen=True)
class Spread:
    """The lumps' operation, shared out among their members in proportion."""

    #: By (fleet, decision), [step, unit].
    decisions: dict[tuple[str, str], np.ndarray]
    #: By step: its cost, and whether it breaks a limit, sheds or wastes. Where no step does, no operation is cheaper.
    costs: np.ndarray
    faulty: np.ndarray
    #: By fleet, what a unit more of each level would be worth before each step, [step, unit].
    level_prices: dict[str, np.ndarray]
    #: By fleet, the decision that is its level.
    levels: dict[str, str]
    #: By step, whether existing generation is curtailed.
    curtails: np.ndarray

    def faulty_under(self, ration: Ration | None) -> np.ndarray:
        """The lumps know of no price or cap on that."""
        return self.faulty | (self.curtails & (ration is not None))


class Block:
    """Some days. Between solves it keeps only a basis, unless it is asked to keep its tableau."""

    def __init__(self, n_steps: int) -> None:
        """Its days have so many steps."""
        self._n_days, self._n_steps = 0, n_steps
        self._bases: dict[tuple[int, ...], Basis] = {}
        self._tableaus: dict[bytes, Tableau] = {}

    def cuts(
        self, lumps: Lumps, totals: Totals, clock: Clock | None, keep: bool = False, ends: Ends | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each day costs at least constant [day] + slope [day, column] · a design, by ``Lumps.columns``.

        With ``keep``, the tableau serves the next such call too, which must be for the same system and totals.
        """
        self._n_days = len(totals.fixed) // self._n_steps
        key = np.concatenate([own.site for own in lumps.kinds.values()]).tobytes()
        tableau = (keep and self._tableaus.get(key)) or lumps.tableau(totals, self._n_steps, ends)[0]
        self._tableaus = {key: tableau} if keep else {}
        solution = self._solve(tableau, lumps, clock)
        slopes = slope_from_duals(tableau, solution, self._n_days * len(lumps.sizes)).reshape(self._n_days, -1)
        prices = -solution.row_duals[: tableau.n_balances].reshape(self._n_days, -1, self._n_steps).sum(axis=2)
        losses = lumps.system.added_losses
        others = prices @ losses[:, losses.any(axis=0)], np.zeros((self._n_days, 1))
        return self._costs(tableau, solution.values).reshape(self._n_days, -1).sum(
            axis=1
        ) - slopes @ lumps.sizes, np.hstack([slopes, *others])

    def spread(self, lumps: Lumps, steps: Steps, clock: Clock | None, ends: Ends | None = None) -> Spread:
        system, totals = lumps.system, Totals.of(lumps.system, steps, self._n_steps, ends)
        self._n_days = len(steps) // self._n_steps
        # AC exports less than is traded, so a limit on that is safe. Where it costs nothing, it is exact.
        safe = Totals.of(system.within({}), steps, self._n_steps, ends).least_import if system.export_is_a_row else None
        totals = totals if safe is None else replace(totals, least_import=safe)
        tableau, layout = lumps.tableau(totals, self._n_steps, ends)
        solution = self._solve(tableau, lumps, clock, prefer=True)
        values = solution.values

        def in_order(by_unit: np.ndarray) -> np.ndarray:
            return by_unit.reshape(self._n_steps, self._n_days, -1).transpose(1, 0, 2).reshape(len(steps), -1)

        def by_step(of_columns: np.ndarray, fleet: str, decision: str) -> np.ndarray:
            return in_order(of_columns[layout.columns(fleet, decision)])

        decisions = {("substation", name): by_step(values, "substation", name) for name in ("bought", "sold")}
        available, demand = system.availability(steps), system.idle_demand(steps)
        nodes = system.customers.node.to_numpy()
        for fleet, which, total, sign in (
            ("demand", system.consumers, totals.demand, 1),
            ("generation", system.generators, totals.generation, -1),
        ):
            share = np.divide(by_step(values, fleet, "used"), total, out=np.ones(total.shape), where=total > 0)
            used = decisions[fleet, "used"] = available[fleet, "used"] * share[:, system.island[nodes[which]]]
            drawn = sign * used * (1 + 1j * steps.q_per_p[:, which])
            demand += drawn @ membership(nodes[which], system.feeder.n_nodes).T
        for kind, own in lumps.kinds.items():
            for name in layout.decisions(kind.name) if len(own.site) else ():
                decisions[kind.name, name] = by_step(values, kind.name, name)[:, own.lump] * own.share
                drawn = by_step(values * tableau.columns.draw, kind.name, name)[:, own.lump] * own.share
                demand += drawn @ membership(system.sites[kind].node.to_numpy(int), system.feeder.n_nodes).T
        for name in layout.decisions("flexible") if totals.flexible else ():
            decisions["flexible", name] = by_step(values, "flexible", name)
            drawn = by_step(values * tableau.columns.draw, "flexible", name)
            demand += drawn @ membership(nodes[system.flexible], system.feeder.n_nodes).T
        if "beyond_peak" in layout.units:
            decisions["beyond_peak", "mw"] = by_step(values, "beyond_peak", "mw")

        imported = decisions["substation", "bought"] - decisions["substation", "sold"]
        faulty = (
            system.ac.breaks_a_limit(demand) if system.ac else system.network.largest_excess(demand) > LIMIT_TOLERANCE
        )
        faulty |= (imported < system.least_import - LIMIT_TOLERANCE).any(axis=1)
        if safe is not None:
            traded = np.stack([by_step(solution.column_duals, "substation", name) for name in ("bought", "sold")])
            faulty |= ((imported < safe + LIMIT_TOLERANCE) & (np.where(safe > 0, traded[0], -traded[1]) > _COSTS)).any(
                axis=1
            )
        curtails = (totals.generation - by_step(values, "generation", "used") > IDLE).any(axis=1)
        faulty |= curtails & system.options.is_firm
        faulty[self._step(tableau)[tableau.columns.sheddable & (tableau.columns.available - values > IDLE)]] = True
        faulty[self._step(tableau)[tableau.rivals[(values[tableau.rivals] > IDLE).all(axis=1), 0]]] = True
        prices = {
            fleet: in_order(link.factor * solution.row_duals[layout.link_rows(fleet)])
            for fleet, link in layout.links.items()
        }
        for kind, own in lumps.kinds.items():
            if kind.name in prices:
                prices[kind.name] = prices[kind.name][:, own.lump]
                # Members whose given levels are out of proportion cannot share their lump's operation.
                for step, end in ((0, ends.start), (-1, ends.end)) if ends else ():
                    levels = end.values[kind.name] if end.is_fixed else 0 * own.share
                    faulty[step] |= (abs(np.bincount(own.lump, levels)[own.lump] * own.share - levels) > NO_POWER).any()
        return Spread(
            decisions,
            self._costs(tableau, values),
            faulty,
            prices,
            {fleet: link.decision for fleet, link in layout.links.items()},
            curtails,
        )

    def _solve(self, tableau: Tableau, lumps: Lumps, clock: Clock | None, prefer: bool = False) -> LpSolution:
        program = tableau.program(np.tile(lumps.sizes, self._n_days), tableau.columns.available)
        lp = Lp(ties.preferring(tableau, program) if prefer else program)
        if (shape := program.matrix.shape) in self._bases:
            lp.basis = self._bases[shape]
        solution = lp.solve(clock)
        self._bases[shape] = lp.basis
        if prefer and ties.needs_settling(tableau, solution):
            with suppress(Infeasible):
                return replace(
                    solution, values=ties.among_optima(tableau, program, solution, lp.basis).solve(clock).values
                )
        return solution

    def _step(self, tableau: Tableau) -> np.ndarray:
        """That of each column, counted through all days."""
        return tableau.columns.balance // (tableau.n_balances // self._n_days) * self._n_steps + tableau.columns.step

    def _costs(self, tableau: Tableau, values: np.ndarray) -> np.ndarray:
        columns = tableau.columns
        return np.bincount(self._step(tableau), columns.cost * values + columns.forgone * columns.available)
