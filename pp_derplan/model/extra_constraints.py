"""The user's own linear constraints on what is built, read from a function into plain data.

As data they are an option like any other: they are saved with a plan, sent to workers and digested. Each is a dict of
``name``, ``terms``, ``lower`` and ``upper``, in MW and MWh. A term is ``[factor, kind, candidate, quantity]``, where
the quantity is a size's column in the plan's table, or ``"built"``.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from numbers import Integral, Real
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pandapower.auxiliary import pandapowerNet
from pyomo.core.expr.base import ExpressionBase
from pyomo.repn import generate_standard_repn

from pp_derplan.errors import InputError, Problems, suggestion
from pp_derplan.grid.marks import ELEMENTS
from pp_derplan.resources.sites import KINDS

BUILT = "built"
#: The kind, the candidate's index in its table, and the quantity.
Key = tuple[str, int, str]
Constraints = list[dict[str, Any]]

#: Components that add no decision and no goal, and may help to write constraints.
_HELPERS = (pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Param, pyo.Expression, pyo.Block)
_ONLY_LINEAR = "Add only linear constraints on model.size and model.built, or change the model that to_pyomo returns."
_AS_DATA = "Give a name, terms as [factor, kind, candidate, quantity], and a finite lower or upper bound."


def design_keys(net: pandapowerNet) -> list[Key]:
    """The quantities of every row of the net's candidate and upgrade tables, in service or not."""
    tables = [(kind.name, kind.table, list(kind.sizes.values())) for kind in KINDS]
    tables += [(f"{element}_upgrade", f"{element}_upgrade", []) for element in ELEMENTS]
    return [
        (name, candidate, quantity)
        for name, table, sizes in tables
        if isinstance(net.get(table), pd.DataFrame)
        for candidate in net[table].index.tolist()
        for quantity in (*sizes, BUILT)
    ]


def design_model(keys: Collection[Key]) -> pyo.ConcreteModel:
    """A model with ``size[kind, candidate, quantity]`` and ``built[kind, candidate]``, and nothing else."""
    model = pyo.ConcreteModel("pp_derplan")
    model.sizes = pyo.Set(dimen=3, initialize=[key for key in keys if key[2] != BUILT])
    model.candidates = pyo.Set(dimen=2, initialize=[key[:2] for key in keys if key[2] == BUILT])
    model.size = pyo.Var(model.sizes, within=pyo.NonNegativeReals)
    model.built = pyo.Var(model.candidates, within=pyo.Binary)
    return model


def design_variable(model: pyo.Block, key: Key) -> pyo.Var:
    return model.built[key[:2]] if key[2] == BUILT else model.size[key]


def read_constraints(net: pandapowerNet, given: object) -> Constraints | None:
    """Checked data, from a function of the model or from such data. None if there is no constraint."""
    if given is None:
        return None
    keys = design_keys(net)
    constraints = _added_by(given, keys) if callable(given) else given
    problems = Problems(faults_in(constraints))
    problems.raise_if_any()
    assert isinstance(constraints, list)
    known = set(keys)
    for constraint in constraints:
        problems.extend(
            f"extra_constraints: {constraint['name']} uses {variable_name(tuple(key))}. {_unknown(tuple(key), keys)}"
            for _, *key in constraint["terms"]
            if tuple(key) not in known
        )
    problems.raise_if_any()
    return [_plain(constraint) for constraint in constraints] or None


def faults_in(constraints: object) -> Iterator[str]:
    """Where data does not have the form of constraints."""
    if not isinstance(constraints, list):
        yield f"Option extra_constraints is {constraints!r}. Give a function that adds constraints to a model."
        return
    for place, constraint in enumerate(constraints):
        if not _is_constraint(constraint):
            name = constraint.get("name") if isinstance(constraint, Mapping) else None
            yield f"extra_constraints: {name or f'entry {place}'} is no constraint with finite numbers. {_AS_DATA}"


