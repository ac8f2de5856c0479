"""The regret of method "history" on days that it has not seen, beside two methods that plan on nine days."""

import pp_derplan as dp


def main() -> None:
    table = dp.measure_regret(
        dp.examples.ieee33_net(),
        dp.examples.ieee33_profiles(),
        load_growth_percent=[0],
        methods=["history", "tsso", "arso"],
        budgets=[10],
        max_unseen_days=None,
        workers=1,
        **dp.examples.ieee33_options(),
    )
    print(table.loc[0, ["status", "gap", "pv_mw", "storage_mwh", "cost", "regret", "regret_percent"]].to_string())


if __name__ == "__main__":
    main()
