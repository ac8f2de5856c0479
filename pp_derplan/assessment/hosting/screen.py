"""Proves of most steps, without a power flow, that they keep every limit with a new plant of any size up to some MW.

In the sweep's units, V = 1 − Z I, where Z[i, j] is the impedance that the paths to i and j share, and node j draws
I = conj(S / V) + y V. Take a step's AC solution V0, and add a plant that draws s at node k.

1. If all else kept its current, the voltages would be V1 = V0 − Z[:, k] J, where J = conj(s / V1[k]) is the root of a
   quadratic.
2. If no voltage moves by more than d, none falls below m = |V0| − d, and the current of node j changes by at most
   w d, with w = |S| / (|V0| m) + |y|. So where |Z| (w d + |s| / m at k) ≤ d, the sweep maps those discs into
   themselves, and a solution lies in them.
3. That solution's currents differ from those of 1. by at most w d at each node, and by |s| e[k] / m² at k, where
   e is |Z| times those differences and bounds |V − V1|.
4. At the share λ of the size these errors shrink to λ times as much, and J leaves its chord by at most
   λ (1 − λ) |s| / m × q / (1 − q), with q = |Z[k, k]| |s| / m². Each limited quantity is bounded by a convex function
   of J, so its two ends and that bow bound it for all sizes between.

The bounds take the largest |S| and the lowest |V0| of all steps, and scale with each step's |s|. The taps stand still.

In a meshed net, a current that is drawn at a node divides among the branches. Each branch's share then takes the place
of the 1 or 0 that says whether it lies on the path to that node.

An inverter of the net that follows a curve adds the curve's steepest slope, over m, to its w. If the new plant follows
a Q(U) curve, only its full size is screened. Its Q raises its voltage, which lowers the curve's Q. So the true Q lies
between any guess and what the curve gives at the voltage of that guess, and both ends of that range must hold.
"""

from typing import NamedTuple

import numpy as np

from pp_derplan.grid.ac import worst_of_members
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.q_curves import QCurve
from pp_derplan.grid.sweep import Sweep
from pp_derplan.model.ac_values import TOLERANCE, size_of
from pp_derplan.model.limits import direction

#: The discs are widened by this factor in each round, so that they come to hold their own image after a few.
_WIDENING = 1.02
_ROUNDS = 30
#: Rounds that improve the guess of a curve's Q. A poor guess only leaves more steps in doubt.
_GUESSES = 6


class _Reach(NamedTuple):
    """Bounds by node for the step with the largest plant: on the whole change, the error of 3., and the bow of 4."""

    change: np.ndarray
    error: np.ndarray
    bow: np.ndarray
    #: By step, the plant's power as a share of that largest one.
    share: np.ndarray


def _shares(sweep: Sweep, z_pu: np.ndarray) -> np.ndarray:
    """[branch, node]: of a current that is drawn at the node."""
    n_nodes = sweep.feeder.n_nodes
    # The last column draws nothing, and so has what circulates anyway.
    currents = sweep.divided(sweep.below(np.eye(n_nodes, n_nodes + 1, dtype=complex)), z_pu)
    return currents[:, :-1] - currents[:, -1:]


