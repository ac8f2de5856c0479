"""A situation: some steps of a net, through which a design is operated.

A representative day, a recorded day under some growth, and an extreme case that is only checked in AC are each one
of these. Planning, evaluation and validation differ in which situations they list, and not in how those are operated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.ends import Ends
from pp_derplan.model.limits import LimitSteps, Margins, united
from pp_derplan.model.moves import Moves
from pp_derplan.model.ration import Ration
from pp_derplan.model.steps import Steps
from pp_derplan.resources.sites import Sites


class Physics(Enum):
    """The power flow by which a situation's limits are judged."""

    LOSSLESS = "the paper's linear one"
    AC = "that of runpp"
    #: Cuts then hold for every operation that AC accepts. A dispatch that is reported is still one of AC.
    RELAXED = "a relaxation of AC"


@dataclass(frozen=True, eq=False)
class Situation:
    #: What a dispatch calls it.
    label: str
    #: They follow each other. Unless they have ``ends``, they are one cycle: a battery ends them at its first level.
    steps: Steps
    step_hours: float
    #: The net as it is switched, and the sites whose plants stand in it if they are built. Situations that are operated
    #: in one call share both.
    feeder: Feeder
    sites: Sites
    #: The share of a year that it stands for. With 0 it costs nothing, and only has to keep the limits.
    weight: float
    physics: Physics = Physics.LOSSLESS
    #: The lossless flow has the feeder's own limits, less these.
    margins: Margins = field(default_factory=dict)
    #: The limits that no design keeps. Each gives way in its steps here, and wherever the net breaks it as it stands.
    given_up: LimitSteps = field(default_factory=dict)
    #: What an adversary may do to the steps, if there is one.
    moves: Moves | None = None
    #: What the steps take over and hand on, if they are cut out of a longer cycle.
    ends: Ends | None = None
    #: What a dispatch calls each of its days, if it has several.
    days: tuple[str, ...] = ()
    #: Its growth's place among those of the study, and the terms on which it curtails existing generation.
    growth: int = 0
    ration: Ration | None = None

    @property
    def day_labels(self) -> tuple[str, ...]:
        return self.days or (self.label,)

    def after(self, vertex: np.ndarray) -> "Situation":
        """As it is once the adversary has made some of its moves."""
        return self if self.moves is None else replace(self, steps=self.moves.applied(self.steps, vertex), moves=None)

    @property
    def real(self) -> "Situation":
        """For an operation that gives no cuts, and so needs no relaxation."""
        return replace(self, physics=Physics.AC) if self.physics is Physics.RELAXED else self

    def giving_up(self, limits: LimitSteps) -> "Situation":
        return replace(self, given_up=united(self.given_up, limits))


def with_steps(situations: Sequence[Situation], steps: Sequence[Steps]) -> list[Situation]:
    return [replace(situation, steps=own) for situation, own in zip(situations, steps, strict=True)]
