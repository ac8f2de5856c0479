"""The sizes to which one line or transformer may grow, as few as can cure it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pp_derplan.resources.upgrade_needs import Need

#: A type is larger if it carries this much more, or drops this much less. Less is the same size from another catalogue.
_LARGER = 1.05
#: Values within this share are equal. Some nets are stored in single precision, and their types in double.
_ROUNDING = 1e-6
#: Impedances are compared by the voltage that they drop at this power factor, which is at the low end of usual loads.
_POWER_FACTOR = 0.9
#: The numbers of new circuits that may be offered on one route. Beyond them, a net needs a higher voltage.
_CIRCUITS = (1, 2, 3, 4, 6, 8)


@dataclass(frozen=True)
class Size:
    """Some circuits of one type, of which ``bought`` are new. Rating and drop are those of one circuit."""

    #: None for the element's own.
    std_type: str | None
    unit_rating: float
    unit_drop: float
    parallel: float = 1
    bought: float = 0

    @classmethod
    def of(cls, element: str, values: Mapping[str, Any], std_type: str | None = None) -> "Size":
        if element == "line":
            rating, r, x = values["max_i_ka"], values["r_ohm_per_km"], values["x_ohm_per_km"]
            rating = math.inf if math.isnan(rating) else rating
        else:
            rating, vk, vkr = values["sn_mva"], values["vk_percent"], values["vkr_percent"]
            r, x = (percent / rating if rating else math.nan for percent in (vkr, math.sqrt(max(vk**2 - vkr**2, 0))))
        drop = r * _POWER_FACTOR + x * math.sqrt(1 - _POWER_FACTOR**2)
        return cls(std_type, rating, drop, values.get("parallel", 1))

    @property
    def rating(self) -> float:
        return self.unit_rating * self.parallel

    @property
    def drop(self) -> float:
        return self.unit_drop / self.parallel

    def carries_as_much(self, other: "Size") -> bool:
        return self.rating >= other.rating * (1 - _ROUNDING)

    def drops_as_little(self, other: "Size") -> bool:
        return self.drop <= other.drop * (1 + _ROUNDING)

    def dominates(self, other: "Size") -> bool:
        return self.bought <= other.bought and self.carries_as_much(other) and self.drops_as_little(other)

    def with_more(self, circuits: int) -> "Size":
        return replace(self, parallel=self.parallel // 1 + circuits, bought=circuits)


def larger_sizes(element: str, present: Size, types: Mapping[str, Mapping[str, Any]]) -> list[Size]:
    """The element in each larger type, from the smallest. Of types that are nearly equal, the first stands for all.

    A larger transformer may have a higher impedance, as they often do. A larger cable may not.
    """
    count = present.parallel
    sizes = [replace(Size.of(element, values, name), parallel=count, bought=count) for name, values in types.items()]
    larger, last = [], present
    for size in sorted(sizes, key=lambda size: (size.rating, -size.drop)):
        is_no_worse = size.carries_as_much(present) and (element == "trafo" or size.drops_as_little(present))
        is_step = size.rating >= _LARGER * last.rating or (element == "line" and _LARGER * size.drop <= last.drop)
        if is_no_worse and is_step:
            larger.append(last := size)
    return larger


def curing_sizes(present: Size, larger: list[Size], usual: list[Size], need: Need | None, twins: bool) -> list[Size]:
    """What to offer besides the ``usual``: the largest type, and then ever more circuits until the need is met.

    All circuits have one price, so they are of the largest type, or of the element's own, which saves those that it
    has. A size is left out if another costs no more and is no weaker. For an unknown need, two circuits may be bought.
    """
    largest = [max(larger, key=lambda size: size.rating), min(larger, key=lambda size: size.drop)] if larger else []
    further = _undominated(largest, usual)
    for bought in (_CIRCUITS if need else _CIRCUITS[:2]) if twins else ():
        # Stop only once the dearer sizes could save nothing over one that is enough.
        if need and any(size.bought < bought and _meets(size, present, need) for size in (present, *usual, *further)):
            break
        renewed = [replace(size, parallel=bought, bought=bought) for size in largest if bought > present.parallel]
        further = _undominated([*further, present.with_more(bought), *renewed], usual)
    return further


def _meets(size: Size, present: Size, need: Need) -> bool:
    carries = need.rating <= 1 or size.rating >= need.rating * present.rating
    return carries and size.drop * need.admittance <= present.drop


def _undominated(sizes: Iterable[Size], others: list[Size]) -> list[Size]:
    kept: list[Size] = []
    for size in sizes:
        if not any(other.dominates(size) for other in (*others, *kept)):
            kept = [*(other for other in kept if not size.dominates(other)), size]
    return kept
