"""Rebuild the profiles of the IEEE 33-bus example from the simbench package.

    python networks/build_ieee33_data.py [FOLDER]

Writes load_p_mw.csv.gz and pv_and_price.csv.gz to FOLDER, by default over the files that the package ships.
SimBench is by S. Meinecke et al., under the Open Database License 1.0, which also covers the result.
"""

import argparse
from pathlib import Path

import pandas as pd
import simbench
from pandapower.networks import case33bw

DATA_FOLDER = Path(__file__).resolve().parents[1] / "pp_derplan" / "examples" / "data"
PV_PROFILE = "PV3"
PV_YIELD_MWH_PER_MW = 950
# A load reaches its p_mw at this quantile, so that a single spike does not set its scale.
PEAK_QUANTILE = 0.99
DECIMALS = 5
# An invented tariff with a morning and an evening peak, by hour of the day.
PRICE_PER_MWH = [
    *(90, 85, 80, 80, 85, 95, 125, 160, 165, 150, 135, 125),
    *(120, 120, 125, 140, 165, 200, 220, 210, 180, 145, 120, 100),
]


def hourly(quarter_hours: pd.DataFrame) -> pd.DataFrame:
    """SimBench stamps its rows in local time, but they are evenly spaced from New Year, which is in standard time."""
    index = pd.date_range("2016-01-01 00:00+01:00", periods=len(quarter_hours), freq="15min", name="time")
    return quarter_hours.drop(columns="time").set_axis(index).resample("h").mean()


def build_tables() -> dict[str, pd.DataFrame]:
    """The tables, by file name."""
    profiles = simbench.get_all_simbench_profiles(0)
    shapes, pv_pu = hourly(profiles["load"]), hourly(profiles["renewables"])[PV_PROFILE]
    pv_pu = pv_pu * PV_YIELD_MWH_PER_MW / pv_pu.sum()
    nominal_mw = case33bw().load.p_mw

    load_p_mw = {}
    for load, name, own_pv in pd.read_csv(DATA_FOLDER / "load_profiles.csv").itertuples(index=False):
        shape = shapes[f"{name}_pload"]
        load_pu = shape / shape.quantile(PEAK_QUANTILE)
        load_p_mw[load] = nominal_mw[load] * ((load_pu - pv_pu).clip(lower=0) if own_pv else load_pu)
    prices = [PRICE_PER_MWH[hour] for hour in pv_pu.index.hour]
    return {
        "load_p_mw.csv.gz": pd.DataFrame(load_p_mw).round(DECIMALS),
        "pv_and_price.csv.gz": pd.DataFrame({"pv_pu": pv_pu.round(DECIMALS), "price_per_mwh": prices}),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description="Rebuild the profiles of the IEEE 33-bus example.")
    parser.add_argument("folder", nargs="?", type=Path, default=DATA_FOLDER)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in build_tables().items():
        # Without a time in the gzip header, the same values give the same bytes.
        table.to_csv(folder / name, lineterminator="\n", compression={"method": "gzip", "mtime": 0})
        print(f"Wrote {folder / name}")


if __name__ == "__main__":
    main()
