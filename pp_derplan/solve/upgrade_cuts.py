"""Extends a cut from one choice of upgrades to all.

A cut is the least of the Lagrangian at some prices, which bounds the cost whatever those prices are. Under another
option, the same prices of the limits put other prices on the nodes below it, and those changes add up. Each decision is
left where it was, and the cut allows for the part of it that the changes could make worth moving. For loads that gives
a constant for each option. For plants it gives a multiple of their sizes, so the design also holds the products of each
upgrade and the sizes below it.

A structural option changes the limits themselves. Where it could change one that has a price, choosing it takes the cut
down to that without any limits. One in a loop changes the flows of its whole mesh, and the voltages below that.
Where those are too many, ``loop_estimates`` takes over, and the cut is no bound.
"""

import numpy as np

from pp_derplan.grid.meshes import feeder_of, in_loops
from pp_derplan.model.ac_rows import AcRows
from pp_derplan.model.alternatives import RATINGS, Choice
from pp_derplan.model.network import LIMIT_KINDS, Network
from pp_derplan.model.program import membership
from pp_derplan.model.template import ONE
from pp_derplan.solve.ac_upgrade_cuts import changes_of_rows
from pp_derplan.solve.loop_estimates import by_loops
from pp_derplan.solve.recourse import Outcome

#: A constant, and a slope over the design.
Terms = tuple[float, np.ndarray]


