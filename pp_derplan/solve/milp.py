"""Mixed-integer solves, by HiGHS directly or by any solver that Pyomo drives."""

import math
import warnings
from dataclasses import dataclass, replace
from subprocess import TimeoutExpired
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from highspy import HighsModelStatus as Status
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory as DirectFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.core.expr import LinearExpression

from pp_derplan.errors import InputError, PlanningError, PlanningWarning
from pp_derplan.model.program import Program
from pp_derplan.solve import highs
from pp_derplan.solve.clock import Clock, OutOfTime

_EARLY_STOPS = (Status.kTimeLimit, Status.kSolutionLimit, Status.kInterrupt, Status.kObjectiveTarget)
#: What the solvers behind Pyomo's older interfaces name their time limit, their relative gap and their threads.
_OWN_OPTIONS = {
    "cbc": ("seconds", "ratioGap", "threads"),
    "cplex": ("timelimit", "mip_tolerances_mipgap", "threads"),
    "glpk": ("tmlim", "mipgap", None),
    "gurobi": ("TimeLimit", "MIPGap", "Threads"),
    "scip": ("limits/time", "limits/gap", None),
    "xpress": ("maxtime", "miprelstop", "threads"),
}
#: Pyomo's names for HiGHS. Driving it directly is quicker, and lets it hear Ctrl-C.
_HIGHS = ("highs", "appsi_highs", "highs_v2")
#: Pyomo takes about so many times as long to hand a model to a solver as to build it. No solver counts that time.
_HANDOVER = 3
#: Some executables look at their clock too seldom, so Pyomo kills one that is this far past its limit.
_KILLED_AFTER_S = 1
#: Where energy has no price and shedding a high one, a design's scaled cost can lie near HiGHS's absolute tolerances,
#: and its bound is then false. So an objective below the first is multiplied by the second.
_TINY_COST, _ENLARGED = 1e-4, 2**10


@dataclass(frozen=True)
class MilpSolution:
    #: The best solution found, if any, and a proven lower bound on the objective.
    values: np.ndarray | None
    bound: float


@dataclass(frozen=True)
class Effort:
    """When a solve may stop. A node limit, unlike a time limit, gives the same answer on every machine."""

    absolute_gap: float
    nodes: int | None = None
    #: A bound that is all the caller needs.
    enough: float = math.inf
    heuristics: bool = True
    #: Whether the optimum may lie orders of magnitude below ``enough``.
    may_be_tiny: bool = False


