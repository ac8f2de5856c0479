"""Carries cuts and their cases from one study to the next, which must differ from it in the budgets alone."""

from collections.abc import Iterator

from pp_derplan.model.formulations import Moves
from pp_derplan.solve.search import Lesson

#: The latest sets of cuts go on to the next budget. Earlier ones describe designs that were far off.
_LESSONS_KEPT = 60


class Memory:
    def __init__(self) -> None:
        self._moves: Moves | None = None
        self._lessons: list[Lesson] = []

    def keep(self, moves: Moves, lessons: list[Lesson]) -> None:
        self._moves, self._lessons = moves, lessons[-_LESSONS_KEPT:]

    def recall(self, moves: Moves) -> Iterator[Lesson]:
        for vertex, cuts in self._lessons:
            if self._moves is not None and (carried := self._moves.carried_to(moves, vertex)) is not None:
                yield carried, cuts
