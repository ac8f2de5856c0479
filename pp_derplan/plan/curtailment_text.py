"""Generation that is curtailed, in words."""

import pandas as pd

from pp_derplan.plan.summary import energy_text

CURTAILMENT_COLUMNS = ["bus", "curtailed_mwh", "max_curtailed_mw", "limit"]
#: The sites that a sentence names.
_SHOWN = 5


def no_curtailment() -> pd.DataFrame:
    return pd.DataFrame(columns=CURTAILMENT_COLUMNS, index=pd.Index([], dtype="int64"))


def on_curtailment(table: pd.DataFrame, shown: int = _SHOWN) -> list[str]:
    """One text on a table ``pv_curtailment``, or none if it is empty."""
    if table.empty:
        return []
    largest = table.sort_values(["curtailed_mwh", "max_curtailed_mw"], ascending=False).head(shown)
    places = [
        f"up to {site.max_curtailed_mw:.3g} MW at bus {site.bus}, for the {site.limit}" for site in largest.itertuples()
    ]
    if len(table) > shown:
        places.append(f"and {len(table) - shown} more in the table pv_curtailment")
    total_mwh = table.curtailed_mwh.sum()
    amount = f"{energy_text(total_mwh)} MWh a year" if total_mwh else "in cases outside the yearly figures"
    return [f"New PV is curtailed to keep the network's limits, {amount}: {'; '.join(places)}."]


def counts_on_curtailing(curtailed_mwh: float, dispatch: pd.DataFrame) -> str:
    """The clause that stands beside a headline if existing generation is curtailed, or "".

    That is free by default, so no cost shows it. The dispatch may have cases that weigh nothing in the yearly figure.
    """
    if curtailed_mwh:
        return f"counts on curtailing {energy_text(curtailed_mwh)} MWh a year of existing generation"
    curtails = "curtailed_mw" in dispatch and dispatch["curtailed_mw"].to_numpy().any()
    return "counts on curtailing existing generation in cases outside the yearly figures" if curtails else ""
