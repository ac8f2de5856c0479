"""Estimates what upgrades within loops would add to a cut, where they are too many to be tried in turn.

Such an upgrade changes how every flow of its mesh divides, so no prices bound the cost under it. Each is instead taken
alone, at the operation at hand, and the effects are added up. That guides the search well, but proves nothing.
"""

import numpy as np

from pp_derplan.grid.sweep import Sweep
from pp_derplan.model.ac_rows import AcRows
from pp_derplan.model.alternatives import RATINGS, Choice
from pp_derplan.model.branch_flow import dot
from pp_derplan.solve.recourse import Outcome

#: Upgrades in a row do more together than each alone. A hopeful estimate costs the search a trial, and a gloomy one
#: may cost it the best plan. So gains count so many times, and harms that many times less.
_HOPE = 2


def by_loops(outcome: Outcome, choice: Choice) -> np.ndarray:
    """By option, what it would add to the priced excess of the limits."""
    alternatives, effects, network = choice.alternatives, choice.alternatives.effects, outcome.network
    feeder = alternatives.feeder(alternatives.frame(choice.weights))
    options = np.flatnonzero(effects.only_looped[alternatives.element])
    node, price = alternatives.node[alternatives.element[options]], -outcome.limit_duals[:, None]
    row, step = np.divmod(outcome.limits, outcome.tableau.n_steps)
    lossless = network.limits.network if isinstance(network, AcRows) else network
    flow = lossless.flows_and_voltages(outcome.demand[step])[0][:, node]

    # Across a branch, the price of power rises by its own rating's, and by a multiple of its impedance.
    is_own = np.isin(network.kind[row], RATINGS)[:, None] & (network.node[row, None] == node)
    on_power = network.sensitivity(row).conj()
    rise = on_power[:, node] - on_power[:, feeder.parent[node]] - is_own * np.exp(1j * np.angle(flow))
    # The rest of the mesh answers a change of impedance, which a factor allows for.
    sweep, added_pu = Sweep(feeder), choice.relative(effects.looped_z_pu)[options]
    assert sweep.loops is not None
    drawing = 1 + added_pu * sweep.loops.own_admittance()[node] / sweep.present.no_load_pu[node, 0] ** 2
    change = dot(rise * added_pu / (feeder.r_pu + 1j * feeder.x_pu)[node], flow / drawing.conj())
    rated = np.flatnonzero(is_own.any(axis=0))
    rating_mva = effects.looped_rating_mva
    more = rating_mva[options[rated]] / choice.current(rating_mva)[options[rated]] - 1
    change[:, rated] -= (is_own * abs(flow))[:, rated] * more
    added = (price * change).sum(axis=0)
    return np.bincount(options, np.minimum(added * _HOPE, added / _HOPE), len(alternatives.element))
