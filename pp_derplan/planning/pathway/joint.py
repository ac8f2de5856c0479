"""The joint master: the masters of all stages side by side, and the builds that tie their designs together.

A stage's own master no longer pays for what stands. The *builds* do, each through all the stages in which it stands.
A stage with several layouts has a master for each, scaled by a binary, so that only the chosen one is above zero.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from pp_derplan.model.investment import offers
from pp_derplan.model.program import Builder, Program, membership
from pp_derplan.planning.pathway.items import Item, items_of
from pp_derplan.planning.pathway.stage_planner import StagePlanner
from pp_derplan.planning.pathway.stages import Stage
from pp_derplan.solve.benders import Point

#: The share by which a lower bound may have been rounded up.
_ROUNDING = 1e-8

Planners = Mapping[Stage, Sequence[StagePlanner]]


@dataclass(frozen=True)
class Goal:
    """What a search minimises, and over which pathways."""

    #: Of the yearly cost of each stage that counts.
    weights: Mapping[Stage, float]
    #: Whether all stages must have what the first has.
    is_at_once: bool = False
    #: Values of the builds' columns that are settled, or NaN.
    settled: np.ndarray | None = None


@dataclass(frozen=True)
class StageColumns:
    #: What is built in the stage: the sizes in MW and MWh, and a flag for each site.
    sizes: np.ndarray
    flags: np.ndarray
    #: By item: whether it is in force, comes into force, and is taken back for the original state.
    states: np.ndarray
    made: np.ndarray
    undone: np.ndarray
    #: One for each layout.
    layouts: np.ndarray

    @property
    def all(self) -> np.ndarray:
        return np.concatenate(list(vars(self).values()))


class Builds:
    """Its columns come first in the joint master."""

    def __init__(self, planners: Planners, max_capex: float | None) -> None:
        self.planners, first = planners, next(iter(planners.values()))[0].prepared
        self.sites, own = first.sites, offers(first.sites, first.options)
        #: By size: its site, its overnight cost, and its range in one build. By site: its kind, and the same.
        self.site = np.repeat(
            np.arange(sum(len(o.capex) for o in own)), [o.capex.shape[1] for o in own for _ in o.capex]
        )
        self.capex, self._smallest, self._largest = (
            np.concatenate([getattr(offer, name).ravel() for offer in own]) for name in ("capex", "smallest", "largest")
        )
        self.kind = [kind.name for kind, rows in first.sites.items() for _ in range(len(rows))]
        self.fixed_capex, self.share = (
            np.concatenate([getattr(o, n) for o in own]) for n in ("fixed_capex", "yearly_share")
        )
        self._lifetime_years = first.sites.column("lifetime_years").astype(float)
        #: A free size that is always at its largest, as the power of some batteries, belongs to the site and no build.
        self.adds_up = (self._smallest < self._largest) | (self.capex > 0) | (np.diff(self.site, prepend=-1) > 0)
        self.items_of = {planner: items_of(planner) for own in planners.values() for planner in own}
        self.items = sorted({item for own in self.items_of.values() for item in own}, key=Item.order)
        self.reinforces = any(item.is_permanent for item in self.items)
        elements = {element: place for place, element in enumerate(dict.fromkeys(item.element for item in self.items))}
        #: [element, item]
        self.by_element = membership(np.array([elements[item.element] for item in self.items], int), len(elements))
        self._builder, self.columns = Builder(), dict[Stage, StageColumns]()
        for stage, own_planners in planners.items():
            self._add(stage, len(own_planners))
            if max_capex is not None:
                spent, scale = self.overnight(stage), max(max_capex, 1)
                self._builder.add_rows(-np.inf, max_capex / scale, (spent[None, :] / scale, self.columns[stage].all))
        self.program = self._builder.build()

    def _add(self, stage: Stage, n_layouts: int) -> None:
        builder, n_items, by_element = self._builder, len(self.items), self.by_element
        is_undoable = [not item.is_permanent for item in self.items]
        own = self.columns[stage] = StageColumns(
            builder.add_columns(len(self.site), upper=self._largest * self.adds_up),
            builder.add_columns(len(self.kind), upper=1, integer=True),
            builder.add_columns(n_items, upper=1, integer=True),
            builder.add_columns(n_items, upper=1),
            builder.add_columns(n_items, upper=is_undoable),
            builder.add_columns(n_layouts, upper=1, integer=n_layouts > 1),
        )
        builder.add_rows(-np.inf, 0, (1, own.sizes), (-self._largest, own.flags[self.site]))
        builder.add_rows(0, np.inf, (1, own.sizes), (-self._smallest * self.adds_up, own.flags[self.site]))
        builder.add_rows(1, 1, (np.ones((1, n_layouts)), own.layouts))
        builder.add_rows(0, 1, (by_element, own.states))
        before = [] if stage.before is None else [(1, self.columns[stage.before].states)]
        builder.add_rows(0, np.inf, (1, own.made), (-1, own.states), *before)
        if before:
            # A permanent item needs itself to be in force, and any other is replaced by its rivals at no further cost.
            rivals = sparse.diags_array(1.0 * np.array(is_undoable)) @ (
                by_element.T @ by_element - sparse.eye_array(n_items)
            )
            builder.add_rows(0, np.inf, (1, own.undone), (1, own.states), (rivals, own.states), (-1, before[0][1]))

    def stands(self, built_in: Stage, stage: Stage) -> np.ndarray:
        """By site, whether what was built then still does."""
        return stage.year < built_in.year + self._lifetime_years

    def overnight(self, stage: Stage) -> np.ndarray:
        """The cost of each of a stage's columns."""
        factor = np.array([stage.capex_factors.get(kind, 1) for kind in self.kind])
        items = [item.row["capex"] * stage.capex_factors.get(item.priced_as or "", 1) for item in self.items]
        nothing, layouts = np.zeros(len(items)), np.zeros(len(self.columns[stage].layouts))
        return np.r_[self.capex * factor[self.site], self.fixed_capex * factor, nothing, items, items, layouts]

    def yearly(self, stage: Stage) -> np.ndarray:
        """By column, what it costs in each year of a stage."""
        costs, items = np.zeros(len(self.program.cost)), [item.yearly_share for item in self.items]
        for earlier in stage.lineage:
            own, sites = self.columns[earlier], self.share * self.stands(earlier, stage)
            costs[own.all] = self.overnight(earlier) * np.r_[sites[self.site], sites, items * 3, 0 * own.layouts]
        return costs

    def standing(self, stage: Stage, sign: float = 1) -> list[tuple[np.ndarray, np.ndarray]]:
        """The terms whose sum is each size that stands in a stage."""
        return [(sign * self.stands(each, stage)[self.site], self.columns[each].sizes) for each in stage.lineage]