class StepScreen:
    """For one island, with its regulator, if it has one, at ``gain``. Arrays are [node, step].

    ``demand_mva`` is [step, node], and ``draw_mva`` is what 1 MW of the plant draws in each step.
    """

    def __init__(
        self,
        feeder: Feeder,
        demand_mva: np.ndarray,
        draw_mva: np.ndarray,
        gain: float | None = None,
        curve: QCurve | None = None,
    ) -> None:
        sweep = Sweep(feeder)
        self._circuit = circuit = sweep.present if gain is None else sweep.taps.circuit(np.array([[gain]]))
        self._feeder, self._after, self._draw_mva = feeder, np.array(sweep.after), draw_mva
        self._curve = curve
        no_load_pu = circuit.no_load_pu
        self._no_load_pu = no_load_pu[:, 0]
        self._z_pu, self._y_pu = (values[:, 0] for values in circuit.swept)
        self._shares = _shares(sweep, circuit.swept[0]) if feeder.is_meshed else None
        self._abs_shares = None if self._shares is None else abs(self._shares)
        voltage, self._current = np.empty((2, *demand_mva.T.shape), dtype=complex)
        with np.errstate(all="ignore"):
            for steps, chunk_mva in sweep.chunks(demand_mva):
                voltage[:, steps], self._current[:, steps] = sweep.solve(circuit, chunk_mva)
            self._current *= no_load_pu
            self._vm = abs(voltage)
            #: Turns a node's voltage onto the real axis.
            self._turn = voltage.conj() / self._vm
        self._vm /= no_load_pu
        self._lowest, self._highest = self._vm.min(axis=1), self._vm.max(axis=1)
        self._largest_current, self._largest_mva = abs(self._current).max(axis=1), abs(demand_mva).max(axis=0)
        inverters, self._steepest_mvar = feeder.inverters, np.zeros(feeder.n_nodes)
        # No curve's Q exceeds both the rating and the P.
        self._largest_mva[inverters.node] += np.maximum(inverters.rated_mva, self._largest_mva[inverters.node])
        self._steepest_mvar[inverters.node] = inverters.steepest_mvar * self._no_load_pu[inverters.node]

    def doubtful(self, node: int, p_mw: float) -> np.ndarray:
        """The steps that are not proven to hold for all sizes up to ``p_mw``."""
        bounds = self.bounds(node, p_mw, node)
        return np.arange(len(self._draw_mva)) if bounds is None else np.flatnonzero(~bounds[0])

    def bounds(self, node: int, p_mw: float, watched: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """By step and for all sizes up to ``p_mw``: whether it holds, and the watched node's least and most voltage."""
        nodes = np.arange(len(self._after))
        on_path = (nodes <= node) & (node < self._after) if self._shares is None else self._shares[:, node]
        ends = [self._bounds_for(node, on_path, draw_mva, watched) for draw_mva in self._draws_mva(node, on_path, p_mw)]
        if not ends or any(end is None for end in ends):
            return None
        holds, lowest, highest = zip(*filter(None, ends), strict=True)
        return np.all(holds, axis=0), np.min(lowest, axis=0), np.max(highest, axis=0)

    def _draws_mva(self, node: int, on_path: np.ndarray, p_mw: float) -> list[np.ndarray]:
        """What the plant draws by step. With a Q(U) curve, the two ends of its range, or none if that is unknown."""
        curve, p, no_load_pu = self._curve, -self._draw_mva.real, self._no_load_pu[node]
        if curve is None:
            return [p_mw * self._draw_mva]
        q = curve.at(self._vm[node] * no_load_pu, p)
        if not curve.vm_pu:
            return [-p_mw * (p + 1j * q)]
        shared_pu = self._along(self._z_pu * on_path)

        def vm_pu(q: np.ndarray) -> np.ndarray:
            with np.errstate(invalid="ignore"):
                plant = self._plant_current(node, shared_pu[node], -p_mw * (p + 1j * q))
            return abs(self._voltage(node, shared_pu, plant)[1]) * no_load_pu

        damping = 1 + p_mw * curve.steepest * abs(shared_pu[node].imag) * no_load_pu
        for _ in range(_GUESSES):
            q += (curve.at(vm_pu(q), p) - q) / damping
        if shared_pu[node].imag < 0 or (reach := self._reach(node, on_path, p_mw * (p + 1j * q))) is None:
            return []
        guessed_pu, error_pu = vm_pu(q), reach[1].error[node] * reach[1].share * no_load_pu
        ends = np.minimum(q, curve.at(guessed_pu + error_pu, p)), np.maximum(q, curve.at(guessed_pu - error_pu, p))
        return [-p_mw * (p + 1j * end) for end in ends]

    def _reach(self, node: int, on_path: np.ndarray, draw_mva: np.ndarray) -> tuple[_Reach, _Reach] | None:
        """Of the currents, and of the voltages."""
        largest_mva = abs(draw_mva).max()
        if (currents := self._current_reach(node, on_path, largest_mva)) is None:
            return None
        share = abs(draw_mva) / (largest_mva or 1)
        change, error, bow = (self._along(abs(self._z_pu) * values) for values in currents)
        return _Reach(*currents, share), _Reach(change, error, bow, share)

    def _bounds_for(
        self, node: int, on_path: np.ndarray, draw_mva: np.ndarray, watched: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        if (reach := self._reach(node, on_path, draw_mva)) is None:
            return None
        currents, voltages = reach
        shared_pu = self._along(self._z_pu * on_path)
        plant = self._plant_current(node, shared_pu[node], draw_mva)
        holds = self._voltages_hold(shared_pu, plant, voltages) & self._supply_holds(on_path[0] * plant, currents)
        holds &= self._ratings_hold(on_path, plant, currents, voltages.change)
        before, after = self._voltage(watched, shared_pu, plant)
        lowest = -self._highest_between(-before, -after.real, voltages, watched)
        highest = self._highest_between(before, abs(after), voltages, watched)
        return holds, lowest * self._no_load_pu[watched], highest * self._no_load_pu[watched]

    def _below(self, values: np.ndarray) -> np.ndarray:
        """The most that flows in each branch, for currents of these sizes at the nodes."""
        if self._abs_shares is not None:
            return self._abs_shares @ values
        sums = np.r_[0, np.cumsum(values)]
        return sums[self._after] - sums[:-1]

    def _along(self, values: np.ndarray) -> np.ndarray:
        """The sum over the path to each node."""
        steps = np.append(values, 0)
        np.subtract.at(steps, self._after, values)
        return np.cumsum(steps[:-1])

    def _current_reach(
        self, node: int, on_path: np.ndarray, plant_mva: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The change, error and bow of the branches' currents. None without such discs, as near voltage collapse."""
        z_pu, radius = abs(self._z_pu), np.zeros(len(on_path))
        for _ in range(_ROUNDS):
            least = self._lowest - radius
            if not (least > 0).all():
                return None
            per_pu = self._largest_mva / (self._lowest * least) + self._steepest_mvar / least + abs(self._y_pu)
            others = self._below(per_pu * radius)
            own = abs(on_path) * plant_mva / least[node]
            image = self._along(z_pu * (others + own))
            if (image <= radius).all():
                q = self._along(z_pu * own)[node] / least[node]
                if q >= 1:
                    return None
                error_at_plant = self._along(z_pu * others)[node] / (1 - q)
                return others + own, others + own * error_at_plant / least[node], own * q / (1 - q)
            radius = np.maximum(radius, _WIDENING * image)
        return None

    def _plant_current(self, node: int, z_pu: complex, draw_mva: np.ndarray) -> np.ndarray:
        """From V0 conj(V1) = |V1|² + z conj(s), whose magnitude is a quadratic in |V1|²."""
        vm, drop = self._vm[node], z_pu * draw_mva.conj()
        half = vm**2 / 2 - drop.real
        squared = half + np.sqrt(half**2 - abs(drop) ** 2)
        return draw_mva.conj() * vm * self._turn[node].conj() / (squared + drop)

    def _voltage(self, node: int, shared_pu: np.ndarray, plant: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V0 and V1, turned so that V0 is real."""
        return self._vm[node], self._vm[node] - shared_pu[node] * plant * self._turn[node]

    def _voltages_hold(self, shared_pu: np.ndarray, plant: np.ndarray, reach: _Reach) -> np.ndarray:
        limits, holds = self._feeder.limits, np.ones(len(plant), dtype=bool)
        low, high = limits.min_vm_pu / self._no_load_pu, limits.max_vm_pu / self._no_load_pu
        may_fall, may_rise = self._lowest - reach.change < low, self._highest + reach.change > high
        for node in np.flatnonzero(may_fall | may_rise).tolist():
            before, after = self._voltage(node, shared_pu, plant)
            if may_rise[node]:
                holds &= self._stays(before, abs(after), high[node], reach, node)
            if may_fall[node]:
                holds &= self._stays(-before, -after.real, -low[node], reach, node)
        return holds

    def _supply_holds(self, plant: np.ndarray, reach: _Reach) -> np.ndarray:
        """The root's voltage is 1, so it delivers the conjugate of its current."""
        holds = np.ones(len(plant), dtype=bool)
        for kind in ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"):
            if np.isfinite(limit := getattr(self._feeder.limits, kind)[0]):
                sign, part = direction(kind), np.real if kind.endswith("p_mw") else np.imag
                before, after = (sign * part((self._current[0] + added).conj()) for added in (0, plant))
                holds &= self._stays(before, after, sign * limit, reach, 0)
        return holds

    def _ratings_hold(self, on_path: np.ndarray, plant: np.ndarray, reach: _Reach, moved_pu: np.ndarray) -> np.ndarray:
        holds, permitted = np.ones(len(plant), dtype=bool), self._permitted_current(moved_pu)
        for node in np.flatnonzero(self._largest_current + reach.change > permitted).tolist():
            before, after = abs(self._current[node]), abs(self._current[node] + on_path[node] * plant)
            holds &= self._highest_between(before, after, reach, node) <= permitted[node]
        return holds

    def _permitted_current(self, moved_pu: np.ndarray) -> np.ndarray:
        """The series current that overloads no member of a branch, even if its shunts' current adds to it in full."""
        feeder, members = self._feeder, self._feeder.members
        ends = np.stack([feeder.parent[members.node], members.node])
        shunt_mva, share = self._circuit.member_shunt_mva[..., 0], self._circuit.share[:, 0]
        vm_pu = ((self._highest + moved_pu) * self._no_load_pu)[ends]
        percent = np.where(members.by_power, vm_pu, 1) * 100 / members.capacity_mva
        by_shunts, per_current = (
            worst_of_members(feeder, (percent * current).max(axis=0)[:, None])[:, 0]
            for current in (abs(shunt_mva) * vm_pu, abs(share) / self._no_load_pu[ends])
        )
        with np.errstate(divide="ignore"):
            return (feeder.max_loading_percent - by_shunts) / per_current

    def _stays(self, before: np.ndarray, after: np.ndarray, cap: float, reach: _Reach, node: int) -> np.ndarray:
        """Whether a quantity keeps its cap, or else gets no worse than it was. A tap may not have been where it is."""
        unchanged = cap if self._feeder.regulators else before + TOLERANCE * size_of(np.array(cap))
        return self._highest_between(before, after, reach, node) <= np.maximum(cap, unchanged)

    def _highest_between(self, before: np.ndarray, after: np.ndarray, reach: _Reach, node: int) -> np.ndarray:
        """Bounds (1 − λ) before + λ (after + error) + λ (1 − λ) bow, for λ from 0 to 1."""
        after = after + reach.error[node] * reach.share
        return np.maximum(np.maximum(before, after), np.minimum(before, after) + reach.bow[node] * reach.share)
