"""A warning scrolls away. Kept as a note, it reaches the plan, its file and the report."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pp_derplan.errors import PlanningWarning

#: The warning filters belong to the process, so two threads must not swap them at once.
_FILTERS = threading.RLock()


@contextmanager
def noting() -> Iterator[list[str]]:
    """After the block, the list holds the text of each ``PlanningWarning`` given in it, even if the user hides them."""
    notes: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with _FILTERS, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PlanningWarning)
            yield notes
    finally:
        for each in caught:
            if not issubclass(each.category, PlanningWarning):
                warnings.showwarning(each.message, each.category, each.filename, each.lineno)
            elif str(each.message) not in notes:
                notes.append(str(each.message))
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


@contextmanager
def rewording_warnings(reword: Callable[[str], str]) -> Iterator[None]:
    """Change the text of each ``PlanningWarning`` in the block. They are given when it ends."""
    caught: list[warnings.WarningMessage] = []
    try:
        with _FILTERS, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PlanningWarning)
            yield
    finally:
        for each in caught:
            if issubclass(each.category, PlanningWarning):
                warnings.warn_explicit(reword(str(each.message)), each.category, each.filename, each.lineno)
            else:
                warnings.showwarning(each.message, each.category, each.filename, each.lineno)


@contextmanager
def unsaid() -> Iterator[None]:
    """For work that would repeat the warnings already given."""
    with _FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore", PlanningWarning)
        yield
