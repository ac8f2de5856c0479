"""Guesses what a layout costs beyond what all have in common: its changes, its losses, and mending its limits."""

import numpy as np

from pp_derplan.grid.layouts import RadialLayout
from pp_derplan.model.investment import yearly_share
from pp_derplan.model.steps import joined
from pp_derplan.model.system import HOURS_PER_YEAR
from pp_derplan.options import ADVERSARIAL_METHODS
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.switching.mesh import Mesh, MeshFlow
from pp_derplan.resources.upgrade_rows import present_values

#: The steps are grouped by their load into so many, for the losses.
_LEVELS = 3
#: For how long a limit that no upgrade mends is taken to shed load.
_SHED_HOURS = 200
#: Among equal layouts, that with the fewest changes wins.
_PER_CHANGE = 1e-6
#: The layouts that count as the best known.
_KEPT = 200


def levels(demand_mva: np.ndarray, weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The weighted means [vertex, level] of steps with a like total, and their weights. Those of none are left out."""
    demand_mva, weights = demand_mva[:, weights > 0], weights[weights > 0]
    total = demand_mva.real.sum(axis=0)
    level = np.searchsorted(np.linspace(total.min(initial=np.inf), total.max(initial=0), count + 1)[1:-1], total)
    shares = (level[:, None] == np.unique(level)) * weights[:, None]
    return demand_mva @ shares / shares.sum(axis=0), shares.sum(axis=0)


class Estimate:
    def __init__(self, prepared: Prepared, mesh: Mesh) -> None:
        self.mesh, options, formulation = mesh, prepared.options, prepared.formulation
        steps, self._known = joined(formulation.horizons), dict[RadialLayout, tuple[float, float]]()
        demand_mva, weights = mesh.demand_mva(steps), np.repeat(formulation.weights, len(formulation.horizons[0]))
        price = abs(steps.price_per_mwh) if options.loss_price_per_mwh is None else options.loss_price_per_mwh
        yearly = HOURS_PER_YEAR * weights / weights.sum() * price * options.count_losses
        self.loss_prices: np.ndarray
        #: The demands for the losses, and what a MW of losses at each costs a year.
        self.typical_mva, self.loss_prices = (
            levels(demand_mva, yearly, _LEVELS) if yearly.any() else (demand_mva[:, :0], yearly[:0])
        )
        if options.method in (*ADVERSARIAL_METHODS, "sro"):
            demand_mva = np.hstack([demand_mva, mesh.demand_mva(formulation.bands.corner(high=True))])
        total = demand_mva.real.sum(axis=0)
        self.extreme_mva = demand_mva[:, [total.argmax(), total.argmin()]]
        self._shed_price = _SHED_HOURS * options.unserved_price_per_mwh
        corridors = mesh.layouts.corridors
        #: By corridor, what it costs more when it is open than when it is closed.
        self.opening_cost = np.array(
            [
                each.opened[0].yearly_cost
                - each.closed[0].yearly_cost
                + _PER_CHANGE * (len(each.opened[0].changed) - len(each.closed[0].changed))
                if each.opened
                else np.inf
                for each in corridors
            ]
        )
        self._upgrades = _upgrades(prepared, {each.links[0].element: place for place, each in enumerate(corridors)})

    def __call__(self, layout: RadialLayout) -> float:
        return sum(self._parts(layout))

    @property
    def best_known(self) -> list[RadialLayout]:
        return sorted(self._known, key=self)[:_KEPT]

    @property
    def most_lost_mw(self) -> float:
        """Within the ratings, whatever is upgraded."""
        _, ratings, impedances = self._upgrades
        return float(self.mesh.most_lost_mw * ratings.max(initial=1) ** 2 * impedances.max(initial=1))

    def is_within_limits(self, layout: RadialLayout) -> bool:
        return not self._parts(layout)[1]

    def _parts(self, layout: RadialLayout) -> tuple[float, float]:
        if (layout := RadialLayout(layout.opened)) not in self._known:
            flow = self.mesh.flow(layout, np.hstack([self.extreme_mva, self.typical_mva]))
            losses = self.mesh.z_pu.real[flow.corridor] @ abs(flow.current[:, 2:]) ** 2 @ self.loss_prices
            self._known[layout] = float(self.opening_cost[list(layout.opened)].sum() + losses), self._mending(flow)
        return self._known[layout]

    def _mending(self, flow: MeshFlow) -> float:
        """Each overloaded corridor gets its cheapest upgrade that will do. Then the worst voltage gets those that help
        it most for their cost, one at a time.
        """
        mesh, (prices, ratings, impedances) = self.mesh, (each[flow.corridor] for each in self._upgrades)
        rows, current, vm_pu = np.arange(len(flow.vertex)), flow.current[:, :2], abs(flow.voltage[:, :2])
        low, high = mesh.min_vm_pu[flow.vertex, None], mesh.max_vm_pu[flow.vertex, None]
        flow_mva, rating_mva = abs(current).max(axis=1), mesh.rating_mva[flow.corridor]
        if (flow_mva <= rating_mva).all() and ((low <= vm_pu) & (vm_pu <= high)).all():
            return 0
        costs = prices + self._shed_price * np.maximum(flow_mva[:, None] - ratings * rating_mva[:, None], 0)
        drops = (mesh.z_pu[flow.corridor, None] * current).real
        taken = costs.argmin(axis=1)
        for row in np.flatnonzero(taken):
            vm_pu[row : flow.after[row]] += drops[row] * (1 - impedances[row, taken[row]])
        while (excess := np.maximum(low - vm_pu, vm_pu - high)).max() > 0:
            worst, step = np.unravel_index(excess.argmax(), excess.shape)
            path = np.flatnonzero((rows <= worst) & (flow.after > worst))
            lessened = np.maximum(impedances[path, taken[path], None] - impedances[path], 0)
            gains = np.sign(low - vm_pu)[worst, step] * drops[path, step, None] * lessened
            worth = gains / np.maximum(costs[path] - costs[path, taken[path], None], _PER_CHANGE)
            if worth.max() <= 0:
                # Shedding a share of the load lessens the drop by as much.
                share = excess.max() / max(abs(drops[path, step].sum()), excess.max())
                return float(costs[rows, taken].sum() + self._shed_price * (share * flow_mva[path[0]] + excess.max()))
            place, option = np.unravel_index(worth.argmax(), worth.shape)
            vm_pu[path[place] : flow.after[path[place]]] += drops[path[place]] * lessened[place, option]
            taken[path[place]] = option
        return float(costs[rows, taken].sum())


def _upgrades(prepared: Prepared, corridor_of: dict) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[corridor, option]: the yearly cost, and the rating and the impedance over today's. Option 0 builds nothing."""
    assert prepared.remedies is not None
    net, rows = prepared.remedies.rewiring.net, prepared.remedies.upgrades
    rank = rows.groupby(["element", "element_index"]).cumcount().to_numpy() + 1
    prices = np.zeros((len(prepared.remedies.rewiring.layouts.corridors), rank.max(initial=0) + 1))
    ratings, impedances = np.ones_like(prices), np.ones_like(prices)
    present = {
        name: present_values(net, str(name), own.to_numpy()) for name, own in rows.groupby("element").element_index
    }
    yearly = rows.capex.to_numpy() * yearly_share(rows, prepared.options)
    for row, option, price in zip(rows.to_dict("records"), rank, yearly, strict=True):
        if (place := corridor_of.get((row["element"], row["element_index"]))) is not None:
            ratios = np.divide(_size(row), _size(present[row["element"]][row["element_index"]]))
            prices[place, option] = price
            ratings[place, option], impedances[place, option] = np.nan_to_num(ratios, nan=1)
    return prices, ratings, impedances


def _size(values: dict) -> tuple[float, float]:
    """In proportion to an element's rating and its impedance."""
    circuits = values["parallel"]
    if not np.isnan(values.get("sn_mva", np.nan)):
        return values["sn_mva"] * circuits, values["vk_percent"] / values["sn_mva"] / circuits
    return values["max_i_ka"] * circuits, abs(complex(values["r_ohm_per_km"], values["x_ohm_per_km"])) / circuits
