import pandapower as pp
import pytest

import pp_derplan as dp
from pp_derplan.resources.flexible import read_flexible_loads
from tests.cli.cli_helpers import CANDIDATES, NET, PROFILES, problems_of, tiny_net, write_series, write_study
from tests.study_file.test_study_nets import to_excel

CHARGERS = '[[new_loads]]\nname = "Chargers"\nbuses = ["School", "Farm"]\ncount = [10, 20]\nfile = "charger.csv"\n'


def test_a_name_makes_all_its_new_loads_flexible():
    write_series("charger.csv", {"Power (kW)": [0, 0, 0, 10]})
    flexible = '[[flexible_loads]]\nloads = "Chargers"\nmax_delay_hours = 6\nshare_percent = 80\nmax_p_mw = [1, 2]\n'
    study = dp.read_study(write_study(NET, PROFILES, CANDIDATES, flexible, CHARGERS))
    assert study.net.flexible_load[["load", "share_percent", "max_p_mw"]].values.tolist() == [[1, 80, 1], [2, 80, 2]]
    assert "Of load 1, 2, 80 % may wait for up to 6 h." in repr(study)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("loads = [0]", "max_delay_hours is missing"),
        ("loads = ['Schol']\nmax_delay_hours = 6", "Did you mean 'School'?"),
        ("loads = 'all'\nmax_delay_hours = 6\nshare_percent = 120", "load 0: share_percent is 120"),
        ("loads = [0, 'School']\nmax_delay_hours = 6", "] load 0: one load has several rows"),
    ],
)
def test_a_bad_flexible_load_is_named_by_its_place(keys, words):
    (problem,) = problems_of(NET, PROFILES, CANDIDATES, f"[[flexible_loads]]\n{keys}")
    assert problem.startswith("[flexible_loads] ") and words in problem


@pytest.mark.parametrize(("name", "save"), [("own.json", pp.to_json), ("own.xlsx", to_excel)])
def test_a_saved_net_keeps_its_flexible_loads(name, save):
    net = tiny_net()
    dp.create_flexible_loads(net, [0, 0], max_delay_hours=[6, 12], share_percent=50, in_service=[False, True])
    save(net, name)
    study = dp.read_study(write_study(NET.replace("net.json", name), PROFILES, CANDIDATES))
    rows = read_flexible_loads(study.net)
    assert rows[["load", "max_delay_hours", "share_percent"]].values.tolist() == [[0, 12, 50]]
    assert rows.max_p_mw.isna().all()
