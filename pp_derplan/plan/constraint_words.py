"""What a plan says about the user's extra constraints."""

from pp_derplan.grid.table import name_rows
from pp_derplan.model.extra_constraints import in_words
from pp_derplan.plan.plan import Plan, built

#: The constraints that a note spells out. ``plan.options`` has them all.
_SHOWN = 5
#: A size below this share of the peak demand, or of 1 MW, is the token of a site that only a constraint wants.
_IN_NAME_ONLY = 1e-6


def on_extra_constraints(plan: Plan) -> list[str]:
    if not (constraints := plan.options["extra_constraints"]):
        return []
    named = "; ".join(f"{one['name']}: {in_words(one)}" for one in constraints[:_SHOWN])
    more = f"; and {len(constraints) - _SHOWN} more" if len(constraints) > _SHOWN else ""
    notes = [
        "The plan was made with extra_constraints. Its bounds hold among the designs that keep these extra "
        f"constraints: {named}{more}."
    ]
    least = _IN_NAME_ONLY * max(plan.dispatch[["demand_mw", "generation_mw"]].to_numpy().max(), 1)
    sites = built(plan)
    for kind, rows in sites.items():
        sizes = sites.sizes(kind)
        if len(tokens := rows.index[((sizes > 0) & (sizes < least)).any(axis=1)]):
            notes.append(
                f"{name_rows(kind.table, tokens)}: built with next to no size, only because the extra constraints "
                f"ask for that. To get a real plant, give it a min_size_{kind.main_unit}."
            )
    return notes
