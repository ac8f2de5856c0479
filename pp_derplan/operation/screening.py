"""Finds the steps of a long history in which a net that is left to itself breaks a limit.

A year's power flows take too long to repeat for hundreds of outages. So the lossless flow ranks the steps, and the
power flow runs on those that come near a limit or near the worst, by several times the error that it finds.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from pp_derplan.grid.ac import solve_ac
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.sweep import Sweep
from pp_derplan.model.ac_values import TOLERANCE, ac_values, by_limit, size_of
from pp_derplan.model.limits import direction
from pp_derplan.model.network import Network, limit_values, rating_needed

#: Up to so many steps times nodes, every step gets its power flow.
_FEW_VALUES = 20_000
#: The steps that are worst in each respect, and come first.
_FIRST = 8
#: A step is near if it is within so many times the largest error found, plus this share of the limit.
_TIMES_ERROR, _LEAST_ERROR = 2, 1e-3


@dataclass(frozen=True)
class Strains:
    """How hard some steps are on a net, by step."""

    step: np.ndarray
    #: The largest excess over a limit, as a share of it. It is infinite where AC diverges, and 0 where all hold.
    severity: np.ndarray
    #: The limit that has it, numbered as its kind's place × nodes + its node.
    limit: np.ndarray
    min_vm_pu: np.ndarray
    min_vm_node: np.ndarray
    max_vm_pu: np.ndarray
    loading_percent: np.ndarray
    loading_node: np.ndarray
    #: The highest loading and the voltages, each as a share of its limit by which it is past that: [3, step].
    nearness: np.ndarray

    def __getitem__(self, places: np.ndarray) -> "Strains":
        return Strains(*(values[..., places] for values in vars(self).values()))

    def __add__(self, other: "Strains") -> "Strains":
        return Strains(*(np.concatenate([getattr(of, f.name) for of in (self, other)], axis=-1) for f in fields(self)))

    @property
    def worst_first(self) -> np.ndarray:
        """The steps that fail: the worst for each limit, and then the others."""
        order = np.argsort(-self.severity, kind="stable")[: (self.severity > 0).sum()]
        is_first = np.isin(np.arange(len(order)), np.unique(self.limit[order], return_index=True)[1])
        return self.step[np.r_[order[is_first], order[~is_first]]]


class Screen:
    """For one feeder. Demands are those of ``solve_ac``, [step, node]."""

    def __init__(self, feeder: Feeder, in_ac: bool) -> None:
        self.feeder, self._in_ac, self._sweep = feeder, in_ac, Sweep(feeder)
        self._limits = limit_values(feeder, None)

    @cached_property
    def _network(self) -> Network:
        return Network(self.feeder, self._limits, 1.0)

    def strains(self, demand_mva: np.ndarray, steps: np.ndarray) -> Strains:
        """Of the rows of a demand, which stand for some steps."""
        feeder, limits = self.feeder, self._limits
        if self._in_ac:
            ac = solve_ac(feeder, demand_mva, self._sweep)
            values, converged = ac_values(feeder, ac, ac.flow_mva.real >= 0), ac.converged
        else:
            flow_mva, vm_pu = self._network.flows_and_voltages(demand_mva + feeder.shunt_mva)
            values = by_limit(vm_pu, flow_mva, rating_needed(flow_mva), flow_mva.real >= 0)
            values, converged = values | self._network.regulated_voltages(demand_mva + feeder.shunt_mva), True
        excess = {kind: direction(kind) * (own - limits[kind]) / size_of(limits[kind]) for kind, own in values.items()}
        every = np.nan_to_num(np.hstack(list(excess.values())), nan=-np.inf, neginf=-np.inf)
        severity = np.where(converged, np.where((worst := every.max(axis=1)) > TOLERANCE, worst, 0), np.inf)
        used = np.maximum(values["forward_mva"], values["reverse_mva"]) / limits["forward_mva"]
        percent = used * np.where(np.isfinite(limits["forward_mva"]), feeder.max_loading_percent, 0)
        buses = feeder.node_of_bus.to_numpy()
        low, high = values["min_vm_pu"][:, buses], values["max_vm_pu"][:, buses]
        nearness = [used.max(axis=1) - 1, excess["min_vm_pu"].max(axis=1), excess["max_vm_pu"].max(axis=1)]
        return Strains(
            steps,
            severity,
            every.argmax(axis=1),
            low.min(axis=1),
            buses[low.argmin(axis=1)],
            high.max(axis=1),
            percent.max(axis=1),
            percent.argmax(axis=1),
            np.array(nearness),
        )

    def critical(self, by_node_mva: np.ndarray) -> Strains:
        """Of all steps that fail or are the worst in some respect, and some others. The demand is [node, step]."""
        feeder, n_steps = self.feeder, by_node_mva.shape[1]

        def of(steps: np.ndarray) -> Strains:
            return self.strains(by_node_mva[:, steps].T, steps)

        at_roots = np.isfinite([self._limits[f"{end}_{name}"] for end in ("min", "max") for name in ("p_mw", "q_mvar")])
        if by_node_mva.size <= _FEW_VALUES or feeder.regulators or len(feeder.inverters):
            return of(np.arange(n_steps))
        estimate, near_slack_limits = self._estimate(by_node_mva, at_roots.any())
        found = of(np.unique(np.argpartition(-estimate, min(_FIRST, n_steps - 1), axis=1)[:, :_FIRST]))
        while True:
            known = np.isfinite(found.severity)
            error = abs(found.nearness - estimate[:3, found.step])[:, known].max(axis=1, initial=0)
            margin = np.resize(_TIMES_ERROR * error + _LEAST_ERROR, len(estimate))
            # The first three rows count against the limit, and all against the worst that holds.
            holding = estimate[:, found.step[found.severity == 0]].max(axis=1, initial=-np.inf)
            bar = np.r_[np.zeros(3), np.full(len(estimate) - 3, np.inf)] if found.severity.any() else holding
            bar[:3] = np.minimum(bar[:3], 0)
            is_near = (estimate > (bar - margin)[:, None]).any(axis=0) | near_slack_limits
            is_near[found.step] = False
            if not is_near.any():
                return found
            found += of(np.flatnonzero(is_near))

    def _estimate(self, by_node_mva: np.ndarray, has_slack_limits: bool) -> tuple[np.ndarray, np.ndarray | bool]:
        """[respect, step]: ``Strains.nearness`` without losses, and on like scales the highest loading and the lowest
        and highest voltage. Also by step, whether the power of a slack may be near one of its limits.
        """
        feeder, limits, circuit = self.feeder, self._limits, self._sweep.present
        flow = self._sweep.below((by_node_mva + circuit.shunt_mva).astype(np.complex64))
        drop = (flow * circuit.swept[0].conj().astype(np.complex64)).real
        vm_pu = np.sqrt(np.maximum(1 - 2 * self._sweep.above(np.ascontiguousarray(drop)), 0.1), dtype=np.float32)
        vm_pu *= circuit.no_load_pu.astype(np.float32)
        rating, percent = limits["forward_mva"][:, None].astype(np.float32), feeder.max_loading_percent / 100
        used = abs(flow) / rating / (vm_pu if self._in_ac else 1)
        low, high = (np.maximum(limits[kind], 1e-3)[:, None].astype(np.float32) for kind in ("min_vm_pu", "max_vm_pu"))
        scale = np.where(np.isfinite(rating[:, 0]), percent, 0)[:, None].astype(np.float32)
        respects = [used.max(axis=0) - 1, 1 - (vm_pu / low).min(axis=0), (vm_pu / high).max(axis=0) - 1]
        respects += [(used * scale).max(axis=0), -vm_pu.min(axis=0), vm_pu.max(axis=0)]
        if not has_slack_limits:
            return np.array(respects), False
        # No net that keeps its voltages loses a quarter of what its branches carry.
        roots, reach = feeder.roots, abs(flow).max(axis=0) / 4
        is_near = [
            (direction(kind) * (part(flow[roots]) - limits[kind][roots, None]) > -reach).any(axis=0)
            for name, part in (("p_mw", np.real), ("q_mvar", np.imag))
            for kind in (f"min_{name}", f"max_{name}")
        ]
        return np.array(respects), np.any(is_near, axis=0)
