"""The script that tells CI the oldest versions to install."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
floors = runpy.run_path(str(ROOT / ".ci" / "floors.py"))["floors"]


def test_floors_become_pins_and_an_extra_raises_its_own(tmp_path):
    path = tmp_path / "setup.cfg"
    path.write_text(
        "[options]\ninstall_requires =\n a>=1.2,<2\n b>=3\n"
        "[options.extras_require]\nmore =\n b>=3.1\n c[d]>=4\nloose =\n e\n"
    )
    assert floors(path, []) == ["a==1.2", "b==3"]
    assert floors(path, ["more"]) == ["a==1.2", "b==3.1", "c[d]==4"]
    with pytest.raises(SystemExit, match="'e' has no floor"):
        floors(path, ["loose"])


def test_all_that_users_install_has_a_floor_and_loky_gets_its_psutil():
    assert "psutil" in [pin.partition("==")[0] for pin in floors(ROOT / "setup.cfg", [])]
    assert floors(ROOT / "setup.cfg", ["simbench", "dask", "scip"])


def test_the_tests_that_run_at_the_floors_exist():
    named = re.findall(r"(tests/\S+\.py)(?:::(\w+))?", (ROOT / ".ci" / "run-floors").read_text(encoding="utf-8"))
    assert named
    for path, name in named:
        assert f"\ndef {name}(" in (ROOT / path).read_text(encoding="utf-8") if name else (ROOT / path).is_file()
