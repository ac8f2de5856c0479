"""Reproduces the paper's studies on the 33-bus case, as tables and pictures: python benchmarks/paper.py --out DIR"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from pandapower import pandapowerNet

import pp_derplan as dp
from pp_derplan import plotting

#: The paper's model is lossless, with no correction for AC.
OPTIONS = {**dp.examples.ieee33_options(), "enforce_ac": False, "gap": 0.001}
#: A business, a household, and a household with its own PV.
CUSTOMERS = (1, 9, 20)
#: The site limits allow a little over 40 %.
AUTONOMY_PERCENT = (30, 34, 37, 40, 50)
STUDIES = ("methods", "autonomy", "budgets", "customers", "regret")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="the folder for the tables and pictures")
    parser.add_argument("--workers", type=int, help="processes to use; by default one for each core")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES, help="run only these studies")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    reproduce(arguments.out, arguments.only, {**OPTIONS, "workers": arguments.workers})


def reproduce(out: Path, studies: tuple[str, ...], options: dict[str, Any]) -> None:
    net, profiles = dp.examples.ieee33_net(), dp.examples.ieee33_profiles()
    days = dp.make_uncertainty(profiles)
    if "methods" in studies or "autonomy" in studies:
        methods = dp.compare_methods(net, days, **options)
        save(out / "methods", methods, plotting.plot_methods)
        iteration_times(methods).to_csv(out / "iteration_times.csv")
    if "autonomy" in studies:
        curve = dp.autonomy_curve(net, days, AUTONOMY_PERCENT, plans=methods, **options)
        save(out / "autonomy", curve, plotting.plot_autonomy)
    if "budgets" in studies:
        for method in ("aro", "arso"):
            sweep = dp.sweep_budgets(net, days, (0, 2, 5, 10, 15, 20, 24), method, **options)
            save(out / f"budgets_{method}", sweep, plotting.plot_budgets)
    if "customers" in studies:
        customers = dp.compare_customers(without_fixed_costs(), days, CUSTOMERS, **options)
        save(out / "customers", customers, plotting.plot_customers)
    if "regret" in studies:
        save(out / "regret", dp.measure_regret(net, profiles, **options), plotting.plot_regret)


def without_fixed_costs() -> pandapowerNet:
    """The case's fixed costs are those of a plant of megawatts, and would leave a single customer with nothing."""
    net = dp.examples.ieee33_net()
    net.pv_candidate["fixed_capex"] = net.storage_candidate["fixed_capex"] = 0.0
    return net


def iteration_times(methods: pd.DataFrame) -> pd.DataFrame:
    """Seconds for one iteration's master and subproblem, under the methods with an adversary."""
    histories = pd.concat({name: cell.load().history for name, cell in methods.plan[methods.budget.notna()].items()})
    times = histories[["master_s", "subproblem_s"]].groupby(level=0, sort=False)
    return times.agg(["min", "max", "mean", "first", "last"])


def save(stem: Path, table: pd.DataFrame, plot: Callable[[pd.DataFrame], Figure]) -> None:
    table.drop(columns="plan").to_csv(stem.with_suffix(".csv"))
    plot(table).savefig(stem.with_suffix(".png"), dpi=100)
    print(f"Wrote {stem}.csv and {stem}.png", flush=True)


if __name__ == "__main__":
    main()
