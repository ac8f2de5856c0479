"""Keeps the rows of our tables with their elements while pandapower renumbers, merges and drops those.

Beside a column such as ``bus``, a table has ``bus_tag``: the tag of the element that the number meant when the row was
stored. While the number is still the one in that tag, the row follows the tag. Otherwise the user has typed the number,
and it holds as it stands.

A new table needs a line in ``REFERENCES``. It is then read with ``Table.of`` and written with ``store``.
"""

import copy
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems, warn
from pp_derplan.grid.tags import TAG, Unfound, as_tag, is_in_place, locate, of_no_element, tagged, tags_of
from pp_derplan.profiles.series import listed

#: In place of a table's name: each row names the table in its own column ``element``.
BY_ELEMENT = "element"
#: For each of our tables, its columns that hold indices, and the table that each points into. A cell may be empty.
REFERENCES: dict[str, dict[str, str]] = {
    "line_upgrade": {"line": "line"},
    "trafo_upgrade": {"trafo": "trafo"},
    "flexible_load": {"load": "load"},
    "setting_offer": {"element_index": BY_ELEMENT},
    "switching_offer": {"element_index": BY_ELEMENT},
    "line_candidate": {"from_bus": "bus", "to_bus": "bus"},
}
#: Those of any table ``<kind>_candidate`` that is not listed above.
AT_A_BUS = {"bus": "bus"}
#: The net's entry that says how its tags are written. ``select_subnet`` drops it together with our tables.
_FORMAT_KEY, _FORMAT = "derplan_format", 1
_NAMED = 10

Net = Mapping[str, Any]


class _Link(NamedTuple):
    """The rows of a table whose ``column`` points into ``target``, by position and in the order of their indices."""

    column: str
    target: str
    places: np.ndarray


class _Followed(NamedTuple):
    rows: pd.DataFrame
    #: By (column, position), why a reference's element was not found.
    lost: dict[tuple[str, int], Unfound]
    problems: list[str]
    warnings: list[str]


def references_of(name: str) -> dict[str, str]:
    return REFERENCES.get(name, AT_A_BUS if name.endswith("_candidate") else {})


def tag_column(column: str) -> str:
    return f"{column}_tag"