@dataclass
class JointMaster:
    builds: Builds
    goal: Goal
    #: The cost that counts as 1.
    unit: float
    as_bound: bool = False
    #: The columns of each planner's investment.
    columns: dict[StagePlanner, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        builds, goal, builder = self.builds, self.goal, Builder()
        cost = sum(weight * builds.yearly(stage) for stage, weight in goal.weights.items()) / self.unit
        own = replace(builds.program, cost=np.asarray(cost))
        if goal.settled is not None:
            own = replace(own, lower=np.fmax(own.lower, goal.settled), upper=np.fmin(own.upper, goal.settled))
        builder.add_program(own)
        for stage, weight in goal.weights.items():
            for planner, chosen in zip(builds.planners[stage], builds.columns[stage].layouts.tolist(), strict=True):
                scale = chosen if len(builds.planners[stage]) > 1 else None
                self.columns[planner] = self._add_master(builder, planner, weight, scale)
            self._tie_plants(builder, stage)
            self._tie_items(builder, stage)
            if goal.is_at_once and stage.before is not None:
                builder.add_rows(0, 0, *builds.standing(stage), *builds.standing(stage.before, -1))
                builder.add_rows(0, 0, (1, builds.columns[stage].states), (-1, builds.columns[stage.before].states))
        self.program = builder.build()

    def _add_master(self, builder: Builder, planner: StagePlanner, weight: float, scale: int | None) -> np.ndarray:
        program, least = planner.master(self.as_bound)
        investment, alone = planner.investment, Builder()
        columns = alone.add_program(program)
        if np.isfinite(least):
            # No design is cheaper than the stage's best alone, which the other cuts would take much branching to show.
            alone.add_rows(least - program.offset - _ROUNDING * abs(least), np.inf, (program.cost[None, :], columns))
        program = alone.build()
        program.cost[: len(planner.built_cost)] -= planner.built_cost
        # The builds' flags and the items' states settle these.
        program.integer[investment.flags] = False
        weight *= planner.base_cost / self.unit
        columns = (
            builder.add_program(program, weight) if scale is None else _add_scaled(builder, program, weight, scale)
        )
        return columns[: len(investment.program.cost)]

    def _tie_plants(self, builder: Builder, stage: Stage) -> None:
        builds, planners = self.builds, self.builds.planners[stage]
        sizes = [(each.prepared.system.base_mw, self.columns[each][: len(builds.site)]) for each in planners]
        flags = [(1, self.columns[each][each.investment.flags[: len(builds.kind)]]) for each in planners]
        builder.add_rows(0, np.where(builds.adds_up, 0, np.inf), *sizes, *builds.standing(stage, -1))
        built = [(-1.0 * builds.stands(each, stage), builds.columns[each].flags) for each in stage.lineage]
        builder.add_rows(-np.inf, 0, *flags, *built)
        for term in built:
            builder.add_rows(0, np.inf, *flags, term)

    def _tie_items(self, builder: Builder, stage: Stage) -> None:
        """An upgrade or a new line may stand idle in a layout that does not have it, and a plate has no items."""
        builds, own = self.builds, self.builds.columns[stage]
        terms: dict[bool, list] = defaultdict(list)
        for planner, chosen in zip(builds.planners[stage], own.layouts.tolist(), strict=True):
            has = builds.items_of[planner]
            columns = [chosen if has.get(item) is None else self.columns[planner][has[item]] for item in builds.items]
            is_there = np.array([item in has for item in builds.items], dtype=bool)
            is_free = np.array([item.is_permanent for item in builds.items], dtype=bool)
            terms[False].append((-1.0 * is_there, np.array(columns, dtype=int)))
            terms[True].append((-1.0 * (is_there | is_free), np.array(columns, dtype=int)))
        builder.add_rows(0, np.inf, (1, own.states), *terms[False])
        builder.add_rows(-np.inf, 0, (1, own.states), *terms[True])

    def with_choices_of(self, values: np.ndarray) -> Program:
        """With the whole numbers among a point's ``kept`` values fixed, so that only sizes and peaks are left."""
        program, is_fixed = self.program, self.program.integer[self.kept]
        lower, upper, integer = program.lower.copy(), program.upper.copy(), program.integer.copy()
        lower[self.kept[is_fixed]] = upper[self.kept[is_fixed]] = values[is_fixed].round()
        integer[self.kept] = False
        return replace(program, lower=lower, upper=upper, integer=integer)

    def adding_to(self, values: np.ndarray) -> Program:
        """With each element that a point has upgraded in a stage still upgraded then, though maybe in another way."""
        builder, by_element = Builder(), self.builds.by_element
        builder.add_program(self.program)
        is_permanent = np.array([item.is_permanent for item in self.builds.items])
        for own in (self.builds.columns[stage] for stage in self.goal.weights):
            builder.add_rows(by_element @ (values[own.states].round() * is_permanent), np.inf, (by_element, own.states))
        return builder.build()

    def proposal(self, solution: np.ndarray) -> Point:
        """A solution's ``kept`` values, and what the master expects it to cost."""
        return Point(solution[self.kept], float(self.program.cost @ solution + self.program.offset) * self.unit)

    def choices(self, values: np.ndarray) -> bytes:
        """The whole numbers among a point's ``kept`` values."""
        return values[self.program.integer[self.kept]].round().astype(int).tobytes()

    @property
    def kept(self) -> np.ndarray:
        """The columns that are the same in every round: the builds', and then each planner's investment's."""
        return np.concatenate([np.arange(len(self.builds.program.cost)), *self.columns.values()])


def _add_scaled(builder: Builder, program: Program, weight: float, scale: int) -> np.ndarray:
    """Take in a programme with all its bounds multiplied by a column."""
    n_columns = len(program.cost)
    lower, upper = np.minimum(program.lower, 0), np.maximum(program.upper, 0)
    columns = builder.add_columns(n_columns, weight * program.cost, lower, upper, program.integer)
    offset = builder.add_columns(1, weight * program.offset)
    builder.add_rows(0, 0, (1, offset), (-1, np.array([scale])))
    matrix = sparse.csr_array(sparse.vstack([program.matrix, sparse.eye_array(n_columns)]))
    for sign, limits in ((1, np.r_[program.row_lower, program.lower]), (-1, np.r_[program.row_upper, program.upper])):
        rows = np.flatnonzero(np.isfinite(limits))
        builder.add_rows(0, np.inf, (sign * matrix[rows], columns), (-sign * limits[rows], np.full(len(rows), scale)))
    return columns
