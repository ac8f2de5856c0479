"""Lower bounds for a study whose export price lies above its import price, and the steps that should export."""

import math
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import sparse

from pp_derplan.model.ac_rows import AcRows
from pp_derplan.model.formulations import build_problem
from pp_derplan.model.investment import Investment, compile_investment
from pp_derplan.model.limits import Limit
from pp_derplan.model.lumps import Lumps, Totals
from pp_derplan.model.network import Network
from pp_derplan.model.program import Builder, membership
from pp_derplan.model.situation import Physics, Situation
from pp_derplan.model.stacking import Shortfall, build_tableau
from pp_derplan.model.steps import Selling, Steps, joined
from pp_derplan.model.system import System
from pp_derplan.model.tableau import Bound, Tableau
from pp_derplan.model.template import ONE
from pp_derplan.operation.feed_in import by_step, lumped_trade, premiums, with_best_sides
from pp_derplan.options import ADVERSARIAL_METHODS, SOLVER_GAP
from pp_derplan.plan.plan import Plan, built
from pp_derplan.planning import autonomy
from pp_derplan.planning.feed_in_sizing import PvSizing, has_only_pv
from pp_derplan.planning.prepared import Prepared
from pp_derplan.solve.clock import Clock, Work
from pp_derplan.solve.exclusion import IDLE, add_modes
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.milp import Effort, MilpSolver
from pp_derplan.solve.sides import Trade
from pp_derplan.solve.sized_tableau import add_tableau

#: Up to so many decisions and limits, the relaxation has every unit at its node. A larger one has lumps and no network.
_EXACT_SIZE = 20_000
#: Each choice of upgrades is a network of its own, so there may be no more than these.
_CHOICES = 16
#: Beyond so many steps of all islands, even the lumped LP takes minutes.
_LUMPED_STEPS = 40_000
#: With more steps in question than these, branching closes too little of the gap to be worth its time.
_BINARIES = 400
_NODES = 1000
#: The share of the gap that a relaxation may leave.
_GAP_SHARE = 0.1
#: The most steps of a cycle of several days that a relaxation takes as one.
_CYCLE_STEPS = 750


@dataclass(frozen=True)
class Relaxed:
    #: No design costs less, in currency a year.
    bound: float = -math.inf
    selling: Selling | None = None


@dataclass(frozen=True)
class _Costed:
    """Horizons of one length that a study's cost counts, and the yearly cost of a scaled unit in each."""

    system: System
    horizons: list[Steps]
    worth: np.ndarray
    #: Their numbers, if they are recorded days.
    days: np.ndarray | None = None
    #: Whether they are single days of a longer cycle. Those serve to choose the steps that export, but bound nothing.
    are_cut_out: bool = False

    @property
    def n_balances(self) -> int:
        return len(self.horizons) * len(self.horizons[0]) * len(self.system.feeder.roots)


def _costed(study: Prepared, plan: Plan | None) -> list[_Costed]:
    """The method's own horizons, and then the recorded days that count; in a plan's worst case and limits."""
    system, formulation, parts, share = study.system, study.formulation, [], 1.0
    recorded_physics = Physics.RELAXED if study.options.enforce_ac else Physics.LOSSLESS
    system = system.within({}, recorded_physics if study.options.plans_in_ac else Physics.LOSSLESS)
    if plan is not None and len(plan.corrections):
        # Its limits differ by step, which a plan does not keep. Those of the network are then left out altogether.
        system = system.within(
            {Limit(*system.feeder.supply_element[root], "min_p_mw"): -np.inf for root in system.feeder.roots}
        )
    is_history = study.options.method == "history"
    if is_history or (plan is not None and plan.added_days):
        recording = study.recording
        days = np.arange(len(recording))
        if plan is not None and not is_history:
            days = days[np.isin(list(map(recording.label, days.tolist())), plan.added_days)]
        n_steps, share = recording.profiles.steps_per_day, 1 - len(days) / len(recording)
        own, runs = (
            system.for_steps([recording.extremes], recording.profiles.step_hours).within({}, recorded_physics),
            recording.cycles_among(days, study.links_days),
        )
        are_cut_out = max(map(len, runs)) > 1 and max(map(len, runs)) * n_steps > _CYCLE_STEPS
        runs = [[day] for day in days.tolist()] if are_cut_out else runs
        for length in sorted(set(map(len, runs))):
            days = np.array([run for run in runs if len(run) == length])
            worth = recording.weights[days[:, 0]] * system.base_cost(n_steps)
            parts.append(
                _Costed(own, recording.steps(days.ravel()).days(length * n_steps), worth, days.ravel(), are_cut_out)
            )
    if is_history:
        return parts
    horizons = [_in_worst_case(study, steps, plan) for steps in formulation.horizons]
    return [_Costed(system, horizons, share * formulation.weights * system.base_cost(len(horizons[0]))), *parts]


