import math
from dataclasses import asdict

import numpy as np
import pytest

import pp_derplan as dp
from pp_derplan.options import read_options


def problems(**options):
    with pytest.raises(dp.InputError) as caught:
        read_options(options)
    return caught.value.problems


def test_defaults_are_the_documented_ones():
    assert {name: value for name, value in asdict(read_options({})).items() if value is not None} == {
        "method": "arso",
        "load_budget": 10,
        "pv_budget": 10,
        "budget_scope": "load",
        "charge_modes": "adaptive",
        "storage_cycle": "history",
        "discount_rate_percent": 5,
        "price_escalation_percent": 0,
        "unserved_price_per_mwh": 10_000,
        "curtailment_price_per_mwh": 0,
        "count_losses": False,
        "n_minus_1": False,
        "enforce_ac": True,
        "hold_to_history": True,
        "peak_price_per_mw": 0,
        "peak_period": "year",
        "run_control": True,
        "gap": 0.001,
        "time_limit_s": 300,
        "accelerate": True,
        "solver": "highs",
    }


def test_run_plan_documents_every_option():
    assert [name for name in asdict(read_options({})) if f"``{name}" not in dp.run_plan.__doc__] == []


@pytest.mark.parametrize(
    ("name", "value", "remedy"),
    [
        ("max_pv_site", 3, "Did you mean 'max_pv_sites'?"),
        ("time_limit", 3, "Did you mean 'time_limit_s'?"),
        ("xyz", 3, "Use one of: method, load_budget"),
        ("method", "arsp", "Did you mean 'arso'?"),
        ("method", None, "Use one of: deterministic"),
        ("budget_scope", "loads", "Did you mean 'load'?"),
        ("charge_modes", ["fixed"], "'fixed'"),
        ("load_budget", -1, "cannot be negative"),
        ("load_budget", None, "finite number"),
        ("pv_budget", 1.5, "whole number"),
        ("max_pv_sites", True, "finite number"),
        ("max_capex", math.nan, "finite number"),
        ("discount_rate_percent", "5", "finite number"),
        ("unserved_price_per_mwh", 0, "above 0"),
        ("curtailment_price_per_mwh", math.inf, "finite number"),
        ("time_limit_s", 0, "above 0"),
        ("gap", 5, "at most 1"),
        ("min_autonomy_percent", 101, "at most 100"),
        ("enforce_ac", "no", "True or False"),
        ("solver", 3, "solver's name"),
    ],
)
def test_a_bad_option_is_named_with_its_remedy(name, value, remedy):
    (problem,) = problems(**{name: value})
    assert name in problem
    assert remedy in problem


def test_options_that_contradict_each_other_are_listed_with_the_rest():
    gap, voltages, autonomy = problems(gap=-1, min_vm_pu=1.05, max_vm_pu=0.95, min_autonomy_percent=20, method="aro")
    assert "gap is -1" in gap
    assert "min_vm_pu (1.05) is above max_vm_pu (0.95)" in voltages
    assert "min_autonomy_percent does not apply to method 'aro'" in autonomy


def test_a_misspelt_method_is_not_taken_for_the_default():
    (problem,) = problems(method="tso", min_autonomy_percent=20)
    assert "Did you mean 'tsso'?" in problem


def test_numpy_values_and_whole_floats_become_plain_ones():
    options = read_options({"load_budget": np.int64(3), "max_pv_sites": 2.0, "enforce_ac": np.False_})
    assert repr((options.load_budget, options.max_pv_sites, options.enforce_ac)) == "(3, 2, False)"


@pytest.mark.parametrize("value", [None, math.inf])
def test_the_time_limit_can_be_lifted(value):
    assert read_options({"time_limit_s": value}).time_limit_s is None