def restricted(constraints: Constraints | None, keys: Collection[Key]) -> Constraints | None:
    """The constraints where only some candidates are on offer. The others count as not built."""
    own = [
        {**constraint, "terms": [term for term in constraint["terms"] if tuple(term[1:]) in keys]}
        for constraint in constraints or ()
    ]
    return own or None


def holds_unbuilt(constraint: Mapping[str, Any]) -> bool:
    """Whether building nothing keeps it."""
    return bool((constraint["lower"] or 0) <= 0 <= (constraint["upper"] or 0))


def variable_name(key: tuple) -> str:
    return f"built[{key[0]!r}, {key[1]}]" if key[2] == BUILT else f"size[{key[0]!r}, {key[1]}, {key[2]!r}]"


def in_words(constraint: Mapping[str, Any]) -> str:
    """Such as ``size['pv', 0, 'p_mw'] - 2 built['pv', 1] ≤ 0.5``."""
    terms = [
        f"{'-' if factor < 0 else '+'} {f'{abs(factor):.10g} ' * (abs(factor) != 1)}{variable_name(tuple(key))}"
        for factor, *key in constraint["terms"]
    ]
    body, lower, upper = " ".join(terms).removeprefix("+ ") or "0", constraint.get("lower"), constraint.get("upper")
    if lower is None or upper is None:
        return f"{body} ≤ {upper:.10g}" if lower is None else f"{body} ≥ {lower:.10g}"
    return f"{body} = {upper:.10g}" if lower == upper else f"{lower:.10g} ≤ {body} ≤ {upper:.10g}"


def _is_constraint(constraint: object) -> bool:
    if not (isinstance(constraint, Mapping) and constraint.keys() <= {"name", "terms", "lower", "upper"}):
        return False
    bounds = [constraint[side] for side in ("lower", "upper") if constraint.get(side) is not None]
    has_terms = isinstance(constraint.get("terms"), list) and all(map(_is_term, constraint["terms"]))
    return isinstance(constraint.get("name"), str) and has_terms and bool(bounds) and all(map(_is_finite, bounds))


def _is_term(term: object) -> bool:
    if not (isinstance(term, list | tuple) and len(term) == 4):
        return False
    return _is_finite(term[0]) and all(map(isinstance, term[1:], (str, Integral, str)))


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _plain(constraint: Mapping[str, Any]) -> dict[str, Any]:
    """In the types that come back from JSON."""
    terms = [[float(factor), kind, int(index), quantity] for factor, kind, index, quantity in constraint["terms"]]
    bounds = {side: None if constraint.get(side) is None else float(constraint[side]) for side in ("lower", "upper")}
    return {"name": constraint["name"], "terms": terms, **bounds}


def _unknown(key: tuple, keys: Collection[Key]) -> str:
    kinds = dict.fromkeys(kind for kind, _, _ in keys)
    if key[0] not in kinds:
        return f"The net has no candidates of that kind. {suggestion(key[0], kinds)}"
    quantities = dict.fromkeys(quantity for kind, _, quantity in keys if kind == key[0])
    if key[2] not in quantities:
        return f"That kind has no such quantity. {suggestion(key[2], quantities)}"
    return "The kind's table has no such row. Give the index that its create function returned."