def _in_worst_case(study: Prepared, steps: Steps, plan: Plan | None) -> Steps:
    if plan is None or plan.method not in ADVERSARIAL_METHODS or plan.worst_case.empty:
        return steps
    loads = [(f"{table}_p_mw", index) for table, index in study.feeder.loads.index]
    steps = study.formulation.moves.with_loads_at(steps, plan.worst_case[loads].to_numpy(float))
    if plan.method == "arso":
        return steps
    return replace(steps, pv_pu=plan.worst_case[[("pv_pu", name) for name in study.sun_names]].to_numpy(float))


def _selling(study: Prepared, parts: list[_Costed], sells: list[np.ndarray]) -> Selling:
    """From each part's [horizon, step, island]."""
    selling = Selling()
    for part, own in zip(parts, sells, strict=True):
        if part.days is None:
            selling = replace(selling, horizons=own)
        else:
            own = own.reshape(len(part.days), -1, own.shape[-1])
            days = (
                np.zeros((len(study.recording), *own.shape[1:]), dtype=bool) if selling.days is None else selling.days
            )
            days[part.days] = own
            selling = replace(selling, days=days)
    return selling


def best_selling(study: Prepared, design: np.ndarray, plan: Plan | None) -> Selling:
    """That with the least bill for a design, in the cases of a plan."""
    parts, sells = _costed(study, plan), []
    for part in parts:
        shape = len(part.horizons[0]), len(study.feeder.roots)
        horizons = with_best_sides(part.system, design, part.horizons)
        sells.append(np.array([np.broadcast_to(steps.sells > 0, shape) for steps in horizons]))
    return _selling(study, parts, sells)


def selling_most(study: Prepared) -> Selling:
    """That for the largest design. A search that starts from no export would never see what export earns."""
    investment = _investment(study)
    return best_selling(study, investment.program.upper[: investment.n_design], None)


def design_of(study: Prepared, plan: Plan) -> np.ndarray:
    """A plan's sizes and peaks as the solver has them, without its upgrades."""
    system, sizes = study.system, np.zeros(study.system.new_pv.shape[1])
    for kind, rows in built(plan).items():
        own = rows[list(kind.sizes.values())].reindex(study.sites[kind].index, fill_value=0)
        sizes[study.sites.entries[kind]] = own.to_numpy(float) / system.base_mw
    billed_mw, billing = plan.peaks.peak_mw.to_numpy(float).reshape(-1, len(system.feeder.roots)), system.meter.billing
    peaks = billing.allowed_mw(billed_mw) / system.base_mw if billing else 0
    design = np.pad(sizes, (0, max(system.meter.entries.max(initial=0) + 1 - len(sizes), 0)))
    design[system.meter.entries] = system.design_of(sizes, peaks)[len(sizes) :]
    return design


def unclaimed_premium(study: Prepared, plan: Plan) -> float:
    """The most that any design could save in a year by trading the other way than ``study.selling`` says."""
    investment, total = _investment(study), 0.0
    # An adversary may take all loads to their highest, or to their lowest, which makes some of them generate.
    moves, horizons = study.formulation.moves, study.formulation.horizons
    corners = list(zip(*map(moves.extremes, horizons), strict=True)) if len(moves.budgets) else []
    for part in _costed(study, plan):
        lumps, _, largest = _lumps(part.system, investment)
        for places in _blocks(part):
            cases = [part.horizons, *(corners if part.days is None else ())]
            trades = [lumped_trade(lumps, [case[place] for place in places], largest) for case in cases]
            bought, sold, premium = (
                by_step(np.max(values, axis=0), len(places), len(part.horizons[0]))
                for values in zip(*((one.most_bought, one.most_sold, one.premium) for one in trades), strict=True)
            )
            sells = np.array([part.horizons[place].sells for place in places])
            total += part.worth[places] @ (premium * np.where(sells, bought, sold)).sum(axis=(1, 2))
    return total


