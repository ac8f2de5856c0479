"""How much of the attainable saving the representative days keep, on the 33-bus case: python benchmarks/days.py"""

import pp_derplan as dp

CHOICES = {"every day": {"n_days": None}, 'select="sun"': {"select": "sun"}, 'select="all"': {"select": "all"}}


def main() -> None:
    net, profiles = dp.examples.ieee33_net(), dp.examples.ieee33_profiles()
    savings = {}
    for name, arguments in CHOICES.items():
        plan = dp.run_plan(net, dp.make_uncertainty(profiles, **arguments), "tsso", **dp.examples.ieee33_options())
        savings[name] = dp.evaluate_plan(net, plan, profiles).savings
        share = savings[name] / savings["every day"]
        print(f"{name:<14}{plan.status:<12}saves {savings[name]:,.0f} a year, {share:.1%}", flush=True)


if __name__ == "__main__":
    main()
