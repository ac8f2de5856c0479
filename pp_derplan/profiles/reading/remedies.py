"""Refusals whose remedies are tried on the file, so that only those that work are advised."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from pp_derplan.errors import InputError
from pp_derplan.profiles.series import listed

Arguments = dict[str, Any]
#: Reads the file with some arguments changed.
Read = Callable[[Arguments], object]

# Enough for all the price zones of a SMARD file.
N_OFFERED = 20
# A file may raise this many questions, one after the other, on the way to being read.
MAX_QUESTIONS = 6


@dataclass(frozen=True)
class Remedy:
    """``choices`` are arguments of ``read_profile`` by their wording. They take the place of ``{}`` in ``advice``."""

    advice: str
    choices: dict[str, Arguments]
    joint: str = ", "

    def __str__(self) -> str:
        return self.advice.replace("{}", listed(self.choices, N_OFFERED, self.joint)) if self.choices else ""


class Refusal(str):
    """A problem of an ``InputError`` that knows its parts. ``by_hand`` is what can be done to the file itself."""

    cause: str
    remedies: tuple[Remedy, ...]
    by_hand: str


def refusal(cause: str, *remedies: Remedy, by_hand: str = "") -> InputError:
    problem = Refusal(_sentences(cause, *remedies, by_hand))
    problem.cause, problem.remedies, problem.by_hand = cause, remedies, by_hand
    return InputError(problem)


def passing(advice: str, **arguments: Any) -> Remedy:
    """Where only the user knows the value, such as a unit, any valid one stands in for it."""
    return Remedy(advice, {", ".join(f"{name}={value!r}" for name, value in arguments.items()): arguments})


def one_of(argument: str, values: Iterable[Any], advice: str = "") -> Remedy:
    return Remedy(advice or f"Pass {argument}= with one of: {{}}.", {repr(v): {argument: v} for v in values})


def either(argument: str, *values: str) -> Remedy:
    return Remedy("Pass {}.", {f"{argument}={value!r}": {argument: value} for value in values}, " or ")


def advised(problems: list[str], read: Read) -> list[str]:
    """The problems, each with those of its remedies that work."""
    return [_advised(read, p, {_cause(other) for other in problems if other != p}) for p in problems]


def _advised(read: Read, problem: str, others: set[str]) -> str:
    if not isinstance(problem, Refusal):
        return problem
    working, obstacles = [], []
    for remedy in problem.remedies:
        met = {name: _obstacle(read, choice, others, [problem.cause]) for name, choice in remedy.choices.items()}
        working.append(replace(remedy, choices={name: remedy.choices[name] for name in met if not met[name]}))
        obstacles += [obstacle for obstacle in met.values() if obstacle and obstacle != problem.cause]
    if obstacles and not problem.by_hand and not any(remedy.choices for remedy in working):
        return f"{problem.cause} No argument gets past that, because of what follows. {obstacles[0]}"
    return _sentences(problem.cause, *working, problem.by_hand)


def _obstacle(read: Read, arguments: Arguments, others: set[str], asked: list[str]) -> str | None:
    """What stops the reading for good. A further question does not, if one of its own answers works."""
    try:
        read(arguments)
    except InputError as error:
        problem = next((problem for problem in error.problems if _cause(problem) not in others), None)
    else:
        return None
    if not isinstance(problem, Refusal):
        return problem
    if problem.cause in asked or len(asked) == MAX_QUESTIONS:
        return problem.cause
    deeper = None
    for choice in (choice for remedy in problem.remedies for choice in remedy.choices.values()):
        if all(_keeps(value, arguments[name]) for name, value in choice.items() if name in arguments):
            deeper = _obstacle(read, arguments | choice, others, [*asked, problem.cause])
            if deeper is None:
                return None
    return _sentences(problem.cause, problem.by_hand or deeper or "")


def _keeps(new: object, old: object) -> bool:
    """Whether an answer adds to the one that is on trial, and does not take it back."""
    return isinstance(new, list) and new != old and all(x in new for x in (old if isinstance(old, list) else [old]))


def _cause(problem: str) -> str:
    return problem.cause if isinstance(problem, Refusal) else problem


def _sentences(*parts: object) -> str:
    return " ".join(filter(None, map(str, parts)))