def _blocks(part: _Costed) -> Iterator[np.ndarray]:
    """The horizons that have a premium, as many at a time as one LP may hold."""
    paid = np.flatnonzero([steps.premium_per_mwh.any() for steps in part.horizons])
    if len(paid):
        yield from np.array_split(paid, min(-(-part.n_balances // _LUMPED_STEPS), len(paid)))


def _investment(study: Prepared) -> Investment:
    return compile_investment(study.system, study.formulation.span, None, _unit(study))


def _unit(study: Prepared) -> float:
    """The yearly cost that an objective of 1 stands for."""
    return study.system.base_cost(len(study.formulation.horizons[0]))


def _lumps(system: System, investment: Investment) -> tuple[Lumps, np.ndarray, np.ndarray]:
    """One lump for each family of sites; the matrix that sums a design to their sizes; and the largest of those."""
    lumps = Lumps(system, np.zeros(investment.n_design), traces=True)
    columns = lumps.columns(investment.n_design)
    sums = membership(columns, max(columns.max(initial=-1) + 1, len(lumps.sizes)))[: len(lumps.sizes)]
    return lumps, sums, sums @ investment.program.upper[: investment.n_design]


class Relaxations:
    """Solves a study with a free choice of the steps that export. Under an adversary, it keeps the cases met so far."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._cases: dict[bytes, list[Steps]] = {}
        self._solved: dict[Hashable, Relaxed] = {}

    def solve(self, study: Prepared, plan: Plan | None) -> Relaxed:
        """Within the limits, and with the added days, of a plan that was made for the study."""
        parts = _costed(study, plan)
        case = b"" if plan is None or plan.method not in ADVERSARIAL_METHODS else plan.worst_case.to_numpy().tobytes()
        self._cases[case] = self._cases.pop(case, parts[0].horizons)
        has_network = _is_small(study, parts) and (
            plan is None or (plan.unkept_limits.empty and plan.corrections.empty)
        )
        limits = b"".join(values.tobytes() for values in parts[0].system.network.values.values())
        key = len(self._cases), has_network, limits, tuple(plan.added_days if plan else ())
        if key not in self._solved:
            self._solved[key] = Relaxed()
            with suppress(Infeasible), self._clock.share(Work.POLISH):
                self._solved[key] = self._relaxed(study, plan, parts, has_network)
        return (
            replace(self._solved[key], bound=-np.inf) if any(part.are_cut_out for part in parts) else self._solved[key]
        )

    def _relaxed(self, study: Prepared, plan: Plan | None, parts: list[_Costed], has_network: bool) -> Relaxed:
        milp, gap = MilpSolver(study.options.solver, self._clock), _GAP_SHARE * max(study.options.gap, SOLVER_GAP)
        n_paid = sum(np.count_nonzero(steps.premium_per_mwh) for part in parts for steps in part.horizons)
        if has_only_pv(study.system) and not study.options.count_losses and not (has_network and n_paid <= _BINARIES):
            totals = [Totals.of(part.system, joined(part.horizons), len(part.horizons[0])) for part in parts]
            worth = [np.repeat(part.worth, len(part.horizons[0])) / _unit(study) for part in parts]
            steps = [joined(part.horizons) for part in parts]
            bound, design = PvSizing(parts[0].system, _investment(study), steps, totals, worth).solve(milp, gap)
            return Relaxed(bound * _unit(study), best_selling(study, design, plan))
        if sum(part.n_balances for part in parts) > _LUMPED_STEPS:
            return Relaxed()
        found = [Relaxed(math.inf)]
        for chosen in _choices(study) if has_network else [None]:
            with suppress(Infeasible):
                form = _ExtensiveForm(study, parts, list(self._cases.values()), chosen)
                found.append(form.solve(milp, gap, plan, min(one.bound for one in found)))
        return min(found, key=lambda one: one.bound) if len(found) > 1 else Relaxed()


def _is_small(study: Prepared, parts: list[_Costed]) -> bool:
    n_steps = sum(len(part.horizons) * len(part.horizons[0]) for part in parts)
    size = n_steps * (study.decisions_per_step + len(study.system.network))
    n_choices = math.prod(map(len, _options(study)))
    return n_choices <= _CHOICES and size * n_choices <= _EXACT_SIZE


def _options(study: Prepared) -> list[list[int]]:
    """For each element that has upgrades: -1 for none, and their numbers."""
    element = study.alternatives.element[: len(study.alternatives)]
    return [[-1, *np.flatnonzero(element == one).tolist()] for one in np.unique(element)]


def _choices(study: Prepared) -> list[np.ndarray]:
    """Each set of upgrades that can be built, as a 0 or 1 for each upgrade."""
    return [np.isin(np.arange(len(study.alternatives)), chosen) * 1.0 for chosen in product(*_options(study))]


class _ExtensiveForm:
    """The design with the operation of all horizons, and a binary for each step with a premium."""

    def __init__(
        self, study: Prepared, parts: list[_Costed], cases: list[list[Steps]], chosen: np.ndarray | None
    ) -> None:
        """The ``cases`` stand in turn for the horizons of the first part, and the dearest counts.

        With the upgrades ``chosen``, it has their network. Without, it has lumps and any upgrades.
        """
        self._study, self._parts, self._builder = study, parts, Builder()
        self._investment = _investment(study)
        if chosen is not None and study.options.min_autonomy_percent is not None:
            self._investment = build_problem(study.system, study.formulation).investment
        self._builder.add_program(self._investment.program)
        self._add = self._add_lumped if chosen is None else self._add_with_network
        self._upgraded = np.zeros(self._investment.n_design)
        if chosen is not None:
            self._upgraded[self._investment.upgrades] = chosen
            self._builder.add_rows(chosen, chosen, (1, self._investment.upgrades))
        self._sides = [np.empty(0, dtype=int)]
        #: By part, for its last case: the trades, each with its columns and its binaries.
        self._trades: list[list[tuple[Trade, np.ndarray, np.ndarray]]] = []
        for place, part in enumerate(parts):
            dearest = self._builder.add_columns(1, cost=1, lower=-np.inf)
            self._trades.append([])
            for horizons in cases if place == 0 else [part.horizons]:
                self._add_case(replace(part, horizons=horizons), dearest)

    def _add_case(self, part: _Costed, dearest: np.ndarray) -> None:
        terms, constant, self._trades[-1] = [], 0.0, []
        for trade, columns, worth in self._add(part):
            self._sides.append(trade.add_sides(self._builder, columns))
            self._trades[-1].append((trade, columns, self._sides[-1]))
            weight, own = worth / _unit(self._study), trade.tableau.columns
            terms.append(((weight * trade.cost)[None, :], columns))
            constant += (weight * own.forgone) @ own.available
        self._builder.add_rows(-np.inf, -constant, *terms, (-1, dearest))

    def _add_with_network(self, part: _Costed) -> Iterator[tuple[Trade, np.ndarray, np.ndarray]]:
        system, builder, investment = part.system.upgraded(self._upgraded), self._builder, self._investment
        largest = investment.program.upper[: investment.n_design]
        # An autonomy target counts the method's own horizons, which are the first part.
        caps = investment.caps.tolist() if len(self._trades) == 1 else []
        for place, steps in enumerate(part.horizons):
            steps = replace(steps, sells=np.zeros((len(steps), 1), dtype=bool))
            shortfall = Shortfall(caps[place], autonomy.PENALTIES[0]) if caps else None
            situation = Situation("", steps, system.step_hours, system.feeder, system.sites, 1, system.physics)
            tableau, layout = build_tableau(system, situation, system.strain([steps]), shortfall=shortfall)
            columns = add_tableau(builder, tableau, tableau.columns.available)
            matrix, room, _ = tableau.limit_rows(*_all_limits(system, tableau))
            builder.add_rows(-np.inf, room, (matrix, columns))
            if steps.has_negative_price or system.options.curtailment_price_per_mwh:
                add_modes(builder, columns[tableau.rivals], tableau.columns.upper.at(largest)[tableau.rivals])
            yield Trade.of(tableau, layout, premiums(system, steps, len(steps)), largest), columns, part.worth[place]

    def _add_lumped(self, part: _Costed) -> Iterator[tuple[Trade, np.ndarray, np.ndarray]]:
        builder, investment, n_steps = self._builder, self._investment, len(part.horizons[0])
        lumps, sums, largest = _lumps(part.system, investment)
        trade, sizes = lumped_trade(lumps, part.horizons, largest), builder.add_columns(len(largest))
        builder.add_rows(0, 0, (sums, np.arange(investment.n_design)), (-1, sizes))

        def shared(bound: Bound) -> Bound:
            """Each horizon has had its own copy of the sizes."""
            return Bound(
                bound.factor, np.where(bound.index == ONE, ONE, np.append(sizes, ONE)[bound.index % max(len(sizes), 1)])
            )

        tableau, losses = trade.tableau, part.system.added_losses
        own, rows = tableau.columns, tableau.rows
        own = replace(own, lower=shared(own.lower), upper=shared(own.upper))
        rows = replace(rows, lower=shared(rows.lower), upper=shared(rows.upper))
        # An upgrade's losses at no load enter the power balances, which are therefore stated here.
        n_balances, fixed = tableau.n_balances, rows.upper.factor[: tableau.n_balances]
        others = np.arange(n_balances, len(rows.unit))
        rest = replace(tableau, columns=own, rows=rows.select(others), matrix=tableau.matrix[others])
        columns = add_tableau(builder, rest, own.available)
        by_balance = membership(np.arange(n_balances) // n_steps % len(losses), len(losses)).T @ sparse.csr_array(
            losses
        )
        builder.add_rows(fixed, fixed, (tableau.matrix[:n_balances], columns), (by_balance, investment.upgrades))
        yield trade, columns, part.worth[own.balance // (tableau.n_balances // len(part.horizons))]

    def solve(self, milp: MilpSolver, gap: float, plan: Plan | None, enough: float) -> Relaxed:
        """A bound that reaches ``enough`` is all that is needed."""
        program, unit = self._builder.build(), _unit(self._study)
        linear = replace(program, integer=np.zeros_like(program.integer))
        solution, is_whole = milp.solve(linear, Effort(0)), False
        bound, values = solution.bound, solution.values
        if bound * unit >= enough:
            return Relaxed(bound * unit)
        if sum(map(len, self._sides)) <= _BINARIES:
            solution = milp.solve(program, Effort(gap * max(abs(bound), 1 / unit), _NODES, enough / unit))
            bound, is_whole = max(bound, solution.bound), solution.values is not None
            values = solution.values if is_whole else values
        assert values is not None
        if not is_whole:
            return Relaxed(bound * unit, best_selling(self._study, values[: self._investment.n_design], plan))
        sells = [
            by_step(
                np.concatenate([_exports(values, *one) for one in trades]), len(part.horizons), len(part.horizons[0])
            )
            for part, trades in zip(self._parts, self._trades, strict=True)
        ]
        return Relaxed(bound * unit, _selling(self._study, self._parts, sells))


def _all_limits(system: System, tableau: Tableau) -> tuple[Network | AcRows, np.ndarray]:
    """Those of AC are relaxed, by one row each that is nearest to exact where nothing is built, shed or curtailed."""
    if (ac := tableau.ac) is None:
        return system.network, np.arange(len(system.network) * tableau.n_steps)
    rows, (base, step) = (
        AcRows(ac, tableau),
        np.divmod(np.arange(ac.first * tableau.n_steps, len(ac) * tableau.n_steps), tableau.n_steps),
    )
    solved = ac.solve(tableau.demand(tableau.columns.available * (tableau.columns.forgone > 0)))
    drafts, origin = rows.valid(base, step, solved[step])
    return rows, rows.add(rows.kept_by_idling(drafts), origin, np.flatnonzero(np.isfinite(drafts.room)))


def _exports(values: np.ndarray, trade: Trade, columns: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """By balance. Where nothing is traded, the binary says."""
    export, sells = trade.net_export(values[columns])[trade.open], np.zeros(len(trade.premium), dtype=bool)
    sells[trade.open] = np.where(abs(export) > IDLE, export > 0, values[sides] > 0.5)
    return sells