class MilpSolver:
    def __init__(self, name: str, clock: Clock) -> None:
        self._name, self._clock = _pyomo_name(name), clock

    @property
    def is_highs(self) -> bool:
        return self._name == "highs"

    def solve(self, program: Program, effort: Effort, start: np.ndarray | None = None) -> MilpSolution:
        """Raises ``Infeasible``, or a ``PlanningError`` for any other verdict than a solution or an early stop."""
        self._clock.check()
        if not program.integer.any():
            solution = highs.Lp(program, presolve=True).solve(self._clock)
            return MilpSolution(solution.values, solution.objective)
        if self.is_highs:
            factor = _ENLARGED if effort.may_be_tiny or 0 < effort.enough < _TINY_COST else 1
            program = replace(program, cost=factor * program.cost, offset=factor * program.offset)
            effort = replace(effort, absolute_gap=factor * effort.absolute_gap, enough=factor * effort.enough)
            enlarged = self._by_highs(program, effort, start)
            return MilpSolution(enlarged.values, enlarged.bound / factor)
        start_s, model = self._clock.elapsed_s, _pyomo_model(program)
        limit_s = self._clock.remaining_s - _HANDOVER * (self._clock.elapsed_s - start_s)
        if limit_s <= 0:
            self._clock.note_cut_short()
            raise OutOfTime
        solve = self._directly if self._name in DirectFactory else self._through_files
        try:
            with LoggingIntercept(module="pyomo"):
                found, bound = solve(model, effort, limit_s)
        except Exception as error:
            if isinstance(error, TimeoutExpired):
                self._clock.note_cut_short()
                raise OutOfTime from error
            # Ctrl-C reaches a solver's own process too, and each interface has its own way to fail then.
            self._clock.check()
            raise error if isinstance(error, PlanningError) else self._failed(repr(error)) from error
        self._clock.note_cut_short(self._clock.elapsed_s - start_s >= limit_s - _KILLED_AFTER_S)
        values = np.array([variable.value or 0 for variable in model.x.values()]) if found else None
        # Solvers write "no bound" as None, an infinity or a huge number.
        return MilpSolution(values, bound if bound is not None and abs(bound) < 1e19 else -math.inf)

    def _failed(self, how: str) -> PlanningError:
        return PlanningError(f"{self._name} ended a mixed-integer programme with {how}. Try solver='highs'.")

    def _by_highs(self, program: Program, effort: Effort, start: np.ndarray | None) -> MilpSolution:
        solver = highs.load(program, integer=True)
        options = {
            "time_limit": self._clock.remaining_s,
            "mip_rel_gap": 0.0,
            "mip_abs_gap": effort.absolute_gap,
            "mip_feasibility_tolerance": highs.FEASIBILITY,
            "mip_max_nodes": effort.nodes or highspy.kHighsIInf,
            "mip_heuristic_run_feasibility_jump": False,
            "mip_allow_restart": effort.heuristics,
        }
        for heuristic in ("rins", "rens", "root_reduced_cost"):
            options[f"mip_heuristic_run_{heuristic}"] = effort.heuristics
        for option, value in options.items():
            highs.checked(solver.setOptionValue(option, value))
        if start is not None:
            integers = np.flatnonzero(program.integer).astype(np.int32)
            highs.checked(solver.setSolution(len(integers), integers, start[integers].astype(float)))

        def stop_if_asked(event: Any) -> None:
            if self._clock.remaining_s <= 0 or event.data_out.mip_dual_bound >= effort.enough:
                event.interrupt()

        solver.cbMipInterrupt.subscribe(stop_if_asked)
        solver.run()
        status, info = solver.getModelStatus(), solver.getInfo()
        if status == Status.kInfeasible:
            raise highs.Infeasible
        if status != Status.kOptimal and status not in _EARLY_STOPS:
            raise PlanningError(f"HiGHS ended a mixed-integer programme as {solver.modelStatusToString(status)!r}.")
        self._clock.note_cut_short(self._clock.remaining_s <= 0)
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        return MilpSolution(np.array(solver.getSolution().col_value) if found else None, info.mip_dual_bound)

    def _directly(self, model: pyo.ConcreteModel, effort: Effort, limit_s: float) -> tuple[bool, float | None]:
        own_options = {"limits/nodes": effort.nodes} if effort.nodes and self._name.startswith("scip") else {}
        results = DirectFactory(self._name).solve(
            model,
            time_limit=limit_s if math.isfinite(limit_s) else None,
            threads=highs.allowed_threads.count or None,
            rel_gap=0,
            abs_gap=effort.absolute_gap,
            solver_options=own_options,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        ended = TerminationCondition
        if results.termination_condition == ended.interrupted:
            self._clock.interrupt()
        elif results.termination_condition in (ended.provenInfeasible, ended.infeasibleOrUnbounded):
            raise highs.Infeasible
        elif results.termination_condition not in (
            ended.convergenceCriteriaSatisfied,
            ended.maxTimeLimit,
            ended.iterationLimit,
        ):
            raise self._failed(repr(results.termination_condition.name))
        found = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
        if found:
            results.solution_loader.load_vars()
        return found, results.objective_bound

    def _through_files(self, model: pyo.ConcreteModel, effort: Effort, limit_s: float) -> tuple[bool, float | None]:
        seconds, options = max(math.ceil(limit_s - _KILLED_AFTER_S), 1) if math.isfinite(limit_s) else None, {}
        if (names := _own_options(self._name)) is not None:
            values = seconds, 0, highs.allowed_threads.count or None
            options = {name: value for name, value in zip(names, values, strict=True) if name and value is not None}
        results = pyo.SolverFactory(self._name).solve(model, options=options, timelimit=seconds, load_solutions=False)
        ended, condition = pyo.TerminationCondition, results.solver.termination_condition
        if condition in (ended.infeasible, ended.infeasibleOrUnbounded):
            raise highs.Infeasible
        if condition not in (ended.optimal, ended.feasible, ended.maxTimeLimit, ended.intermediateNonInteger):
            raise self._failed(repr(str(condition)))
        found = len(results.solution) > 0 and condition != ended.intermediateNonInteger
        if found:
            model.solutions.load_from(results)
        # Some of these interfaces report the incumbent as the bound, so only a finished solve proves one.
        if condition != ended.optimal:
            return found, None
        return found, pyo.value(model.cost) if options else results.problem.lower_bound


def check_solver(name: str) -> None:
    known = _pyomo_name(name)
    if known not in DirectFactory and _own_options(known) is None:
        warnings.warn(
            f"Solver {name!r} is given neither time_limit_s nor threads, because its names for them are not known.",
            PlanningWarning,
            stacklevel=5,
        )


def _own_options(name: str) -> tuple[str, str, str | None] | None:
    return next((_OWN_OPTIONS[word] for word in name.split("_") if word in _OWN_OPTIONS), None)


def _pyomo_name(name: str) -> str:
    """Prefer a solver's Python package, which needs no executable."""
    if name in _HIGHS:
        return "highs"
    for direct in (name, f"{name}_direct"):
        if direct in DirectFactory and DirectFactory(direct).available():
            return direct
    if (
        name not in DirectFactory
        and name in pyo.SolverFactory
        and pyo.SolverFactory(name).available(exception_flag=False)
    ):
        return name
    raise InputError(
        f"Option solver is {name!r}, which Pyomo does not find. Use 'highs', or install the solver "
        "('scip' comes with the package pyscipopt)."
    )


def _pyomo_model(program: Program) -> pyo.ConcreteModel:
    def finite(bound: float) -> float | None:
        return float(bound) if math.isfinite(bound) else None

    def row(model: pyo.ConcreteModel, i: int) -> Any:
        span = slice(program.matrix.indptr[i], program.matrix.indptr[i + 1])
        lower, upper = finite(program.row_lower[i]), finite(program.row_upper[i])
        if span.start == span.stop or (lower is None and upper is None):
            return pyo.Constraint.Skip
        variables = [model.x[j] for j in program.matrix.indices[span].tolist()]
        body = LinearExpression(linear_coefs=program.matrix.data[span].tolist(), linear_vars=variables)
        return body == lower if lower == upper else (lower, body, upper)

    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(program.cost)),
        bounds=lambda _, j: (finite(program.lower[j]), finite(program.upper[j])),
        within=lambda _, j: pyo.Integers if program.integer[j] else pyo.Reals,
    )
    model.rows = pyo.Constraint(range(len(program.row_upper)), rule=row)
    costly = np.flatnonzero(program.cost).tolist()
    model.cost = pyo.Objective(expr=float(program.offset) + sum(float(program.cost[j]) * model.x[j] for j in costly))
    return model
