"""The upgrades and settings that a study can choose from, and what it says of the others."""

from collections import defaultdict

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems, rewording, warn
from pp_derplan.grid.branches import PLACEHOLDER_KA
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.q_curves import QCurve
from pp_derplan.grid.regulators import controller_faults
from pp_derplan.grid.source import Source
from pp_derplan.grid.table import name_rows
from pp_derplan.grid.tap_controls import controllers_of_trafos
from pp_derplan.model.alternatives import Alternatives
from pp_derplan.notes import unsaid
from pp_derplan.operation.limit_words import LIMIT_WORDS
from pp_derplan.operation.operator import feeder_for
from pp_derplan.options import Options
from pp_derplan.plan.plan import Plan
from pp_derplan.planning.offered_settings import offered_settings, settings_among, upgrades_among, without_curves
from pp_derplan.planning.outage_study import Changer
from pp_derplan.resources.settings import curves_of, with_settings
from pp_derplan.resources.switching import open_points
from pp_derplan.resources.upgrade_rows import present_values
from pp_derplan.resources.upgrade_sizes import Size
from pp_derplan.resources.upgrades import with_upgrades

#: The model weighs ratings against each other, so an upgrade with "no limit" is planned as so many times the line's
#: present rating. No line is overloaded that far, and a solver's tolerance on a binary still buys next to nothing.
_UNLIMITED = 1000


def changer(net: pandapowerNet, rows: pd.DataFrame, offers: pd.DataFrame) -> Changer:
    """For the rows of a study's upgrades, and its ``offers`` of settings."""
    lines = present_values(net, "line", rows.element_index[rows.element == "line"].to_numpy())
    most_ka = {
        index: min(_UNLIMITED * line["max_i_ka"], np.nextafter(PLACEHOLDER_KA, 0))
        for index, line in lines.items()
        if line["max_i_ka"] < PLACEHOLDER_KA
    }

    def changed(net: pandapowerNet, built: pd.DataFrame) -> tuple[pandapowerNet, dict[int, QCurve | None]]:
        settings, built = settings_among(built), upgrades_among(built)
        built = built.assign(max_i_ka=built.max_i_ka.clip(upper=built.element_index.map(most_ka)))
        with unsaid():
            return with_settings(with_upgrades(net, built), settings), without_curves(offers) | curves_of(settings)

    return changed


def offered_upgrades(
    net: pandapowerNet, feeder: Feeder, rows: pd.DataFrame, offers: pd.DataFrame, options: Options
) -> Alternatives:
    """With the ``offers`` of settings. Raises ``InputError`` if the net cannot be planned with one of them."""
    net = before_upgrades(net)
    changed = changer(net, rows, offers)

    def build(built: pd.DataFrame) -> Feeder:
        upgraded, curves = changed(net, built)
        with unsaid():
            return feeder_for(upgraded, options, curves, like=feeder)

    if not options.run_control:
        _say_left_out(rows[rows.vm_lower_pu.notna()], "run_control=False moves no tap")
        rows = rows[rows.vm_lower_pu.isna()]
    upgrades = Alternatives(feeder, rows, build, options.n_minus_1).rows
    if len(idle := rows.drop(upgrades.index)):
        # An open line is worth nothing in this study, but it is no mistake to offer it.
        ties = {link.element for link in open_points(net)}
        is_tie = np.array([each in ties for each in zip(idle.element, idle.element_index, strict=True)])
        _say_left_out(idle[~is_tie], "no power flows through its element")
    if len(settings := offered_settings(net, feeder, offers, options)):
        settings.index += len(rows.index) and rows.index.max() + 1
        upgrades = pd.DataFrame(
            [*upgrades.to_dict("records"), *settings.to_dict("records")],
            [*upgrades.index, *settings.index],
            [*rows, "changes", "anchors"],
        )
    alternatives = Alternatives(feeder, upgrades, build, options.n_minus_1)
    if (len(alternatives) or options.max_curtailment_percent) and not options.accelerate:
        warn(
            "accelerate=False is ignored, because the paper's plain loop cannot choose upgrades or settings, or share "
            "out curtailment."
        )
    with rewording(lambda problem: f"With the upgrades on offer: {problem}"):
        _ = alternatives.effects
        # Transformers side by side may each be upgraded without the other.
        node = alternatives.node[alternatives.element[: len(alternatives)]]
        beside = np.bincount(alternatives.node[alternatives.member >= 0], minlength=feeder.n_nodes)[node] > 1
        is_trafo = (alternatives.rows.element == "trafo").to_numpy()
        choices = [np.arange(len(alternatives)) == row for row in np.flatnonzero(beside & is_trafo)]
        for chosen in choices:
            alternatives.feeder(chosen)
        if options.run_control:
            _warn_about_controllers(net, alternatives, choices, ~beside & is_trafo)
    return alternatives


