"""Checks steps in AC against the net's own limits, and keeps a summary of each step and each node."""

import warnings
from collections.abc import Iterator
from functools import reduce

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import PlanningWarning
from pp_derplan.grid.ac import FLOW_FIELDS, AcResult, solve_ac
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.judge import confirm_with_runpp
from pp_derplan.model.ac_values import ac_values, broken, size_of
from pp_derplan.model.limits import direction, element_of
from pp_derplan.model.network import LimitValues, limit_values

DIVERGED = "diverged"
#: The sweep and runpp agree to about 1e-7 pu. A hundred times that means that they read the net differently.
AGREEMENT_PU = 1e-5
#: Of the diverged steps in a stretch, runpp tries this many. It takes as long for one as the sweep for a month.
_DIVERGED_TRIED = 2
_RATINGS = ("forward_mva", "reverse_mva")


class AcCheck:
    """Takes the steps a stretch at a time."""

    def __init__(self, net: pandapowerNet, feeder: Feeder) -> None:
        self._net, self._feeder = net, feeder
        self._limits = limit_values(feeder, None)
        self._lowest_pu, self._highest_pu, self._highest_percent = np.full((3, feeder.n_nodes), np.nan)
        self._steps: list[pd.DataFrame] = []
        self._imports: list[np.ndarray] = []
        self._violations: list[pd.DataFrame] = []
        self._records: dict[str, float] = {}
        self._n_steps = 0

    def add(self, node_demand_mva: np.ndarray) -> None:
        ac = solve_ac(self._feeder, node_demand_mva)
        worst = self._worst_steps(ac)
        if len(worst):
            gains = [None if state.gain is None else state.gain[worst] for state in ac.states]
            drawn = [state.flow_mva[worst][:, self._feeder.inverters.node].imag for state in ac.states]
            self._overrule(ac, worst, confirm_with_runpp(self._net, self._feeder, node_demand_mva[worst], gains, drawn))
        values = self._values(ac)
        self._lowest_pu = np.fmin(self._lowest_pu, np.fmin.reduce(values["min_vm_pu"]))
        self._highest_pu = np.fmax(self._highest_pu, np.fmax.reduce(values["max_vm_pu"]))
        self._highest_percent = np.fmax(self._highest_percent, np.fmax.reduce(_loading_percent(ac)))
        self._steps.append(self._by_step(ac, values, worst))
        self._imports.append(np.maximum(self._supply_mw(ac), 0))
        self._violations.extend(self._broken_limits(ac, values))
        self._n_steps += len(node_demand_mva)

    def steps(self, index: pd.Index) -> pd.DataFrame:
        return pd.concat(self._steps).set_axis(index)

    @property
    def import_mw(self) -> np.ndarray:
        """[step, island]"""
        return np.vstack(self._imports)

    def buses(self) -> pd.DataFrame:
        by_node = {
            "min_vm_pu": self._lowest_pu,
            "max_vm_pu": self._highest_pu,
            "min_limit_pu": self._limits["min_vm_pu"],
            "max_limit_pu": self._limits["max_vm_pu"],
        }
        nodes = self._feeder.node_of_bus.sort_index()
        return pd.DataFrame(by_node).iloc[nodes].set_axis(nodes.index.rename("bus"))

    def branches(self) -> pd.DataFrame:
        """Those with a rating. Of a three-winding transformer, the winding that is loaded most counts."""
        feeder = self._feeder
        nodes = np.flatnonzero(np.isfinite(feeder.limits.rating_mva) & (feeder.parent >= 0))
        table = pd.DataFrame([feeder.supply_element[node] for node in nodes], columns=["element", "index"])
        table["max_loading_percent"] = self._highest_percent[nodes]
        table["limit_percent"] = feeder.max_loading_percent[nodes]
        return table.groupby(["element", "index"]).max()

    def violations(self, index: pd.Index) -> pd.DataFrame:
        """In the order of the steps. ``index`` holds their times, or their cases and steps."""
        table = pd.concat(self._violations).sort_values("step", kind="stable", ignore_index=True)
        labels = index[table.step.to_numpy()]
        if isinstance(labels, pd.MultiIndex):
            table["step"] = labels.get_level_values("step")
        table.insert(2, labels.names[0], labels.get_level_values(0))
        return table

    def _values(self, ac: AcResult) -> dict[str, np.ndarray]:
        return ac_values(self._feeder, ac, ac.flow_mva.real >= 0)

    def _worst_steps(self, ac: AcResult) -> np.ndarray:
        """The steps that are the worst so far in some respect, and the first that diverged."""
        worst = np.flatnonzero(~ac.converged)[:_DIVERGED_TRIED].tolist()
        for respect, badness in self._badness(ac):
            step = np.where(ac.converged, badness, -np.inf).argmax()
            if badness[step] > self._records.get(respect, -np.inf):
                self._records[respect] = badness[step]
                worst.append(step)
        return np.unique(worst).astype(int)

    def _badness(self, ac: AcResult) -> Iterator[tuple[str, np.ndarray]]:
        """By step, each extreme that is reported, and the excess over each kind of limit that is broken."""
        values, buses = self._values(ac), self._feeder.node_of_bus.unique()
        yield "lowest voltage", -values["min_vm_pu"][:, buses].min(axis=1)
        yield "highest voltage", values["max_vm_pu"][:, buses].max(axis=1)
        yield "highest loading", _loading_percent(ac).max(axis=1)
        for kind, value in values.items():
            if broken(kind, value, self._limits).any():
                limit = self._limits[kind]
                yield kind, (direction(kind) * (value - limit) / size_of(limit)).max(axis=1)

    def _overrule(self, ac: AcResult, steps: np.ndarray, judged: AcResult) -> None:
        pairs = list(zip(ac.states, judged.states, strict=True))
        apart_pu = max(np.nan_to_num(abs(ours.vm_pu[steps] - theirs.vm_pu)).max() for ours, theirs in pairs)
        differing = int((ac.converged[steps] != judged.converged).sum())
        if differing or apart_pu > AGREEMENT_PU:
            warnings.warn(
                f"runpp does not confirm the {len(steps)} worst steps: voltages differ by up to {apart_pu:.2g} pu, and "
                f"{differing} converge in only one of the two power flows. These steps report runpp's result. Check "
                "the others with attach_operation and run_timeseries.",
                PlanningWarning,
                stacklevel=2,
            )
        for ours, theirs in pairs:
            for name in FLOW_FIELDS:
                getattr(ours, name)[steps] = getattr(theirs, name)

    def _by_step(self, ac: AcResult, values: LimitValues, confirmed: np.ndarray) -> pd.DataFrame:
        """Extremes are over the states in which the taps can rest, and powers midway between the low and the high."""
        buses, high, supply_mw = self._feeder.node_of_bus.unique(), ac.states[-1], self._supply_mw(ac)
        columns = {
            "min_vm_pu": values["min_vm_pu"][:, buses].min(axis=1),
            "max_vm_pu": values["max_vm_pu"][:, buses].max(axis=1),
            "max_loading_percent": _loading_percent(ac).max(axis=1),
            "losses_mw": (ac.losses_mw + high.losses_mw) / 2,
            "import_mw": np.maximum(supply_mw, 0).sum(axis=1),
            "export_mw": np.maximum(-supply_mw, 0).sum(axis=1),
            "converged": ac.converged,
            "confirmed": np.isin(np.arange(len(supply_mw)), confirmed),
        }
        return pd.DataFrame(columns)

    def _supply_mw(self, ac: AcResult) -> np.ndarray:
        roots = self._feeder.roots
        return (ac.flow_mva.real[:, roots] + ac.states[-1].flow_mva.real[:, roots]) / 2

    def _broken_limits(self, ac: AcResult, values: LimitValues) -> Iterator[pd.DataFrame]:
        feeder = self._feeder
        diverged = np.flatnonzero(~ac.converged)
        yield self._rows("net", -1, diverged, DIVERGED, np.nan, np.nan)
        for kind, value in values.items():
            step, node = np.nonzero(broken(kind, value, self._limits))
            if not len(step):
                continue
            tables, indices = zip(*(element_of(feeder, kind, n) for n in range(feeder.n_nodes)), strict=True)
            shown = kind, value[step, node], self._limits[kind][node]
            if kind in _RATINGS:
                shown = "max_loading_percent", _loading_percent(ac)[step, node], feeder.max_loading_percent[node]
            yield self._rows(np.array(tables, dtype=object)[node], np.array(indices)[node], step, *shown)

    def _rows(
        self, element: object, index: object, step: np.ndarray, kind: str, value: object, limit: object
    ) -> pd.DataFrame:
        columns = {"element": element, "index": index, "step": self._n_steps + step, "kind": kind}
        return pd.DataFrame({**columns, "value": value, "limit": limit})


def worst_first(violations: pd.DataFrame) -> pd.DataFrame:
    """By how far each is beyond its limit, as a share of that. A power flow that diverges is the worst."""
    excess = ((violations.value - violations.limit).abs() / size_of(violations.limit.to_numpy(float))).fillna(np.inf)
    return violations.loc[excess.sort_values(ascending=False, kind="stable").index]


def _loading_percent(ac: AcResult) -> np.ndarray:
    return reduce(np.maximum, (state.loading_percent for state in ac.states))
