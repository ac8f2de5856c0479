import json
import re
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

from tests.cli.cli_helpers import CANDIDATES, NET, PLAN, PROFILES, cli, tiny_net, write_study

TWIN = "[[line_upgrades]]\nlines = [0]\nparallel = 2\ncapex_per_km = 80_000\n"


def write_net(places):
    net = tiny_net()
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": place}) for place in places]
    pp.to_json(net, "net.json")


@pytest.mark.long
def test_geojson_is_written_for_longitude_and_latitude_and_refused_aloud_for_metres(plain_report):
    write_net([[7.8, 48.4], [7.81, 48.4], [7.8, 48.41]])
    command = ["run", write_study(), "--out", "out", "--overwrite", "--skip-history"]
    assert "geojson" not in cli(*command).stderr
    (site,) = json.loads(Path("out/plan.geojson").read_text("utf-8"))["features"]
    assert (site["geometry"]["coordinates"], site["properties"]["bus_name"]) == ([7.81, 48.4], "School")
    write_net([[0, 0], [1000, 0], [0, 1000]])
    result = cli(*command)
    assert result.exit_code == 0
    assert "There is no plan.geojson. GeoJSON needs longitude and latitude" in result.stderr
    assert not Path("out/plan.geojson").exists()


@pytest.mark.long
def test_the_other_remedies_are_priced_unless_that_is_skipped_or_interrupted(plain_report, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    study = write_study(NET, PROFILES, CANDIDATES, TWIN, PLAN)
    assert re.search(r"each alone: lines\..*--skip-alternatives\.\n  lines", cli("run", study, "--out", "out").stderr)
    # The twin is of no use, and the PV saves half of 876,000 for 100,000 a year, and half of the 250 W of losses.
    extra = pd.read_csv("out/alternatives.csv", index_col="remedy").extra_cost
    assert extra.to_dict() == pytest.approx({"plan": 0, "lines": 338_109.5, "nothing built": 338_109.5}, abs=1)
    monkeypatch.setattr("pp_derplan.cli.results.price_alternatives", stop)
    for flags in (["--skip-alternatives"], []):
        result = cli("run", study, "--out", "out", "--overwrite", *flags)
        assert (result.exit_code, "Interrupted." in result.stderr) == (0, not flags)
        assert not Path("out/alternatives.csv").exists()
