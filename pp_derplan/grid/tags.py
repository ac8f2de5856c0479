"""Tags, by which an element is found again after pandapower has given it another index.

pandapower's toolbox rewrites the indices in its own tables only, but it carries every column of a row along. So an
element gets a tag in a column of its own row, and whatever refers to the element keeps a copy of that text.

A tag such as ``3fa2c1d0:5 9b11e0aa:2`` has two parts. The first is the element's identity, which never changes: a
digest of the table when the element was first tagged, and its index then. The second is the same for the last tagging.
It tells copies of a net apart that have since gone different ways. Nothing is random, so one script gives one net.
"""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

import pandas as pd

TAG = "derplan_tag"
_FORM = re.compile(r"([0-9a-f]{8}:-?\d+) ([0-9a-f]{8}):(-?\d+)")
#: What an identity is a digest of. Values that studies vary are left out, so that variants of a net share identities.
_DESCRIBING = ("name", "vn_kv", "bus", "from_bus", "to_bus", "hv_bus", "lv_bus")


class Tag(NamedTuple):
    text: str
    identity: str
    #: The digest of the last tagging, and the element's index then.
    version: str
    number: int

    @property
    def origin(self) -> str:
        """What the elements share that were first tagged together."""
        return self.identity.partition(":")[0]


class Unfound(Enum):
    """Why a tag leads to no element."""

    GONE = "has been dropped, or fused with another"
    AMBIGUOUS = "is or was in the net more than once, as after merging copies"


def as_tag(cell: object) -> Tag | None:
    parts = _FORM.fullmatch(cell) if isinstance(cell, str) else None
    return Tag(parts[0], parts[1], parts[2], int(parts[3])) if parts else None


def of_no_element(text: str) -> str:
    """In place of a tag whose element is gone, so that no later element or merged net is taken for it."""
    return f"{'0' * 8}:0 {'0' * 8}:{text.rpartition(':')[2]}"


def tags_of(table: pd.DataFrame, column: str = TAG) -> dict[int, Tag]:
    """By index, in the table's order. Rows without a tag are left out."""
    cells = table[column].items() if column in table else ()
    return {index: tag for index, cell in cells if (tag := as_tag(cell))}


def is_in_place(table: pd.DataFrame) -> bool:
    """Whether every element still has the index in its tag."""
    cells = zip(table.index.tolist(), table[TAG].tolist(), strict=True)
    return all(cell.endswith(f":{index}") for index, cell in cells if isinstance(cell, str) and cell)


def digest(*parts: object) -> str:
    texts = [part.to_csv(lineterminator="\n") if isinstance(part, pd.DataFrame) else str(part) for part in parts]
    return hashlib.sha256(repr(texts).encode(errors="replace")).hexdigest()[:8]


def tagged(table: pd.DataFrame, referring: Iterable[pd.DataFrame] = (), *, all_rows: bool = True) -> pd.DataFrame:
    """A copy with fresh tags, for the tables ``referring`` to it. Without ``all_rows``, no row gets its first."""
    indices, texts = table.index.tolist(), table[TAG].tolist() if TAG in table else [None] * len(table)
    parts = (_FORM.fullmatch(text) if isinstance(text, str) else None for text in texts)
    identities = {index: own[1] for index, own in zip(indices, parts, strict=True) if own}
    if all_rows and len(identities) < len(table):
        origin = digest(table.filter(_DESCRIBING), list(identities.values()))
        identities = {index: identities.get(index, f"{origin}:{index}") for index in indices}
    version = digest(list(identities.values()), indices, *referring)
    cells = [f"{identities[index]} {version}:{index}" if index in identities else None for index in indices]
    return table.assign(**{TAG: pd.Series(cells, table.index, dtype=object)})


def locate(wanted: list[Tag], present: dict[int, Tag]) -> list[int | Unfound]:
    """The index that each wanted element has now.

    Merging a net with its copy repeats both the elements and what refers to them, in one order. So where a tag is
    present twice, the first half of those who want it get the first element.
    """
    by_text, by_identity, places = defaultdict(list), defaultdict(list), defaultdict(list)
    for index, tag in present.items():
        by_text[tag.text].append(index)
        by_identity[tag.identity].append(index)
    for place, tag in enumerate(wanted):
        places[tag].append(place)
    # By tagging: how many copies of it were merged, which shows in that all who want it are repeated as often.
    copies = Counter[str]()
    for indices in by_text.values():
        version = present[indices[0]].version
        copies[version] = max(copies[version], len(indices))
    for tag, own in places.items():
        if copies[tag.version] > 1 and len(own) % copies[tag.version]:
            copies[tag.version] = 1
    # Where most of an origin's elements are there once, a repeated tag came with a row that was copied by hand.
    balance = Counter[str]()
    for indices in by_identity.values():
        balance[present[indices[0]].origin] += 1 if len(indices) == 1 else -1
    found: dict[int, int | Unfound] = {}
    for tag, own in places.items():
        # While its tagging is still in the net, a like identity is that of another, merged net's element.
        indices = by_text[tag.text] if copies[tag.version] else by_identity[tag.identity]
        indices = indices[:1] if copies[tag.version] <= 1 and balance[tag.origin] >= 0 else indices
        for rank, place in enumerate(own):
            if not indices:
                found[place] = Unfound.GONE
            elif len(own) % len(indices) or len(indices) < copies[tag.version]:
                found[place] = Unfound.AMBIGUOUS
            else:
                found[place] = indices[rank * len(indices) // len(own)]
    return [found[place] for place in range(len(wanted))]
