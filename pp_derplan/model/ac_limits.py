"""A feeder's limits as ``runpp`` judges them: how far a demand oversteps each, and each as an expression of the states.

The rows continue those of the lossless network, of which only the limits on angles still apply. The last two for each
island are no limits: they keep the losses that a programme counts from being less than those of AC, or more.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pp_derplan.grid.ac import AcResult, solve_ac
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.sweep import Sweep
from pp_derplan.model.ac_values import TOLERANCE, ac_values, size_of
from pp_derplan.model.alternatives import RATINGS, Choice, permitted_mva
from pp_derplan.model.branch_flow import BranchFlow, ByCase, Expression, State, dot
from pp_derplan.model.flow_ranges import LEAST_VM_PU, Spans
from pp_derplan.model.limits import direction
from pp_derplan.model.network import LIMIT_KINDS, LimitValues, Network
from pp_derplan.options import Options

_VOLTAGES = ("min_vm_pu", "max_vm_pu")
#: By kind, the part of a root's power that it caps.
_AT_ROOTS = {"max_p_mw": 1, "min_p_mw": -1, "max_q_mvar": 1j, "min_q_mvar": -1j}
#: The share of the AC check's tolerance that an operation may use. The rest covers the power flows' own errors.
_ALLOWED_SHARE = 0.4
#: A row lies so far inside its limit, in its own unit or in what cures it: a few times the solvers' tolerances.
_INSET, _INSET_POWER = 4e-9, 4e-8
#: A step without a power flow is scaled back to where it has one with such a voltage, in so many halvings.
_CLEAR_OF_COLLAPSE_PU, _BISECTIONS = 0.6, 7
#: A programme may count the losses of up to so many times the permitted loading, since a rating may be given up.
_OVERLOAD = 2


@dataclass(frozen=True)
class Solved(ByCase):
    """Some steps in AC. A step whose power flow diverges stands here with as much of its demand as has one."""

    #: [node, step], and the switched shunts' reactive power at 1 pu, which the demand includes.
    demand: np.ndarray
    switched: np.ndarray
    #: [row, step], for the rows of AC alone. In a row of the losses it is those, or their negative.
    excess: np.ndarray
    #: By step, the largest excess over a limit that is broken, as a share of it; infinite where AC diverges.
    severity: np.ndarray
    #: Those of each state in which the taps can rest: [state, node or regulator, step].
    flow_mva: np.ndarray
    vm_pu: np.ndarray
    loading_percent: np.ndarray
    gain: np.ndarray


@dataclass(frozen=True)
class Rated(ByCase):
    """For rows of ratings, the end of a member that is loaded most; for any other row, factors of zero.

    The row is Re(conj(direction) × the power into that end) − the permitted power × (fixed + per_vm × v there).
    """

    end: np.ndarray
    direction: np.ndarray
    fixed: np.ndarray
    per_vm: np.ndarray


class AcLimits:
    """It stands in for the lossless ``network`` of the same feeder. Demands are as for that: complex [step, node]."""

    def __init__(
        self,
        feeder: Feeder,
        values: LimitValues,
        network: Network,
        base_mw: float,
        options: Options,
        choice: Choice | None,
    ) -> None:
        self.feeder, self.values, self.network, self.options, self.choice = feeder, values, network, options, choice
        self.flow, self.n_nodes, self.first = BranchFlow(feeder, base_mw), feeder.n_nodes, len(network)
        self.sweep, self._base_mw = Sweep(feeder), base_mw
        limits = {**values, "min_vm_pu": np.maximum(values["min_vm_pu"], LEAST_VM_PU)}
        self._limited = {
            kind: (nodes, limits[kind][nodes])
            for kind in (*_VOLTAGES, *RATINGS, *_AT_ROOTS)
            for nodes in [np.flatnonzero(np.isfinite(limits[kind]))]
        }
        parts = [(kind, nodes) for kind, (nodes, _) in self._limited.items()]
        parts += [(kind, feeder.roots) for kind in ("losses", "-losses") if options.count_losses]
        self.kind = np.concatenate([network.kind, *(np.full(len(nodes), kind) for kind, nodes in parts)])
        self.node = np.concatenate([network.node, *(nodes for _, nodes in parts)])
        #: The rows from here on are those of the losses.
        self.first_loss = self.first + sum(len(nodes) for nodes, _ in self._limited.values())
        self._kind_place = np.concatenate(
            [np.full(len(nodes), LIMIT_KINDS.index(kind)) for kind, (nodes, _) in self._limited.items()]
        )
        caps = [self._in_rows(kind, own) for kind, (_, own) in self._limited.items()]
        allowed = [
            self._in_rows(kind, own + direction(kind) * _ALLOWED_SHARE * TOLERANCE * size_of(own))
            for kind, (_, own) in self._limited.items()
        ]
        #: For the rows of AC's limits: how far inside its limit each is, so that no rounding takes it past.
        self.inset = np.maximum(_INSET_POWER / self._scales, _INSET)
        # A slack's voltage is given, and may lie on its limit.
        self.inset[np.isin(self.kind, _VOLTAGES) & np.isin(self.node, feeder.slack_nodes)] = 0
        self.inset = self.inset[self.first : self.first_loss]
        self._cap = np.concatenate(caps) - self.inset
        #: The excess over that cap which the AC check still takes for none, with something to spare.
        self.allowance = np.concatenate(allowed) - self._cap
        self._excess = lru_cache(maxsize=4)(self._excess_of)

    def __len__(self) -> int:
        return len(self.node)

    def _in_rows(self, kind: str, values: np.ndarray) -> np.ndarray:
        """From a limit's own unit to that of its rows, which are all upper limits."""
        return direction(kind) * (values**2 if kind in _VOLTAGES else values / self._base_mw)

    def names(self, rows: np.ndarray) -> np.ndarray:
        """As ``Network.names``. The losses have none, which is -1."""
        own = self._kind_place * self.n_nodes + self.node[self.first : self.first_loss]
        return np.r_[self.network.names(np.arange(self.first)), own, np.full(len(self) - self.first_loss, -1)][rows]

    def scales(self, rows: np.ndarray) -> np.ndarray:
        """As ``Network.scales``."""
        scales, is_lossless = self._scales[rows], rows < self.first
        if is_lossless.any():
            scales[is_lossless] = self.network.scales(rows[is_lossless])
        return scales

    @cached_property
    def _scales(self) -> np.ndarray:
        feeder = self.feeder if self.choice is None else self.choice.alternatives.base
        per_power = 2 * self._base_mw * abs(self.flow.above @ ((feeder.r_pu + 1j * feeder.x_pu) * self.flow.is_fed))
        return 1 / np.where(np.isin(self.kind, _VOLTAGES) & (per_power[self.node] > 0), per_power[self.node], 1)

    @cached_property
    def room(self) -> np.ndarray:
        """For the rows of AC's limits, about what they have when nothing is connected."""
        kind, node = (of[self.first : self.first_loss] for of in (self.kind, self.node))
        no_load = self.sweep.present.no_load_pu[node, 0] ** 2 * np.select([kind == each for each in _VOLTAGES], [-1, 1])
        return abs(self._cap - no_load) + self.allowance

    @cached_property
    def angles(self) -> np.ndarray:
        """The rows of the lossless network that apply."""
        return np.flatnonzero(self.network.kind == "max_va_degree")

    @cached_property
    def spans(self) -> Spans:
        return Spans(self.flow, self.choice)

    @cached_property
    def loss_range(self) -> np.ndarray:
        """[2, island]: what the losses that a programme counts can be."""
        most = np.add.reduceat(self.spans.most_losses(_OVERLOAD), self.feeder.roots)
        has_negative = np.add.reduceat(np.minimum(self.feeder.r_pu, 0) * self.flow.is_fed, self.feeder.roots) < 0
        return np.array([np.where(has_negative, -most, -np.add.reduceat(abs(self.other_y), self.feeder.roots)), most])

    @property
    def other_y(self) -> np.ndarray:
        """By node, the active power at 1 pu of the shunts that are no part of a branch."""
        return (self.feeder.shunt_mva.real - self.feeder.shunt_loss_mw) / self._base_mw

    def excess(self, demand: np.ndarray) -> np.ndarray:
        """How far each limit is broken, [row, step]; 0 where it holds."""
        distinct = demand[:1] if (demand == demand[0]).all() else demand
        return np.broadcast_to(self._excess(np.ascontiguousarray(distinct).tobytes()), (len(self), len(demand)))

    def _excess_of(self, demands: bytes) -> np.ndarray:
        demand = np.frombuffer(demands, dtype=complex).reshape(-1, self.n_nodes)
        excess, own = np.zeros((len(self), len(demand))), self.solve(demand).excess[: len(self._cap)]
        excess[self.first : self.first_loss] = np.where(own > self.allowance[:, None], own, 0)
        if len(self.angles):
            excess[self.angles] = self.network.excess(demand)[self.angles]
        return excess

    def near_excess(self, demand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.arange(len(self)), self.excess(demand)

    def breaks_a_limit(self, demand: np.ndarray) -> np.ndarray:
        """By step. A step that diverges does."""
        ac = self._power_flow(demand, None)
        breaks = ~ac.converged | (self._excess_in(ac) > self.allowance[:, None]).any(axis=0)
        return breaks | (self.network.excess(demand)[self.angles] > 0).any(axis=0) if len(self.angles) else breaks

    def _power_flow(self, demand: np.ndarray, switched: np.ndarray | None) -> AcResult:
        demand_mva = demand * self._base_mw - self.feeder.shunt_mva
        if switched is not None and switched.any():
            demand_mva = np.hstack([demand_mva - 1j * switched * self._base_mw, 1j * switched * self._base_mw])
        return solve_ac(self.feeder, demand_mva, self.sweep)

    def _excess_in(self, ac: AcResult) -> np.ndarray:
        values = ac_values(self.feeder, ac, ac.flow_mva.real >= 0)
        reached = [self._in_rows(kind, values[kind][:, nodes]) for kind, (nodes, _) in self._limited.items()]
        return np.hstack(reached).T - self._cap[:, None]

    def solve(self, demand: np.ndarray, switched: np.ndarray | None = None) -> Solved:
        """``switched`` is the part of the demand's reactive power that goes with the square of the voltage."""
        switched = np.zeros(demand.shape) if switched is None else switched
        ac = self._power_flow(demand, switched)
        if (diverged := ~ac.converged).any():
            share = np.ones((len(demand), 1))
            share[diverged] = self._solvable_share(demand[diverged], switched[diverged])
            demand, switched = self.flow.y.T + share * (demand - self.flow.y.T), share * switched
            ac = self._power_flow(demand, switched)
        excess = np.nan_to_num(self._excess_in(ac), nan=-np.inf)
        shares = (excess - self.inset[:, None]) * (_ALLOWED_SHARE * TOLERANCE / (self.allowance - self.inset)[:, None])
        severity = np.where(diverged, np.inf, np.where(shares > TOLERANCE, shares, 0).max(axis=0))
        if self.options.count_losses:
            losses = self._losses(ac, demand)
            excess = np.vstack([excess, losses, -losses])
        by_state = [
            np.array(
                [np.empty((0, len(demand))) if (own := getattr(state, name)) is None else own.T for state in ac.states]
            )
            for name in ("flow_mva", "vm_pu", "loading_percent", "gain")
        ]
        return Solved(demand.T, switched.T, excess, severity, *by_state)

    def _solvable_share(self, demand: np.ndarray, switched: np.ndarray) -> np.ndarray:
        share = np.zeros((len(demand), 1))
        for halving in range(1, _BISECTIONS + 1):
            tried = share + 0.5**halving
            ac = self._power_flow(self.flow.y.T + tried * (demand - self.flow.y.T), tried * switched)
            is_clear = ac.converged & (ac.vm_pu.min(axis=1) > _CLEAR_OF_COLLAPSE_PU)
            share[is_clear] = tried[is_clear]
        return share

    def _losses(self, ac: AcResult, demand: np.ndarray) -> np.ndarray:
        """[island, step]: those of the branches; and if they are bought, what the voltage adds to other shunts."""
        other = self.other_y * (1 if self.options.loss_price_per_mwh is None else ac.vm_pu**2)
        drawn = np.add.reduceat((demand - self.flow.y.T).real + other, self.feeder.roots, axis=1)
        return np.nan_to_num(ac.flow_mva.real[:, self.feeder.roots] / self._base_mw - drawn).T

    def states_for(self, rows: np.ndarray, solved: Solved) -> tuple[State, np.ndarray]:
        """Each row's step, in the resting state that strains it most; and the gains [regulator, row] there."""
        case, state = np.arange(len(rows)), np.zeros(len(rows), dtype=int)
        if len(solved.vm_pu) > 1:
            kind, at = self.kind[rows], (slice(None), self.node[rows], case)
            by_kind = [kind == "min_vm_pu", kind == "max_vm_pu", np.isin(kind, RATINGS)]
            state = np.select(by_kind, [-solved.vm_pu[at], solved.vm_pu[at], solved.loading_percent[at]]).argmax(axis=0)
        flow_mva, vm_pu, gain = (of[state, :, case].T for of in (solved.flow_mva, solved.vm_pu, solved.gain))
        return self.flow.point(flow_mva, vm_pu, solved.switched), gain

    def expressions(self, rows: np.ndarray, point: State) -> tuple[Expression, Rated]:
        """What is at most zero while a row holds. That of a rating touches its circle at the point.

        That of the losses lacks the island's demands, and the losses that the programme counts.
        """
        shape, case, kind, node = point.power.shape, np.arange(len(rows)), self.kind[rows], self.node[rows]
        constant = -np.append(self._cap, np.zeros(len(self) - self.first_loss))[rows - self.first]
        expression = Expression(np.zeros(shape, dtype=complex), np.zeros(shape), np.zeros(shape), constant)
        expression.on_vm[node, case] = 1.0 * (kind == "max_vm_pu") - (kind == "min_vm_pu")
        sign = self.loss_signs(rows)
        expression.on_power[node, case] = sign + sum(part * (kind == name) for name, part in _AT_ROOTS.items())
        if sign.any():
            other = self.other_y[:, None] * self.in_island(rows) * sign
            if self.options.loss_price_per_mwh is None:
                constant -= other.sum(axis=0)
            else:
                expression.on_vm[:] -= other
        rated = Rated(np.zeros(len(rows), dtype=int), np.zeros(len(rows), dtype=complex), *np.zeros((2, len(rows))))
        if len(case := np.flatnonzero(np.isin(kind, RATINGS))):
            self._add_ratings(expression, rated, case, node[case], point)
        return expression, rated

    def loss_signs(self, rows: np.ndarray) -> np.ndarray:
        """1 for a row that keeps the losses from being understated, -1 for one against the opposite, and else 0."""
        return (rows >= self.first_loss) - 2.0 * (rows >= self.first_loss + len(self.feeder.roots))

    def in_island(self, rows: np.ndarray) -> np.ndarray:
        """[node, row]"""
        island = np.searchsorted(self.feeder.roots, np.arange(self.n_nodes), side="right")
        return island[:, None] == island[self.node[rows]]

    @cached_property
    def _members(self) -> np.ndarray:
        """[slot, node]: the members of each branch. One with fewer than the most repeats its last."""
        node = self.feeder.members.node
        first, after = (np.searchsorted(node, np.arange(self.n_nodes), side) for side in ("left", "right"))
        return np.minimum(first + np.arange((after - first).max())[:, None], after - 1)

    def _add_ratings(
        self, expression: Expression, rated: Rated, case: np.ndarray, node: np.ndarray, point: State
    ) -> None:
        """A current is |s| / √v. So |s| ≤ permitted × √v, which is convex, and lies on one side of its tangents."""
        members, member, z = self.feeder.members, self._members[:, node], self.flow.z[node, 0]
        ends, place = np.array([self.flow.parent[node], node]), np.arange(len(case))
        power, vm = point.power[node, case], point.squared_vm[ends, case]
        series = np.array([power + z * dot(power, power) / vm[1], -power])
        shunt, permitted = (
            members.shunt_mva[:, member] / self._base_mw,
            permitted_mva(self.feeder)[:, member] / self._base_mw,
        )
        into = members.share[member].conj() * series[:, None] + shunt * vm[:, None]
        root = np.where(members.by_power[member], 1, np.sqrt(vm[:, None]))
        end, slot = np.divmod((abs(into) / root / permitted).reshape(-1, len(case)).argmax(axis=0), len(member))
        into, root, permitted, shunt = (of[end, slot, place] for of in (into, root, permitted, shunt))
        member, factor = member[slot, place], -expression.constant[case] / permitted / root
        rated.end[case], rated.direction[case] = end, factor * np.exp(1j * np.angle(into))
        rated.fixed[case] = factor * np.where(members.by_power[member], 1, root / 2)
        rated.per_vm[case] = factor * np.where(members.by_power[member], 0, 1 / root / 2)
        on_series = rated.direction[case] * members.share[member]
        expression.on_power[node, case] = np.where(end == 0, on_series, -on_series)
        expression.on_current[node, case] = dot(on_series, z) * (end == 0)
        expression.on_vm[ends[end, place], case] = dot(rated.direction[case], shunt) - permitted * rated.per_vm[case]
        expression.constant[case] = -permitted * rated.fixed[case]
