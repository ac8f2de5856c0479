"""What a controller measures. Each step's values come from that step's load and sun alone."""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from pp_derplan.model.metering import metered
from pp_derplan.model.program import membership
from pp_derplan.model.recording import Recording
from pp_derplan.model.steps import Steps, unplanned_mva
from pp_derplan.model.system import System
from pp_derplan.operation.control.headroom import furthest_share
from pp_derplan.operation.control.stores import Steered


@dataclass(frozen=True)
class Readings:
    """[step, island], or [step] for one island."""

    #: What the substation would import with idle stores and nothing curtailed, and the generation that this is net of.
    net_mw: np.ndarray
    generation_mw: np.ndarray
    #: What ``max_export_percent`` lets it feed in.
    max_export_mw: np.ndarray
    #: The range that the net's limits leave the stores, as in ``Steered.at_share``.
    least_share: np.ndarray
    most_share: np.ndarray

    @classmethod
    def of(cls, system: System, recording: Recording, stretches: list[np.ndarray], stores: list[Steered]) -> "Readings":
        """The ``stretches`` are all days in order."""
        per_day = recording.profiles.steps_per_day
        parts = [_read(system, recording.steps(days), stores, days[0] * per_day) for days in stretches]
        return cls(*map(np.vstack, zip(*parts, strict=True)))

    def of_island(self, island: int) -> "Readings":
        return Readings(*(getattr(self, field.name)[:, island] for field in fields(self)))


def _read(system: System, steps: Steps, stores: list[Steered], first: int) -> tuple[np.ndarray, ...]:
    feeder, sites = system.feeder, system.sites
    islands = membership(system.island, len(feeder.roots))

    def at_nodes(values: np.ndarray, node: np.ndarray) -> np.ndarray:
        return values @ membership(node, feeder.n_nodes).T

    sizes_mw = np.concatenate([sites.sizes(kind)[:, 0] for kind in sites if kind.weathered])
    sun_mw = at_nodes(steps.pv_pu * sizes_mw, sites.weathered_nodes.astype(int))
    idle_mva, offered_mw = unplanned_mva(feeder, steps) - sun_mw, metered(system, steps)[1] * system.base_mw

    def demand_at(q_mvar: np.ndarray, rows: np.ndarray, share: np.ndarray) -> np.ndarray:
        demand_mva = idle_mva[rows] + 1j * q_mvar[rows]
        for own, q_per_p in zip(stores, (steps.q_per_p[rows][:, system.flexible], 0), strict=True):
            if len(own):
                p_mw = own.at_share(share[:, system.island[own.node]], first + rows)
                demand_mva += at_nodes(p_mw * (1 + 1j * q_per_p), own.node)
        return demand_mva

    shares = []
    for way in (-1, 1):
        # Reactive power mends a voltage and burdens a rating, so the stores may go as far as with it or without.
        helps = [np.zeros(idle_mva.shape), *(q for q in [_helping_mvar(system, steps, way)] if q.any())]
        shares.append(
            way * np.max([way * furthest_share(system, partial(demand_at, q), len(steps), way) for q in helps], 0)
        )
    share = system.options.max_export_percent
    new_pv_mw = system.new_pv @ sites.design
    max_export_mw = offered_mw + (np.inf if share is None else share / 100 * new_pv_mw)
    net_mw = (idle_mva + feeder.shunt_mva).real @ islands.T
    return net_mw, offered_mw + sun_mw @ islands.T, max_export_mw, *shares


def _helping_mvar(system: System, steps: Steps, way: int) -> np.ndarray:
    """[step, node]: the reactive power that the new sites can draw against more demand, or with -1 against less."""
    q_mvar = np.zeros((len(steps), system.feeder.n_nodes))
    for kind, rows in system.sites.items():
        if kind.gives_q(rows).any() and (way > 0 or not kind.is_admittance):
            most_mvar = np.tile(kind.most_mvar(rows).to_numpy(float), (len(steps), 1))
            if kind.weathered:
                at_night = rows.reindex(columns=["q_at_night"], fill_value=False).q_at_night.to_numpy(bool)
                most_mvar *= np.where(at_night, 1, steps.pv_pu[:, system.sites.weather[kind]])
            q_mvar -= way * most_mvar @ membership(rows.node.to_numpy(int), system.feeder.n_nodes).T
    return q_mvar
