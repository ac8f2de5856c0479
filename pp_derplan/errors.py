"""The errors and the warning that planning raises."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pandapower.auxiliary import ppException


class PlanningError(ppException):
    """Planning could not be carried out."""


class InputError(PlanningError, ValueError):
    """The input cannot be planned. ``problems`` holds every problem found, each with its remedy."""

    def __init__(self, problems: str | Iterable[str]) -> None:
        self.problems = [problems] if isinstance(problems, str) else list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n- ".join([f"{len(self.problems)} problems in the input:", *self.problems])


class NotRadialError(InputError):
    """The net has loops. The message names the branches of each, and the switches that would open it."""


class PlanningWarning(UserWarning):
    """The input was accepted, but something in it or in the result needs a look."""


class Problems(list[str]):
    """Collects the problems of several checks, so that the user meets them in one error."""

    _error_type = InputError

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Take over the problems of an ``InputError`` raised in the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.extend(error.problems)
            if isinstance(error, NotRadialError):
                self._error_type = NotRadialError

    def raise_if_any(self) -> None:
        if self:
            raise self._error_type(dict.fromkeys(self))


def suggestion(word: object, known: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest known one, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word), names, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Use one of: {', '.join(names)}."
