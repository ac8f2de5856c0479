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
#: No net that keeps its voltages loses this share of what its branches carry.
_MOST_LOST = 0.25
#: An estimate of a voltage goes no lower, so that the currents stay finite.
_COLLAPSED_PU = 0.3
#: Stands for no lower limit on a voltage.
_LEAST_PU = 1e-3
_VOLTAGES = ("min_vm_pu", "max_vm_pu")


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

    def __len__(self) -> int:
        return len(self.step)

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
        #: The nodes whose voltage differs by step.
        self._moves = feeder.parent >= 0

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
            values, converged = values | self._network.regulated_voltages(demand_mva + feeder.shunt_mva), np.array(True)
        excess = {kind: direction(kind) * (own - limits[kind]) / size_of(limits[kind]) for kind, own in values.items()}
        every = np.nan_to_num(np.hstack(list(excess.values())), nan=-np.inf, neginf=-np.inf)
        severity = np.where(converged, np.where((worst := every.max(axis=1)) > TOLERANCE, worst, 0), np.inf)
        used = np.maximum(values["forward_mva"], values["reverse_mva"]) / limits["forward_mva"]
        percent = used * np.where(np.isfinite(limits["forward_mva"]), feeder.max_loading_percent, 0)
        buses = feeder.node_of_bus.to_numpy()
        low, high = values["min_vm_pu"][:, buses], values["max_vm_pu"][:, buses]
        nearness = [used.max(axis=1) - 1, *(excess[kind][:, self._moves].max(axis=1, initial=-1) for kind in _VOLTAGES)]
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

    def estimate(self, by_node_mva: np.ndarray) -> tuple[np.ndarray, np.ndarray | bool]:
        """Of a demand [node, step], without losses: [respect, step], and whether a slack may be near a limit by step.

        The respects are those of ``Strains.nearness``, and then on like scales the highest loading, the lowest and
        the highest voltage, and the highest loading towards the loads.
        """
        feeder, limits, circuit = self.feeder, self._limits, self._sweep.present
        demand_mva = by_node_mva.astype(np.complex64)
        demand_mva += circuit.shunt_mva.astype(np.complex64)
        flow = self._sweep.lossless(demand_mva)
        if feeder.regulators:
            regulated = self._network.regulated_voltages(by_node_mva.T + feeder.shunt_mva)
            low_pu, high_pu = np.maximum(regulated["min_vm_pu"].T, _COLLAPSED_PU), regulated["max_vm_pu"].T
        else:
            z_pu = circuit.swept[0].astype(np.complex64)
            drop = self._sweep.above(flow.real * z_pu.real + flow.imag * z_pu.imag)
            low_pu = high_pu = np.sqrt(np.maximum(1 - 2 * drop, _COLLAPSED_PU**2), dtype=np.float32)
            low_pu *= circuit.no_load_pu.astype(np.float32)
        rating = limits["forward_mva"][:, None].astype(np.float32)
        used = abs(flow) / rating / (low_pu if self._in_ac else 1)
        loading = used * np.where(np.isfinite(rating), feeder.max_loading_percent[:, None] / 100, 0).astype(np.float32)
        low, high = (
            np.where(self._moves, np.maximum(limits[kind], _LEAST_PU), none)[:, None].astype(np.float32)
            for kind, none in zip(_VOLTAGES, (_LEAST_PU, np.inf), strict=True)
        )
        moving: dict = {"where": self._moves[:, None]}
        respects = [
            used.max(axis=0) - 1,
            np.maximum(1 - (low_pu / low).min(axis=0), -1),
            (high_pu / high).max(axis=0) - 1,
        ]
        respects += [
            loading.max(axis=0),
            -low_pu.min(axis=0, **moving, initial=2),
            high_pu.max(axis=0, **moving, initial=0),
        ]
        return np.array([*respects, (loading * (flow.real > 0)).max(axis=0)]), self._near_slack_limits(flow)

    def _near_slack_limits(self, flow_mva: np.ndarray) -> np.ndarray | bool:
        roots, parts = self.feeder.roots, {"p_mw": np.real, "q_mvar": np.imag}
        kinds = {f"{end}_{name}": part for name, part in parts.items() for end in ("min", "max")}
        if not np.isfinite([self._limits[kind] for kind in kinds]).any():
            return False
        reach = _MOST_LOST * abs(flow_mva).max(axis=0)
        is_near = [
            (direction(kind) * (part(flow_mva[roots]) - self._limits[kind][roots, None]) > -reach).any(axis=0)
            for kind, part in kinds.items()
        ]
        return np.any(is_near, axis=0)


class Ranking:
    """Some steps of one feeder, ranked without losses. It remembers the power flows that it has run."""

    def __init__(self, screen: Screen, by_node_mva: np.ndarray, steps: np.ndarray) -> None:
        """The demand is [node, step], for ``steps`` in rising order."""
        self._screen, self._by_node_mva, self._steps = screen, by_node_mva, steps
        # The lossless flow knows nothing of Q curves.
        self._is_whole = by_node_mva.size <= _FEW_VALUES or len(steps) <= _FIRST or len(screen.feeder.inverters) > 0
        first = np.arange(len(steps))
        if not self._is_whole:
            self._estimate, self._near_slack_limits = screen.estimate(by_node_mva)
            first = np.unique(np.argpartition(-self._estimate, _FIRST, axis=1)[:, :_FIRST])
        #: At first, of the steps that are hardest in some respect.
        self.found = screen.strains(by_node_mva[:, first].T, steps[first])

    def solve(self, steps: np.ndarray) -> None:
        self.found += self._screen.strains(self._by_node_mva[:, np.searchsorted(self._steps, steps)].T, steps)

    def doubtful(self, with_worst: bool = False) -> np.ndarray:
        """The steps that have had no power flow, and may fail; or may have the highest loading or lowest voltage."""
        if self._is_whole:
            return self._steps[:0]
        found, estimate, places = self.found, self._estimate, np.searchsorted(self._steps, self.found.step)
        with np.errstate(invalid="ignore"):
            error = abs(found.nearness - estimate[:3, places])
        error = error.max(axis=1, initial=0, where=np.isfinite(error))
        # Between two hard steps, most of the error cancels.
        margin = np.r_[_TIMES_ERROR * error, error[:2]] + _LEAST_ERROR
        bar = np.r_[np.zeros(3), estimate[3:5, places].max(axis=1) if with_worst else np.full(2, np.inf)]
        is_near = (estimate[:5] > (bar - margin)[:, None]).any(axis=0) | self._near_slack_limits
        # A step that diverges tells nothing of the error.
        is_near |= not np.isfinite(found.severity).all()
        is_near[places] = False
        return self._steps[is_near]
