"""The errors and the warning that planning raises."""

import difflib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar

from pandapower.auxiliary import ppException

T = TypeVar("T")
U = TypeVar("U")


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


def checked_each(check: Callable[[T], U], items: Iterable[T]) -> list[U]:
    """What ``check`` gives for each item, or one ``InputError`` with the problems of all."""
    problems, results = Problems(), []
    for item in items:
        with problems.collect():
            results.append(check(item))
    problems.raise_if_any()
    return results


def checked_both(first: Callable[[], T], second: Callable[[], U]) -> tuple[T, U]:
    """The results of two checks, or one ``InputError`` with the problems of both."""
    one, other = checked_each(lambda check: check(), list[Callable]((first, second)))
    return one, other


@contextmanager
def rewording(reword: Callable[[str], str]) -> Iterator[None]:
    """Change the text of each problem raised in the block."""
    try:
        yield
    except InputError as error:
        raise type(error)(map(reword, error.problems)) from None


def naming(subject: object) -> AbstractContextManager[None]:
    """Put the subject, such as a file, before each problem raised in the block."""
    return rewording(lambda problem: f"{subject}: {problem}")


def warn(text: str, stacklevel: int = 2) -> None:
    """Give a ``PlanningWarning``. ``stacklevel`` counts from the caller, as in ``warnings.warn``."""
    warnings.warn(text, PlanningWarning, stacklevel=stacklevel + 1)


def suggestion(word: object, known: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest known one, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word), names, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Use one of: {', '.join(names)}."
