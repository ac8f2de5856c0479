"""What the substations' meters can see of a system's customers."""

from collections.abc import Sequence

import numpy as np

from pp_derplan.model.program import membership
from pp_derplan.model.steps import Steps
from pp_derplan.model.system import System


def metered(system: System, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """[step, island]: what the loads ask for, and what existing generation and fixed injections offer."""
    # Iron losses take nothing from what is offered, so that it is the same whatever is upgraded.
    available = system.availability(steps)
    fixed = (system.fixed_mva(steps).real + np.minimum(system.feeder.shunt_mva.real, 0)) / system.base_mw
    asked = system.by_island(available["demand", "used"], system.consumers)
    asked += system.by_island(steps.flexible_mw[:, system.flexible] / system.base_mw, system.flexible)
    surplus = np.maximum(-fixed @ membership(system.island, len(system.feeder.roots)).T, 0)
    return asked, system.by_island(available["generation", "used"], system.generators) + surplus


def highest_peaks(system: System, span: Sequence[Steps], sizes: np.ndarray) -> np.ndarray:
    """[island]: an import that no operation of a design of these ``sizes`` can pass, in units of the base power."""
    most = np.max([np.maximum(steps.customer_mva.real, 0).max(axis=0) for steps in span], axis=0) / system.base_mw
    if "flexible_share" in system.feeder.loads:
        peak_mw = np.max([steps.flexible_peak_mw.max(axis=0) for steps in span], axis=0)[: len(system.feeder.loads)]
        most[: len(peak_mw)] += np.fmax(peak_mw, system.feeder.loads.max_flexible_mw.to_numpy()) / system.base_mw
    charging_mw = np.max([abs(steps.existing_storage_mva.real).max(axis=0) for steps in span], axis=0)
    fixed_mw = abs((system.feeder.fixed_mva + system.feeder.shunt_mva).real) + system.at_nodes[1] @ charging_mw
    by_node = system.at_nodes[0] @ most + fixed_mw / system.base_mw
    for kind, entries in system.sites.entries.items():
        if kind.power and kind.sign > 0:
            np.add.at(by_node, system.sites[kind].node.to_numpy(int), sizes[entries[:, list(kind.sizes).index("mw")]])
    by_island = np.bincount(system.island, by_node) + np.maximum(system.added_losses, 0).sum(axis=1)
    # Where the losses are bought, the substation imports up to twice what arrives: beyond that, voltages collapse.
    by_island *= 1 + system.options.buys_losses
    return by_island + np.maximum(
        system.own_limits["min_p_mw"][system.feeder.roots] / system.base_mw, np.maximum(system.least_import, 0)
    )
