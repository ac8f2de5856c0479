"""The stages of a study in each of its futures, read from the user's arguments."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from pp_derplan.errors import InputError, Problems, naming, suggestion
from pp_derplan.grid.marks import ELEMENTS
from pp_derplan.profiles.series import is_number
from pp_derplan.resources.sites import KINDS
from pp_derplan.uncertainty.outlook import Outlook

#: Each stage of each future keeps its own model in memory.
MAX_STAGES = 40
#: Those of ``run_pathway`` that ``run_plan`` does not have.
ARGUMENTS = ("stages", "end_year", "future_weights", "capex_factors")


@dataclass(frozen=True, eq=False)
class Stage:
    """In one future, or before the split in all."""

    year: int
    last_year: int
    future: str | None
    future_weight: float
    outlook: Outlook
    before: "Stage | None"
    #: What the overnight costs of each kind are multiplied by.
    capex_factors: Mapping[str, float]

    @property
    def label(self) -> str:
        return f"{self.year}" if self.future is None else f"{self.year} ({self.future})"

    @property
    def lineage(self) -> list["Stage"]:
        """Those that lead to it, and itself."""
        return [*(self.before.lineage if self.before else ()), self]

    def weight(self, discount_rate_percent: float) -> float:
        """What a yearly cost in it adds to the pathway's."""
        years = np.arange(self.year, self.last_year + 1) - self.lineage[0].year
        return float(self.future_weight * ((1 + discount_rate_percent / 100) ** -years.astype(float)).sum())


def stages_of(arguments: Mapping[str, Any]) -> list[Stage]:
    stages, end_year, future_weights, capex_factors = map(arguments.get, ARGUMENTS)
    return read_stages(stages, end_year, future_weights, capex_factors)


def read_stages(stages: Any, end_year: Any, future_weights: Any, capex_factors: Any) -> list[Stage]:
    """By year, and then by future. Raises one ``InputError`` with every problem."""
    if not isinstance(stages, Mapping) or not stages:
        raise InputError(
            f"stages is {stages!r:.60}. Give the load growth in percent by year, as {{2026: 0, 2035: 30}}."
        )
    problems = Problems(_faults_in_years(list(stages), end_year))
    splits = [value for value in stages.values() if isinstance(value, Mapping)]
    futures = list(splits[0]) if splits else []
    problems.extend(_faults_in_futures(stages, futures))
    with problems.collect():
        weights = _weights(future_weights, futures)
    problems.extend(_faults_in_factors(capex_factors))
    problems.raise_if_any()

    found, latest = list[Stage](), dict[str | None, Stage]()
    for (year, value), following in zip(stages.items(), [*list(stages)[1:], end_year + 1], strict=True):
        is_split = isinstance(value, Mapping) or any(future is not None for future in latest)
        factors = {kind: _in_force(by_year, year) for kind, by_year in (capex_factors or {}).items()}
        for future in futures if is_split else [None]:
            own = value[future] if isinstance(value, Mapping) else value
            with problems.collect(), naming(f"stages[{year}]" + f"[{future!r}]" * isinstance(value, Mapping)):
                outlook = own if isinstance(own, Outlook) else Outlook(own)
                before, weight = latest.get(future, latest.get(None)), weights.get(future, 1)
                found.append(Stage(int(year), int(following) - 1, future, weight, outlook, before, factors))
                latest[future] = found[-1]
    if len(found) > MAX_STAGES:
        problems.append(
            f"stages: {len(stages)} years and {max(len(futures), 1)} futures make {len(found)} stages to solve "
            f"together, and the most is {MAX_STAGES}. Give fewer, or split the futures later."
        )
    problems.raise_if_any()
    return found


def _is_year(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and 0 <= int(value) <= 9999


def _in_force(by_year: Mapping[int, float], year: int) -> float:
    return float(by_year[max(past)]) if (past := [each for each in by_year if each <= year]) else 1.0


def _faults_in_years(years: Sequence[Any], end_year: Any) -> Iterator[str]:
    if wrong := [year for year in years if not _is_year(year)]:
        yield f"stages has the key {wrong[0]!r}. Give each stage's first year as a whole number, such as 2030."
    elif list(years) != sorted(years):
        yield f"stages: the years {', '.join(map(str, years))} are out of order. Give the earliest first."
    if not _is_year(end_year):
        yield f"end_year is {end_year!r}. Give the last year of the last stage as a whole number."
    elif not wrong and end_year < max(years):
        yield f"end_year is {end_year}, before the stage of {max(years)} begins. Raise it, or drop that stage."


def _faults_in_futures(stages: Mapping[int, Any], futures: Sequence[Any]) -> Iterator[str]:
    for year, value in stages.items():
        if not isinstance(value, Mapping):
            continue
        if not value or not all(isinstance(name, str) and name for name in value):
            yield (
                f"stages[{year}] is {value!r:.60}. A dict there gives the growth by the name of each future, as "
                "{'slow': 10, 'fast': 40}. For growth by element, give an Outlook."
            )
        elif set(value) != set(futures):
            yield f"stages[{year}] has the futures {list(value)}, and an earlier one {list(futures)}. Give the same."


def _weights(given: Any, futures: Sequence[str]) -> dict[str | None, float]:
    if given is None:
        return {future: 1 / len(futures) for future in futures}
    if not isinstance(given, Mapping) or set(given) != set(futures):
        wanted = f"Give a weight for each of {list(futures)}." if futures else "No stage has futures, so leave it out."
        raise InputError(f"future_weights is {given!r:.60}. {wanted}")
    Problems(
        f"future_weights[{future!r}] is {weight!r}. Give a number above 0, or drop that future."
        for future, weight in given.items()
        if not (is_number(weight) and weight > 0)
    ).raise_if_any()
    return {future: weight / sum(given.values()) for future, weight in given.items()}


def _faults_in_factors(given: Any) -> Iterator[str]:
    kinds, example = (
        [*(kind.name for kind in KINDS), *ELEMENTS],
        "Give factors by kind and year, as {'storage': {2032: 0.8}}.",
    )
    if not isinstance(given, Mapping | None):
        yield f"capex_factors is {given!r:.60}. {example}"
        return
    for kind, by_year in (given or {}).items():
        if kind not in kinds:
            yield f"capex_factors has the kind {kind!r}. {suggestion(kind, kinds)}"
        elif not isinstance(by_year, Mapping) or not all(map(_is_year, by_year)):
            yield f"capex_factors[{kind!r}] is {by_year!r:.60}. {example}"
        else:
            yield from (
                f"capex_factors[{kind!r}][{year}] is {factor!r}. Give a number of at least 0, such as 0.8."
                for year, factor in by_year.items()
                if not (is_number(factor) and factor >= 0)
            )