def followed(
    net: Net, name: str, rows: pd.DataFrame, problems: Problems, references: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """The rows with the indices that their elements have now. A row in service that has lost its own is a problem."""
    references = references_of(name) if references is None else references
    if not references:
        return rows
    if name not in net and _is_cut_out(net):
        warn(
            "This net seems to come from select_subnet, which leaves candidates, upgrades and flexible loads behind. "
            "To keep them, give it keep_everything_else=True, and then call refresh_net(net, drop_lost=True)."
        )
    result = _follow(net, name, rows, references)
    problems.extend(result.problems)
    for text in result.warnings:
        warn(text)
    return result.rows


def store(net: pandapowerNet, name: str, rows: pd.DataFrame) -> None:
    """Make ``rows`` the net's table: those that ``Table.of`` gave, and new ones, whose numbers are today's."""
    net[name] = rows
    targets = {link.target for link in _links(net, rows, references_of(name))}
    refresh(net, targets, quiet=[name])


def refresh(net: pandapowerNet, targets: Collection[str] = (), quiet: Collection[str] = ()) -> None:
    """Write today's indices into our tables, and renew the tags. Tables are replaced, and never edited.

    All elements of ``targets`` get a tag. A row whose element is lost stays as it is, and so stays refused.
    """
    results = {name: _follow(net, name, rows, references_of(name)) for name, rows in _our_tables(net).items()}
    links = {name: list(_links(net, result.rows, references_of(name))) for name, result in results.items()}
    for text in (text for name, result in results.items() if name not in quiet for text in result.warnings):
        warn(text)
    for target in {*targets, *(link.target for own in links.values() for link in own if TAG in net[link.target])}:
        referring = [name for name, own in links.items() if any(link.target == target for link in own)]
        contents = [_bare(name, results[name].rows) for name in referring]
        net[target] = tagged(net[target], contents, all_rows=target in targets)
        net[_FORMAT_KEY] = _FORMAT
    for name, result in results.items():
        net[name] = _with_tags(net, result, links[name])


def refreshed(net: pandapowerNet) -> pandapowerNet:
    """A shallow copy whose tables can be read as they stand, and cut up."""
    net = copy.copy(net)
    if not all(is_in_place(net[name]) for name in _tagged_tables(net)):
        refresh(net, quiet=list(net))
    return net


def take_over(net: pandapowerNet, draft: pandapowerNet) -> None:
    """Give the net our tables and the tags of a draft, which has the same elements."""
    for name in _tagged_tables(draft):
        net[name] = net[name].assign(**{TAG: draft[name][TAG]})
        net[_FORMAT_KEY] = _FORMAT
    net.update(_our_tables(draft))


def referred_to(net: Net) -> set[str]:
    """The tables that any of ours points into."""
    return {link.target for name, rows in _our_tables(net).items() for link in _links(net, rows, references_of(name))}


def untag(net: pandapowerNet, targets: Collection[str]) -> None:
    """Take the tags off these tables again, unless one of ours needs them."""
    for target in set(targets) - referred_to(net):
        net[target] = net[target].drop(columns=TAG, errors="ignore")
    if not _tagged_tables(net):
        net.pop(_FORMAT_KEY, None)


def lost_rows(net: Net) -> dict[str, pd.Index]:
    """By table, the rows whose element is no longer in the net."""
    lost = {}
    for name, rows in _our_tables(net).items():
        result = _follow(net, name, rows, references_of(name))
        is_lost = np.zeros(len(rows), dtype=bool)
        for column, target, places in _links(net, rows, references_of(name)):
            numbers = result.rows[column].iloc[places]
            is_absent = (numbers.notna() & ~numbers.isin(net[target].index)).to_numpy()
            reasons = [result.lost.get((column, place)) for place in places.tolist()]
            is_lost[places] |= np.array([each is Unfound.GONE for each in reasons]) | (is_absent & pd.isna(reasons))
        if is_lost.any():
            lost[name] = rows.index[is_lost]
    return lost


def without_tags(net: Net) -> dict[str, Any]:
    """The net's entries as they would be had nothing been tagged."""
    return {
        name: _bare(name, entry) if isinstance(entry, pd.DataFrame) else entry
        for name, entry in net.items()
        if name != _FORMAT_KEY
    }


def _bare(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    columns = [column for column in (TAG, *map(tag_column, references_of(name))) if column in rows]
    return rows.drop(columns=columns) if columns else rows


def _our_tables(net: Net) -> dict[str, pd.DataFrame]:
    return {name: net[name] for name in sorted(net) if references_of(name) and isinstance(net[name], pd.DataFrame)}


def _tagged_tables(net: Net) -> list[str]:
    return [name for name, table in net.items() if isinstance(table, pd.DataFrame) and TAG in table]


def _is_cut_out(net: Net) -> bool:
    return _FORMAT_KEY not in net and bool(_tagged_tables(net)) and not _our_tables(net)


def _links(net: Net, rows: pd.DataFrame, references: Mapping[str, str]) -> Iterator[_Link]:
    """What is malformed is left out here, and reported by the table's own reader."""
    if not rows.columns.is_unique:
        return
    order = np.argsort(rows.index, kind="stable") if rows.index.dtype.kind in "iu" else np.arange(len(rows))
    for column, target in references.items():
        if column not in rows or (target == BY_ELEMENT and BY_ELEMENT not in rows):
            continue
        named = rows[BY_ELEMENT].to_numpy(str)[order] if target == BY_ELEMENT else np.full(len(rows), target)
        for name in np.unique(named).tolist():
            if isinstance(net.get(name), pd.DataFrame):
                yield _Link(column, name, order[named == name])


def _follow(net: Net, name: str, rows: pd.DataFrame, references: Mapping[str, str]) -> _Followed:
    result = _Followed(rows, {}, [], [])
    for link in _links(net, rows, references):
        if TAG in net[link.target] and not _is_up_to_date(net[link.target], rows, link):
            result = _follow_link(net[link.target], name, result, link)
    return result


def _is_up_to_date(elements: pd.DataFrame, rows: pd.DataFrame, link: _Link) -> bool:
    """The usual case, which is quick to see: no element has moved, and every tag that a row keeps is there."""
    kept = rows[tag_column(link.column)].iloc[link.places].dropna() if tag_column(link.column) in rows else pd.Series()
    return is_in_place(elements) and bool(kept.isin(elements[TAG]).all())


def _follow_link(elements: pd.DataFrame, name: str, result: _Followed, link: _Link) -> _Followed:
    rows, (column, target, places), present = result.rows, link, tags_of(elements)
    numbers = rows[column].to_numpy(object, copy=True)
    cells = rows[tag_column(column)].to_numpy() if tag_column(column) in rows else np.full(len(rows), None)
    kept = {place: tag for place in places.tolist() if (tag := as_tag(cells[place]))}
    found = dict(zip(kept, locate(list(kept.values()), present), strict=True))
    shifted = {number for index, tag in present.items() if index != tag.number for number in (index, tag.number)}
    moved, doubted, unfound = [], [], dict[Unfound, list[int]]()
    for place in places.tolist():
        number, now = numbers[place], found.get(place)
        if not pd.api.types.is_number(number) or number == now:
            continue
        if now is None or number != kept[place].number:
            doubted += [place] * (number in shifted and number in elements.index)
        elif isinstance(now, Unfound):
            result.lost[column, place] = now
            # The table's own reader refuses a number that no element has.
            unfound.setdefault(now, []).extend([place] * (number in elements.index))
        else:
            numbers[place] = now
            moved.append(place)

    def in_service(places: list[int]) -> list[int]:
        flags = rows.get("in_service")
        return [place for place in places if flags is None or str(flags.iloc[place]) not in ("False", "0", "0.0")]

    def named(places: list[int]) -> str:
        return f"{name} {listed(rows.index[places], _NAMED)}"

    for reason, own in unfound.items():
        if own := in_service(own):
            result.problems.append(
                f"{named(own)}: the {target} that this was made for {reason.value}, and {column} "
                f"{listed(numbers[own], _NAMED)} may now be another. Set {column} to the right index, clear "
                f"{tag_column(column)} if it is right, or drop the row"
                + (", as refresh_net(net, drop_lost=True) does." if reason is Unfound.GONE else ".")
            )
    if own := in_service(moved):
        result.warnings.append(
            f"{named(own)}: net.{target} has been renumbered, so {column} {listed(rows[column].iloc[own], _NAMED)} "
            f"is taken as {listed(numbers[own], _NAMED)}. refresh_net(net) writes that into the table."
        )
    if own := in_service(doubted):
        result.warnings.append(
            f"{named(own)}: {column} {listed(numbers[own], _NAMED)} was typed by hand, and net.{target} has been "
            "renumbered. It is taken as today's index. Correct it if it is an old one; refresh_net(net) confirms it."
        )
    if moved:
        column_now = pd.Series(numbers, rows.index).astype(
            object if rows[column].hasnans else np.int64, errors="ignore"
        )
        return result._replace(rows=rows.assign(**{column: column_now.infer_objects()}))
    return result


def _with_tags(net: Net, result: _Followed, links: list[_Link]) -> pd.DataFrame:
    rows, lost = result.rows, result.lost
    for column, target, places in links:
        if TAG in net[target]:
            texts = dict(zip(net[target].index.tolist(), net[target][TAG].tolist(), strict=True))
            cells = rows.get(tag_column(column), pd.Series(None, rows.index, dtype=object)).to_numpy(object, copy=True)
            for place, number in zip(places.tolist(), rows[column].iloc[places], strict=True):
                if (column, place) not in lost:
                    cells[place] = texts.get(number) if pd.api.types.is_number(number) else None
                elif lost[column, place] is Unfound.GONE:
                    cells[place] = of_no_element(cells[place])
            rows = rows.assign(**{tag_column(column): pd.Series(cells, rows.index, dtype=object)})
    return rows
