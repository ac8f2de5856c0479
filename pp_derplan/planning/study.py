"""Checks all inputs together, before any solving."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pandapower.auxiliary import pandapowerNet

from pp_derplan.candidates import read_candidates
from pp_derplan.errors import InputError, PlanningWarning, Problems
from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.formulations import Formulation, formulate
from pp_derplan.model.network import LimitValues, limit_values
from pp_derplan.model.system import Sites, System
from pp_derplan.options import Options, read_options
from pp_derplan.profiles import Profiles, check_against_net
from pp_derplan.results.operate import feeder_for, on_feeder, require_idle_feasible
from pp_derplan.solve.milp import check_solver
from pp_derplan.uncertainty import Uncertainty, make_uncertainty

#: Decisions over all representative days. Each takes about 0.4 kB.
MAX_DECISIONS = 10_000_000
#: Nodes times the steps of one horizon. Checking the limits takes about 0.5 kB for each.
MAX_NODE_STEPS = 2_000_000


@dataclass(frozen=True)
class Study:
    """Inputs that can be planned."""

    system: System
    uncertainty: Uncertainty
    formulation: Formulation
    #: The system's own get corrected for AC.
    original_limits: LimitValues

    @property
    def options(self) -> Options:
        return self.system.options


def prepare(net: pandapowerNet, data: Profiles | Uncertainty, given: Mapping[str, Any]) -> Study:
    """Raises one ``InputError`` with every problem found."""
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net is a {type(net).__name__}. Give a pandapower net as the first argument.")
    problems, options = Problems(), Options()
    with problems.collect():
        options = read_options(given)
        check_solver(options.solver)
    with problems.collect():
        candidates = read_candidates(net)
    with problems.collect():
        feeder = feeder_for(net, options)
    with problems.collect():
        uncertainty = as_uncertainty(data)
        with problems.collect():
            check_against_net(uncertainty.days, net)
        _require_purpose(net, uncertainty.days)
    problems.raise_if_any()

    sites = Sites(*(on_feeder(table[table.bus.isin(feeder.node_of_bus.index)], feeder) for table in candidates))
    if sites.pv.empty and sites.storage.empty:
        raise InputError("No candidate is at a bus that a slack supplies. Move one, or put its bus in service.")
    _require_size(feeder, sites, uncertainty, options)
    formulation = formulate(feeder, sites, uncertainty, options)
    limits = limit_values(feeder, options.max_va_degree)
    system = System(feeder, sites, options, limits, uncertainty.step_hours, formulation.span)
    require_idle_feasible(system, dict(zip(formulation.labels, formulation.horizons, strict=True)) | formulation.days)
    _warn(system, formulation)
    return Study(system, uncertainty, formulation, limits)


def as_uncertainty(data: Profiles | Uncertainty) -> Uncertainty:
    if not isinstance(data, Profiles | Uncertainty):
        raise InputError(f"data is a {type(data).__name__}. Give Profiles, or the result of make_uncertainty.")
    return make_uncertainty(data) if isinstance(data, Profiles) else data


def _require_purpose(net: pandapowerNet, days: Profiles) -> None:
    constant = net.load.p_mw.drop(days.load_p_mw.columns, errors="ignore")
    others = any(len(net.get(table, ())) for table in ("asymmetric_load", "motor", "ward", "sgen", "storage"))
    paid = (days.export_price_per_mwh != 0).any()
    if not (constant.any() or days.load_p_mw.to_numpy().any() or others or paid):
        raise InputError(
            "load: the net has no demand, and export earns nothing, so there is nothing to plan for. "
            "Set p_mw in net.load, or give load profiles in MW."
        )


def _require_size(feeder: Feeder, sites: Sites, uncertainty: Uncertainty, options: Options) -> None:
    n_days, n_steps = len(uncertainty.probabilities), uncertainty.days.steps_per_day
    per_step = len(feeder.loads) + len(feeder.sgens) + len(sites.pv) + 3 * len(sites.storage)
    node_steps = feeder.n_nodes * n_steps * (n_days if options.method == "perfect" else 1)
    problems = Problems()
    if n_days * n_steps * per_step > MAX_DECISIONS:
        problems.append(
            f"The study is too large: {n_days} days × {n_steps} steps × {per_step} decisions is over {MAX_DECISIONS:,}. "
            "Reduce n_days, raise step_hours, or offer fewer candidates."
        )
    if node_steps > MAX_NODE_STEPS:
        problems.append(
            f"The study is too large: nodes × steps of one horizon is {node_steps:,}, over {MAX_NODE_STEPS:,}. "
            "Plan fewer feeders at once, raise step_hours, or (for method 'perfect') reduce n_days."
        )
    problems.raise_if_any()


def _warn(system: System, formulation: Formulation) -> None:
    options, horizons = system.options, formulation.horizons
    paid_curtailment = options.curtailment_price_per_mwh > 0 and len(system.generators) > 0
    if options.method == "sro" and (paid_curtailment or horizons[0].export_price_per_mwh.min() < 0):
        warnings.warn(
            "Method 'sro' plans for high load and low sun. With negative prices or paid curtailment another corner "
            "may be dearer, and the bounds do not cover it. Method 'aro' with full budgets covers every corner.",
            PlanningWarning,
            stacklevel=5,
        )
    if (highest := max(steps.price_per_mwh.max() for steps in horizons)) > options.unserved_price_per_mwh:
        warnings.warn(
            f"The price reaches {highest:,.0f} per MWh, above unserved_price_per_mwh ({options.unserved_price_per_mwh:,.0f}), "
            "so shedding load is cheaper than buying. Raise unserved_price_per_mwh.",
            PlanningWarning,
            stacklevel=5,
        )
