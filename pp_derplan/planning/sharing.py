"""Whether the islands of a net can be planned apart."""

import numpy as np
from numpy.typing import ArrayLike

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.alternatives import Alternatives
from pp_derplan.model.extra_rows import joins_islands
from pp_derplan.options import ADVERSARIAL_METHODS, Options
from pp_derplan.resources.sites import Sites


def separable(feeder: Feeder, sites: Sites, upgrades: Alternatives, options: Options) -> bool:
    """Whether there are several islands, and the best plan for the net is the best plan for each."""
    return len(feeder.roots) > 1 and not (
        _share_a_limit(feeder, sites, options)
        or _share_a_move(feeder, sites, options)
        or any(_on_several(feeder, nodes) for nodes in upgrades.nodes)
        or joins_islands(options.extra_constraints, sites, upgrades)
    )


def _share_a_limit(feeder: Feeder, sites: Sites, options: Options) -> bool:
    if options.max_capex is not None or options.min_autonomy_percent is not None:
        return True
    return any(
        0 < (options.max_sites(kind.name) or 0) < len(rows) and _on_several(feeder, rows.node)
        for kind, rows in sites.items()
    )


def _share_a_move(feeder: Feeder, sites: Sites, options: Options) -> bool:
    if options.method not in ADVERSARIAL_METHODS:
        return False
    if options.joint_budget is not None:
        return options.joint_budget > 0
    loads = options.budget_scope == "system" and options.load_budget > 0 and _on_several(feeder, feeder.loads.node)
    sun = options.method == "aro" and options.pv_budget > 0 and _on_several(feeder, sites.weathered_nodes)
    return loads or sun


def _on_several(feeder: Feeder, nodes: ArrayLike) -> bool:
    return len(np.unique(np.searchsorted(feeder.roots, nodes, side="right"))) > 1