def _added_by(function: Callable, keys: list[Key]) -> Constraints:
    """Call the user's function on a model of the design alone, and read what it has added or narrowed."""
    model = design_model(keys)
    variables = {key: design_variable(model, key) for key in keys}
    own = {component.name: (component, len(component)) for component in model.component_objects()}
    try:
        returned = function(model)
    except (KeyError, AttributeError) as error:
        sizes = dict.fromkeys(f"[{kind!r}, i, {quantity!r}]" for kind, _, quantity in keys if quantity != BUILT)
        flags = dict.fromkeys(f"[{kind!r}, i]" for kind, _, _ in keys)
        raise InputError(
            f"extra_constraints raised {error!r}. The model has size{', size'.join(sizes) or '[]'}, "
            f"built{', built'.join(flags)}, where i is a row of that kind's table, and no other variables."
        ) from error
    problems = Problems(f"extra_constraints {deed}. {_ONLY_LINEAR}" for deed in _other_changes(model, own))
    if _is_loose(returned):
        problems.append(
            "extra_constraints returns a constraint, and does not add it. "
            "Write model.my_rule = pyomo.environ.Constraint(expr=...)."
        )
    problems.raise_if_any()
    constraints = []
    for key, variable in variables.items():
        with problems.collect():
            constraints += _narrowed(key, variable)
    key_of = {id(variable): key for key, variable in variables.items()}
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        with problems.collect():
            constraints += _read(constraint, key_of)
    problems.raise_if_any()
    return constraints


def _is_loose(returned: object) -> bool:
    """Whether a function's result is a constraint that is on no model, and so would silently be lost."""
    if isinstance(returned, list | tuple):
        return any(map(_is_loose, returned))
    if isinstance(returned, pyo.Constraint):
        return returned.parent_block() is None
    return isinstance(returned, ExpressionBase)


def _other_changes(model: pyo.Block, own: Mapping[str, tuple[pyo.Component, int]]) -> Iterator[str]:
    for name, (component, length) in own.items():
        if model.component(name) is not component or len(component) != length:
            yield f"replaces or changes model.{name}"
    if not model.active:
        yield "deactivates the model"
    for component in model.component_objects():
        if component.name not in own and component.ctype not in (pyo.Constraint, *_HELPERS):
            yield f"adds the {component.ctype.__name__} {component.name!r}"
    for block in model.block_data_objects():
        # Pyomo takes these as plain attributes, and no solver would ever see them.
        yield from (
            f"sets {name!r} to an expression that is in no Constraint"
            for name, value in vars(block).items()
            if not name.startswith("_") and not isinstance(value, pyo.Component) and _is_loose(value)
        )


def _narrowed(key: Key, variable: pyo.Var) -> Constraints:
    """A fixed value and tighter bounds, as constraints. The variable is freed, to stay a term of the others."""
    name, is_flag = variable_name(key), key[2] == BUILT
    if variable.domain is not (pyo.Binary if is_flag else pyo.NonNegativeReals):
        raise InputError(f"extra_constraints changes the domain of {name}. {_ONLY_LINEAR}")
    lower, upper = variable.bounds
    sides = [(f"bounds of {name}", lower, upper)] if (lower, upper) != (0, 1 if is_flag else None) else []
    if variable.fixed:
        sides.append((f"fixed {name}", variable.value, variable.value))
        variable.unfix()
        if variable.value is None:
            raise InputError(f"extra_constraints fixes {name} without a value. Give one, as in fix(0).")
    return [{"name": label, "terms": [[1, *key]], "lower": low, "upper": high} for label, low, high in sides]


def _read(constraint: pyo.Constraint, key_of: Mapping[int, Key]) -> Constraints:
    try:
        form, bounds = generate_standard_repn(constraint.body, quadratic=False), (constraint.lb, constraint.ub)
    except ValueError as error:
        raise InputError(f"extra_constraints: {constraint.name} cannot be read ({error}). {_ONLY_LINEAR}") from error
    if not form.is_linear():
        raise InputError(f"extra_constraints: {constraint.name} is not linear. {_ONLY_LINEAR}")
    if foreign := [variable.name for variable in form.linear_vars if id(variable) not in key_of]:
        raise InputError(f"extra_constraints: {constraint.name} uses {foreign[0]} of another model. {_ONLY_LINEAR}")
    lower, upper = (None if bound is None else bound - form.constant for bound in bounds)
    terms = [
        [factor, *key_of[id(variable)]] for factor, variable in zip(form.linear_coefs, form.linear_vars, strict=True)
    ]
    return [] if bounds == (None, None) else [{"name": constraint.name, "terms": terms, "lower": lower, "upper": upper}]
