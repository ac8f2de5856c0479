"""What may be built, in the user's units and by the candidates' own indices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from pp_derplan.export.named import Name, NamedProgram
from pp_derplan.model.alternatives import Alternatives
from pp_derplan.model.billing import Billing
from pp_derplan.model.extra_constraints import BUILT, Constraints, Key
from pp_derplan.model.extra_rows import investment_columns
from pp_derplan.model.investment import Investment
from pp_derplan.model.system import System


@dataclass(frozen=True)
class InvestmentPart:
    """Where it lies in the named programme."""

    #: The column of each entry of the solver's design, and the largest value that the solver gives that entry.
    design: np.ndarray
    largest: np.ndarray
    by_key: dict[Key, int]


def add_investment(
    named: NamedProgram,
    system: System,
    investment: Investment,
    keys: Sequence[Key],
    cases: Sequence[str],
    base_cost: float,
) -> InvestmentPart:
    """``keys`` are those of all candidates. The ones that are not on offer are held at zero."""
    program, choice = investment.program, investment.choice
    offered = investment_columns(system.sites, system.alternatives.rows, investment.n_design)
    # Products of upgrades and sizes serve only the cuts, and each upgrade's entry of the design repeats its flag.
    products = np.empty(0, dtype=int) if choice is None else choice.product_entries
    kept = np.setdiff1d(np.arange(len(program.cost)), np.r_[products, investment.upgrades])
    names = {column: _design_name(key) for key, column in offered.items()}
    names = {at: names.get(at) or _name_of(investment.variables[at], system, cases) for at in kept.tolist()}
    unit, upper = np.where(program.integer, 1, system.base_mw), program.upper.copy()
    unit[investment.upgrades], upper[investment.unsizable_flags] = 1, 0

    columns = np.full(len(program.cost), named.one)
    bounds = (program.lower * unit)[kept], (upper * unit)[kept]
    columns[kept] = named.add_columns(list(names.values()), *bounds, program.integer[kept])
    columns[investment.upgrades] = columns[investment.n_design + investment.site[investment.upgrades]]
    others = [key for key in keys if key not in offered]
    by_key = dict(zip(others, named.add_columns(list(map(_design_name, others)), 0, 0).tolist(), strict=True))
    by_key |= {key: int(columns[column]) for key, column in offered.items()}

    constraints = list(investment.statement.component_data_objects(pyo.Constraint))
    uses = abs(program.matrix[: len(constraints)])
    rows = np.flatnonzero(uses[:, products].sum(axis=1) == 0)
    factor = np.where(uses[rows] @ ~program.integer > 0, system.base_mw, 1.0)
    factor[[constraints[row].local_name == "budget" for row in rows]] = base_cost
    matrix = sparse.diags_array(factor) @ program.matrix[rows] @ sparse.diags_array(1 / unit)
    sides = factor * program.row_lower[rows], factor * program.row_upper[rows]
    named.add_rows([_name_of(constraints[row], system, cases) for row in rows], *sides, (matrix, columns))
    _add_extra_constraints(named, system.options.extra_constraints or [], by_key)

    cost, is_peak = program.cost * base_cost / unit, np.isin(np.arange(len(unit)), system.meter.charged)
    named.add_to("investment_cost", cost[~is_peak], columns[~is_peak])
    named.add_to("operating_cost", cost[is_peak], columns[is_peak])
    return InvestmentPart(columns[: investment.n_design], investment.largest, by_key)


def _design_name(key: Key) -> Name:
    return Name((), BUILT, key[:2]) if key[2] == BUILT else Name((), "size", key)


def _add_extra_constraints(named: NamedProgram, constraints: Constraints, by_key: dict[Key, int]) -> None:
    for place, constraint in enumerate(constraints):
        factors = np.array([[factor for factor, *_ in constraint["terms"]]])
        columns = np.array([by_key[tuple(key)] for _, *key in constraint["terms"]], dtype=int)
        lower = -np.inf if constraint["lower"] is None else constraint["lower"]
        upper = np.inf if constraint["upper"] is None else constraint["upper"]
        named.add_rows([Name((), "extra_constraints", (place, constraint["name"]))], lower, upper, (factors, columns))


def _name_of(item: pyo.Component, system: System, cases: Sequence[str]) -> Name:
    """A variable or a constraint of the statement in ``model/investment.py``, with labels in place of its positions."""
    block, component, index = item.parent_block(), item.parent_component().local_name, item.index()
    places = () if index is None else index if isinstance(index, tuple) else (index,)
    part, path = block.parent_component().local_name, ("investment",)
    labels: list[list[tuple]]
    if block.parent_block() is None:
        component, labels = {"cap": "autonomy_cap"}.get(component, component), [[(case,) for case in cases]]
    elif part == "resource":
        kind, rows = list(system.sites.items())[block.index()]
        part, labels = kind.name, [[(row,) for row in rows.index.tolist()], [(size,) for size in kind.sizes.values()]]
    elif part == "upgrades":
        # Its other rows cancel, or hold products.
        labels = [element_keys(system.alternatives)] if component == "one_each" else []
    else:
        substations = [system.feeder.supply_element[root] for root in system.feeder.roots]
        labels = [*_peak_labels(system.meter.billing).get(component, ()), substations]
    key = tuple(word for own, place in zip(labels, places, strict=False) for word in own[place]) if labels else places
    return Name(path if block.parent_block() is None else (*path, part), component, key)


def _peak_labels(billing: Billing | None) -> dict[str, list[list[tuple]]]:
    """By component of the meter, the labels of its indices before the substation.

    A line has its charge if there are several, its period, and its growth if it has one of its own. A measured peak is
    named after its first line.
    """
    if billing is None:
        return {}
    has_several = billing.lines.charge.nunique() > 1
    lines = [
        (
            *[row.charge] * has_several,
            row.period,
            *[without_signs(f"{row.growth_percent:+g}")] * (not np.isnan(row.growth_percent)),
        )
        for row in billing.lines.itertuples()
    ]
    billed = [lines[at] for at in np.flatnonzero(billing.is_floored)]
    peaks = [lines[at] for at in np.unique(billing.lines.peak, return_index=True)[1]]
    return {"peak": [peaks], "billed": [billed], "floor": [billed, peaks]}


def element_keys(upgrades: Alternatives) -> list[tuple]:
    """The table and the index of each element that has upgrades."""
    first = np.unique(upgrades.element[: len(upgrades)], return_index=True)[1]
    return [(row.element, row.element_index) for row in upgrades.rows.iloc[first].itertuples()]


def without_signs(label: str) -> str:
    """An LP file writes both signs as an underscore, so a growth of +5 % and one of -5 % would share their names."""
    return f" {label}".replace(" +", " plus ").replace(" -", " minus ").strip()