def by_losses(outcome: Outcome, choice: Choice, n_design: int) -> Terms:
    """What the options add through the active power of their shunts, with or without limits."""
    alternatives, tableau = choice.alternatives, outcome.tableau
    # Where the losses are a decision, its rows have those of the shunts too.
    losses = (
        choice.relative(alternatives.effects.shunt_mva.real.sum(axis=1)) / choice.base_mw * (not tableau.losses.size)
    )
    island = choice.island[alternatives.node[alternatives.element]]
    price = -outcome.shared_duals[: tableau.n_balances].reshape(-1, tableau.n_steps).sum(axis=1)[island]
    # Both the choice at hand and the other may be off by that much.
    doubt = 2 * alternatives.effects.interplay_mw / choice.base_mw * (choice.weights == 0) * (not tableau.losses.size)
    added = price * losses - abs(price) * doubt
    if (tableau.waived // outcome.network.n_nodes == LIMIT_KINDS.index("min_p_mw")).any():
        # An export limit that is given up gives way by as much more.
        added -= abs(losses) * abs(outcome.priced_cost[(tableau.columns.node < 0) & (tableau.columns.draw != 0)]).sum()
    return on_design(choice, added, n_design)


def by_limits(
    outcome: Outcome, choice: Choice, reduced_cost: np.ndarray, available: np.ndarray, n_design: int
) -> Terms:
    """What they add through the limits that have a price. The reduced costs include the units' own rows."""
    alternatives, network, tableau = choice.alternatives, outcome.network, outcome.tableau
    element, below, price = alternatives.element, alternatives.below[alternatives.element], -outcome.limit_duals
    row, step = np.divmod(outcome.limits, tableau.n_steps)
    steps, place = np.unique(step, return_inverse=True)
    # An option adds Re(per_flow × the flow through its branch) in each step, and something besides.
    per_flow, added = np.zeros((len(steps), len(element)), dtype=complex), np.zeros(len(element))
    in_ac = np.zeros(len(row), dtype=bool)
    if isinstance(network, AcRows) and (in_ac := row >= network.limits.first).any():
        by_flow, besides = changes_of_rows(network, row[in_ac], step[in_ac], choice, tableau.is_relaxed)
        np.add.at(per_flow, place[in_ac], (by_flow * price[in_ac]).T)
        added += besides @ price[in_ac]
    if (own := ~in_ac).any():
        lossless = network.limits.network if isinstance(network, AcRows) else network
        by_flow, besides = _changes_of_lossless_rows(lossless, row[own], step[own], place[own], price[own], choice)
        per_flow[: len(by_flow)] += by_flow
        added += besides
    added += (per_flow * (tableau.fixed_demand[steps] @ below.T)).real.sum(axis=0)
    if alternatives.estimates_loops:
        added += by_loops(outcome, choice)

    active = np.flatnonzero(per_flow.any(axis=0))
    columns = tableau.connected[steps]
    change = per_flow[:, None, active] * tableau.columns.draw[columns][:, :, None]
    change = change.real * below[active][:, tableau.columns.node[columns[0]]].T
    per_bound = _kept_or_moved(change, reduced_cost[columns], element[active]).reshape(columns.size, len(active))
    upper = tableau.columns.upper[columns.ravel()]
    by_entry = membership(np.where(upper.index == ONE, n_design, upper.index), n_design + 1)
    on_sizes = np.zeros((len(element), n_design + 1))
    on_sizes[active] = (by_entry @ (per_bound * (upper.factor * available[columns.ravel()])[:, None])).T
    constant, slope = on_design(choice, added + on_sizes[:, -1], n_design)
    return constant, slope + _on_products(choice, on_sizes[:, :-1])


def _changes_of_lossless_rows(
    network: Network, row: np.ndarray, step: np.ndarray, place: np.ndarray, price: np.ndarray, choice: Choice
) -> tuple[np.ndarray, np.ndarray]:
    """At their prices: [place of the step, option] for each unit of flow, and by option for ratings and shunts."""
    alternatives, effects = choice.alternatives, choice.alternatives.effects
    element, node = alternatives.element, alternatives.node[alternatives.element]
    per_flow = network.impedance_prices(row, place, price)[:, node] * choice.relative(effects.z_pu).conj()

    rated, added = np.isin(network.kind[row], RATINGS), np.zeros(len(element))
    caps = network.caps(row[rated], step[rated])
    worth = np.bincount(network.node[row[rated]], price[rated] * caps, network.n_nodes)[node]
    priced = np.flatnonzero(worth)
    added[priced] -= worth[priced] * (effects.rating_mva[priced] / choice.current(effects.rating_mva)[priced] - 1)

    shunts = choice.relative(effects.shunt_mva) / choice.base_mw
    added += ((price @ network.sensitivity(row))[alternatives.ends] * shunts).real.sum(axis=1)
    active = np.flatnonzero(per_flow.any(axis=0))
    through = (alternatives.below[element[active]][:, alternatives.ends] * shunts).sum(axis=2)
    added[active] += _least_of_each(element, (per_flow[:, active].sum(axis=0)[:, None] * through).real, active)
    return per_flow, added


def voiding(outcome: Outcome, choice: Choice) -> np.ndarray:
    """The mask of the elements whose other options could change a limit that has a price, in ways not allowed for."""
    alternatives, network = choice.alternatives, outcome.network
    rows = outcome.limits // outcome.tableau.n_steps
    # A limit that is given up gives way as far as the net at hand needs.
    if np.isin(network.names(rows), outcome.tableau.waived).any():
        return np.ones(len(alternatives.node), dtype=bool)
    if alternatives.base.is_meshed:
        unknown = alternatives.effects.structural & ~(alternatives.effects.only_looped & alternatives.estimates_loops)
        return unknown & _reached_in_mesh(outcome, choice, rows) | alternatives.reaches_all
    if isinstance(network, AcRows):
        # Through the losses and the voltages, it changes all that is fed by the same branch of its root.
        above, is_fed = network.limits.flow.above, network.limits.flow.is_fed
        node, is_head = network.node[rows], is_fed & ~is_fed[network.limits.flow.parent]
        of_heads = above[alternatives.node] @ (
            is_head * above[node].sum(axis=0) + np.bincount(node, ~is_fed[node], len(is_fed))
        )
        return alternatives.effects.structural & (of_heads > 0) | alternatives.reaches_all
    # An element changes the voltages below it, but of the ratings only its own.
    node, is_rating = network.node[rows], np.isin(network.kind[rows], RATINGS)
    changed = np.where(is_rating, alternatives.node[:, None] == node, alternatives.below[:, node])
    return alternatives.effects.structural & changed.any(axis=1) | alternatives.reaches_all


def _reached_in_mesh(outcome: Outcome, choice: Choice, rows: np.ndarray) -> np.ndarray:
    """By element of a meshed feeder, whether it could change one of the rows."""
    alternatives, network, feeder = choice.alternatives, outcome.network, choice.alternatives.base
    node, part = network.node[rows], feeder_of(feeder)
    if isinstance(network, AcRows):
        # The losses reach the root, and so the limits of what it delivers.
        at_roots = np.isin(choice.island[alternatives.node], choice.island[node[feeder.parent[node] < 0]])
        return np.isin(part[alternatives.node], part[node]) | at_roots
    # Without losses, a branch outside the loops carries what is drawn below it, whatever the impedances.
    is_fixed = np.isin(network.kind[rows], RATINGS) & ~in_loops(feeder)[node]
    return np.isin(part[alternatives.node], part[node[~is_fixed]]) | np.isin(alternatives.node, node)


def changes(choice: Choice, elements: np.ndarray, n_design: int) -> Terms:
    """At least 1 for a design that does not choose as the tableau does, for some of the elements."""
    return on_design(choice, 1.0 * (elements[choice.alternatives.element] & (choice.weights != 1)), n_design)


def _least_of_each(element: np.ndarray, values: np.ndarray, options: np.ndarray) -> np.ndarray:
    """The least sum of values [one of the options, any option] over a choice that has that option."""
    least = np.full((element.max() + 1, len(options)), np.inf)
    np.minimum.at(least, element, values.T)
    own = np.arange(len(options))
    least[element[options], own] = values[own, options]
    return least.sum(axis=0)


def _kept_or_moved(change: np.ndarray, reduced_cost: np.ndarray, element: np.ndarray) -> np.ndarray:
    """What each option adds at least for a unit of a decision's upper bound, [step, decision, option].

    ``change`` is that of the decision's price. Moving off its bound costs it the reduced cost. Where the options
    together could pay more than that, each is charged its share of the difference.
    """
    at_upper = (reduced_cost < 0)[:, :, None]
    tempting = np.maximum(np.where(at_upper, change, -change), 0)
    order = np.argsort(element, kind="stable")
    starts = np.flatnonzero(np.diff(element[order], prepend=-1))
    most = np.maximum.reduceat(tempting[:, :, order], starts, axis=2).sum(axis=2) if len(order) else 0 * reduced_cost
    covered = np.divide(abs(reduced_cost), most, out=np.ones(most.shape), where=most > abs(reduced_cost))
    return change * at_upper - tempting * (1 - covered)[:, :, None]


def on_design(choice: Choice, added: np.ndarray, n_design: int) -> Terms:
    """From a value for each option. An element stands as it is where none of its upgrades is built."""
    n_upgrades, slope = len(choice.entries), np.zeros(n_design)
    slope[choice.entries] = added[:n_upgrades] - added[n_upgrades:][choice.alternatives.element[:n_upgrades]]
    return float(added[n_upgrades:].sum()), slope


def _on_products(choice: Choice, on_sizes: np.ndarray) -> np.ndarray:
    """From [option, entry]. The sizes of one sum all get the least of their factors."""
    sums, upgrade, slope = choice.product_sums, choice.product_upgrades, np.zeros(on_sizes.shape[1])
    if not len(upgrade):
        return slope
    element, product = choice.alternatives.element[upgrade], np.repeat(np.arange(len(upgrade)), np.diff(sums.indptr))
    built, standing = (
        np.minimum.reduceat(on_sizes[option[product], sums.indices], sums.indptr[:-1])
        for option in (upgrade, len(choice.entries) + element)
    )
    slope[choice.product_entries] = built - standing
    slope[: sums.shape[1]] += sums.T @ (
        standing / np.bincount(choice.alternatives.element[: len(choice.entries)])[element]
    )
    return slope
