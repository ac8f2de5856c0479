"""What the batteries of some studies earn without foresight: python benchmarks/controls.py"""

import io
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

import pp_derplan as dp
from pp_derplan.cli.starter import write_starter


def studies() -> Iterator[tuple]:
    """Each with its name, net, history and options."""
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        write_starter(Path(folder), "factory")
        factory = dp.read_study(Path(folder) / "study.toml")
    yield "factory", factory.net, factory.profiles, factory.options
    monthly = {"peak_price_per_mw": factory.options["peak_price_per_mw"] / 12, "peak_period": "month"}
    yield "factory, billed by the month", factory.net, factory.profiles, factory.options | monthly
    yield "33-bus feeder", dp.examples.ieee33_net(), dp.examples.ieee33_profiles(), dp.examples.ieee33_options()


def main() -> None:
    warnings.simplefilter("ignore", dp.PlanningWarning)
    rows = ["| Study | Steps | By forecast | Self-consumption | Break-even | Seconds |", "|---|--:|--:|--:|--:|--:|"]
    for name, net, profiles, options in studies():
        plan = dp.run_plan(net, profiles, **options | {"method": "history", "threads": 1})
        start = time.process_time()
        evaluation = dp.evaluate_plan(net, plan, profiles, control="forecast")
        seconds, table = time.process_time() - start, dp.compare_controls(net, plan, evaluation)
        shares = (*table.kept_percent[["forecast", "self_consumption"]], table.break_even_percent["forecast"])
        cells = " | ".join(f"{share:.0f} %" for share in shares)
        rows.append(f"| {name} | {len(profiles.index):,} | {cells} | {seconds:.0f} |")
    print("\n".join(rows))


if __name__ == "__main__":
    main()