def _warn_about_controllers(
    net: pandapowerNet, alternatives: Alternatives, choices: list[np.ndarray], alone: np.ndarray
) -> None:
    """Give the warnings that the tap controllers would get with an offer built, in the offer's name.

    ``choices`` are masks of upgrades to try. Those of the mask ``alone`` are tried one for each transformer at a time.
    """
    rows = alternatives.rows
    controlled = (rows.vm_lower_pu.notna() | rows.element_index.isin(controllers_of_trafos(net))).to_numpy()
    rank = pd.Series(alone & controlled).groupby(alternatives.element[: len(rows)]).cumsum() * (alone & controlled)
    choices = [*choices, *((rank == place).to_numpy() for place in rank[rank > 0].unique())]
    if not (choices := [chosen for chosen in choices if controlled[chosen].any()]):
        return
    known, found = controller_faults(Source(net, Problems()), alternatives.base), defaultdict(list)
    for chosen in choices:
        upgraded = with_upgrades(net, rows[chosen])
        controllers = controllers_of_trafos(upgraded)
        for fault, indices in controller_faults(Source(upgraded, Problems()), alternatives.feeder(chosen)).items():
            new = set(indices) - set(known.get(fault, ()))
            for row in rows[chosen].itertuples():
                if new & controllers.get(row.element_index, {}).keys():
                    found[fault].append(row.candidate)
    for fault, candidates in found.items():
        warn(f"The tap controller of {name_rows('trafo_upgrade', sorted(candidates))}: {fault}")


def outgrown_offers(alternatives: Alternatives, plan: Plan) -> list[str]:
    """A note on the elements that have their largest offer built, and still stand in the way of load that is shed."""
    feeder, limits = alternatives.base, plan.shedding.limit.astype(str)
    node_of = dict(zip(feeder.members.element, feeder.members.node.tolist(), strict=True))
    ratings = limits[limits.str.startswith(LIMIT_WORDS["forward_mva"])].unique()
    overloaded = {node_of.get((table, int(index))) for *_, table, index in map(str.split, ratings)}
    sagging: set[int] = set()
    for node in feeder.node_of_bus[plan.shedding.bus[limits.str.startswith(LIMIT_WORDS["min_vm_pu"])].unique()]:
        while node >= 0 and node not in sagging:
            sagging.add(node)
            node = feeder.parent[node]
    outgrown = defaultdict(list)
    for row in plan.upgrades.to_dict("records"):
        table, index = row["element"], row["element_index"]
        if (node := node_of.get((table, index), -1)) not in overloaded | sagging:
            continue
        offers = alternatives.rows[(alternatives.rows.element == table) & (alternatives.rows.element_index == index)]
        is_as_strong = Size.carries_as_much if node in overloaded else Size.drops_as_little
        if all(is_as_strong(Size.of(table, row), Size.of(table, offer)) for offer in offers.to_dict("records")):
            outgrown[table].append(index)
    if not outgrown:
        return []
    return [
        f"Load is shed although {' and '.join(name_rows(*each) for each in outgrown.items())} got the largest upgrade "
        "on offer. Offer a larger type or more circuits with create_line_upgrades or create_trafo_upgrades."
    ]


def _say_left_out(rows: pd.DataFrame, reason: str) -> None:
    for element, candidates in rows.groupby("element").candidate:
        warn(f"{name_rows(f'{element}_upgrade', candidates.tolist())}: left out, because {reason}.")
