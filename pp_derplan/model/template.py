"""Compiles a resource's Pyomo statement once, so that NumPy can fill in the data of any number of units and days."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.repn import generate_standard_repn

from pp_derplan.model.stretching import N_SHORT, link_of, stretched
from pp_derplan.model.template_parts import ONE, TERM, Template

Statement = Callable[[pyo.Block, float], None]

_EXPRESSIONS = ("p", "q", "cost", "preference", "dependence", "metered", "fed_in")
#: Beyond so many steps, a template is stretched from a short one.
_COMPILED_STEPS = 96


@lru_cache(maxsize=64)
def compile_statement(statement: Statement, n_steps: int, step_hours: float) -> Template:
    short = _compiled(statement, N_SHORT, step_hours)
    if len(short.relaxing) % N_SHORT:
        # Some row spans the horizon, so neither can that be stretched, nor a level be carried beyond it.
        return _compiled(statement, n_steps, step_hours)
    template = (
        stretched(short, n_steps)
        if n_steps > _COMPILED_STEPS or n_steps == 1
        else _compiled(statement, n_steps, step_hours)
    )
    return replace(template, link=link_of(short))


@lru_cache(maxsize=64)
def _compiled(statement: Statement, n_steps: int, step_hours: float) -> Template:
    block = pyo.ConcreteModel()
    block.steps = pyo.RangeSet(0, n_steps - 1)
    block.given, block.size = pyo.Block(), pyo.Block()
    statement(block, step_hours)
    try:
        _refuse_what_would_be_lost(block, n_steps)
        return _Compiler(block, n_steps).template()
    except NotImplementedError as error:
        raise NotImplementedError(f"{statement.__qualname__}: {error}") from None


def _refuse_what_would_be_lost(block: pyo.Block, n_steps: int) -> None:
    """Raises ``NotImplementedError`` for each part of a statement that the matrices have no place for."""
    for part in block.component_objects():
        if part.ctype is pyo.Var and not all(variable.is_continuous() for variable in part.values()):
            raise NotImplementedError(
                f"{part.name} is binary or integer, and a statement must be a linear programme. Name two decisions "
                "that exclude each other in exclusive, and give a size in whole steps a column step_<unit>."
            )
        is_decision = part.ctype is pyo.Var and part.parent_block() is block
        if is_decision and len(part) != n_steps:
            raise NotImplementedError(f"the decision {part.name} must have one value for each step")
        if part.ctype is pyo.Var and not is_decision:
            if part.parent_block() not in (block.given, block.size):
                raise NotImplementedError(f"{part.name} must be in the statement's own block, in given or in size")
            if any(variable.has_ub() or variable.lb for variable in part.values()):
                raise NotImplementedError(f"{part.name} cannot have bounds. Its values come from the kind's table.")
        if part.ctype not in (pyo.Var, pyo.Constraint, pyo.Expression, pyo.Block, pyo.Param, pyo.Set, pyo.RangeSet):
            raise NotImplementedError(f"{part.name} is of the type {part.ctype.__name__}, which is not supported")


class _Compiler:
    def __init__(self, block: pyo.Block, n_steps: int) -> None:
        self.block, self.n_steps = block, n_steps
        self.column, self.given, self.size = (_positions(part) for part in (block, block.given, block.size))
        decisions = list(block.component_data_objects(pyo.Var, descend_into=False))
        self.lower = np.array([_constant(-np.inf if v.lb is None else v.lb) for v in decisions], dtype=TERM)
        self.upper = np.array([_constant(np.inf if v.ub is None else v.ub) for v in decisions], dtype=TERM)
        self.entries: list[tuple] = []
        self.row_lower: list[tuple] = []
        self.row_upper: list[tuple] = []
        self.relaxing: list[bool] = []
        self.row_names: list[tuple[str, tuple]] = []

    def template(self) -> Template:
        block = self.block
        for constraint in block.component_data_objects(pyo.Constraint):
            self._add(constraint)
        decisions = _names(block)
        given = {}
        for symbol in block.given.component_objects(pyo.Var):
            first = self.given[id(next(iter(symbol.values())))]
            given[symbol.local_name] = slice(first, first + len(symbol))
        available = np.r_[given.get("available", slice(0, 0))]
        limited = np.flatnonzero(np.isin(self.upper["given"], available))
        pair = [decisions.index(name) * self.n_steps for name in getattr(block, "exclusive", ())]
        return Template(
            n_steps=self.n_steps,
            decisions=decisions,
            sizes=_names(block.size),
            size_lengths=[len(size) for size in block.size.component_objects(pyo.Var)],
            given=given,
            expressions={name: self._expression(name) for name in _EXPRESSIONS},
            forgone=self._forgone(dict(zip(available, limited, strict=True))),
            entries=np.array(self.entries, dtype=TERM),
            lower=self.lower,
            upper=self.upper,
            row_lower=np.array(self.row_lower, dtype=TERM),
            row_upper=np.array(self.row_upper, dtype=TERM),
            relaxing=np.array(self.relaxing, dtype=bool),
            exclusive=np.add.outer(np.arange(self.n_steps), np.array(pair, dtype=int)).reshape(-1, 2),
            limited=limited,
            row_names=self.row_names,
        )

    def _add(self, constraint: pyo.Constraint) -> None:
        """Store ``left <= right`` or ``left == right``: as a bound if it holds one decision, else as a row."""
        if constraint.expr.nargs() != 2:
            raise NotImplementedError(f"{constraint.name} has two sides. State each as a constraint of its own.")
        left, right = constraint.expr.args
        own, rest = self._split(left - right, row=len(self.relaxing))
        if len(rest) > 1:
            raise NotImplementedError(f"{constraint.name} may have only one term without a decision")
        coefficient, given, size, _ = rest[0] if rest else _constant(0)
        if len(own) == 1 and own[0][1] == ONE and not constraint.equality:
            factor, _, column, _ = own[0]
            bounds = self.upper if factor > 0 else self.lower
            # Only a domain's lower bound of 0 may be replaced: the new one is then taken to be no lower.
            if bounds[column].item() not in (_constant(-np.inf), _constant(np.inf), _constant(0) * (factor < 0)):
                raise NotImplementedError(f"{constraint.name} is a second bound on the same side of one decision")
            bounds[column] = (-coefficient / factor, given, size, 0)
            return
        self.entries += own
        self.row_upper.append((-coefficient, given, size, 0))
        self.row_lower.append(self.row_upper[-1] if constraint.equality else _constant(-np.inf))
        name, index = constraint.parent_component().local_name, constraint.index()
        self.relaxing.append(name == "exclusive_relaxed")
        self.row_names.append((name, () if index is None else index if isinstance(index, tuple) else (index,)))

    def _split(self, expression: pyo.Expression, row: int = 0) -> tuple[list[tuple], list[tuple]]:
        """The terms that hold a decision, and the others."""
        own: list[tuple] = []
        rest: list[tuple] = []
        for coefficient, factors in _products(expression):
            given = [self.given[id(factor)] for factor in factors if id(factor) in self.given] or [ONE]
            others = [id(factor) for factor in factors if id(factor) not in self.given]
            if len(given) > 1 or len(others) > 1:
                raise NotImplementedError(f"{expression} is not linear in the decisions and sizes")
            if others and others[0] in self.column:
                own.append((coefficient, given[0], self.column[others[0]], row))
            else:
                rest.append((coefficient, given[0], self.size[others[0]] if others else ONE, row))
        return own, rest

    def _expression(self, name: str) -> np.ndarray:
        parts = getattr(self.block, name, {}).values()
        split = [self._split(self._without_availability(part.expr)) for part in parts]
        if any(rest for _, rest in split):
            raise NotImplementedError(f"{name} has a term without a decision, but a unit must be able to idle")
        return np.array([term for own, _ in split for term in own], dtype=TERM)

    def _without_availability(self, expression: pyo.Expression) -> pyo.Expression:
        available = getattr(self.block.given, "available", {}).values()
        return replace_expressions(expression, {id(symbol): 0 for symbol in available})

    def _forgone(self, column_of: dict[int, int]) -> np.ndarray:
        """Read the cost's terms price × availability."""
        terms = []
        for coefficient, factors in _products(self.block.cost.expr) if hasattr(self.block, "cost") else ():
            places = [self.given.get(id(factor)) for factor in factors]
            if limited := [place for place in places if place in column_of]:
                price = next((place for place in places if place not in column_of), ONE)
                terms.append((coefficient, price, column_of[limited[0]], 0))
        return np.array(terms, dtype=TERM)


def _products(expression: pyo.Expression) -> Iterable[tuple[float, tuple]]:
    form = generate_standard_repn(expression, quadratic=True)
    if form.nonlinear_expr is not None:
        raise NotImplementedError(f"{expression} has a product of more than two symbols")
    if form.constant:
        yield form.constant, ()
    yield from zip(form.linear_coefs, zip(form.linear_vars), strict=True)
    yield from zip(form.quadratic_coefs, form.quadratic_vars, strict=True)


def _constant(value: float) -> tuple:
    return value, ONE, ONE, 0


def _positions(block: pyo.Block) -> dict[int, int]:
    return {id(v): index for index, v in enumerate(block.component_data_objects(pyo.Var, descend_into=False))}


def _names(block: pyo.Block) -> list[str]:
    return [variable.local_name for variable in block.component_objects(pyo.Var, descend_into=False)]
