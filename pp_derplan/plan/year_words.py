"""Rising prices and fading plants, in words."""

from pp_derplan.resources.kind import fade_percent
from pp_derplan.resources.sites import Sites


def changes_by_year(escalation_percent: float, sites: Sites) -> str:
    """A clause on how later years differ from the first, or "" if they do not."""
    way = "rise" if escalation_percent > 0 else "fall"
    changes = [f"prices {way} by {abs(escalation_percent):g} % a year"] * bool(escalation_percent)
    for kind, rows in sites.items():
        if (percent := fade_percent(rows)).any():
            span = " to ".join(dict.fromkeys(f"{each:g}" for each in (percent.min(), percent.max())))
            changes.append(f"new {kind.mass} fades by {span} % a year")
    return " and ".join(filter(None, [", ".join(changes[:-1]), *changes[-1:]]))


def on_levelised_cost(escalation_percent: float, sites: Sites) -> list[str]:
    """What a plan's cost and bounds mean, if the years differ."""
    if not (changes := changes_by_year(escalation_percent, sites)):
        return []
    text = (
        f"Since {changes}, the cost is that of the first year: the bill at today's prices with new plants, plus the "
        "first of the payments that repay each investment if they change from year to year as its earnings do. The "
        "bounds hold for that cost, and not for a present value."
    )
    if any(fade_percent(rows).any() for rows in sites.values()):
        text += " A plant is taken to earn less in proportion to its fade, and the limits are checked with new plants."
    return [text]
