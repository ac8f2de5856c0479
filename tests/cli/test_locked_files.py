"""Windows neither moves, replaces nor deletes a file that a spreadsheet has open. No result may be lost to that."""

import codecs
import itertools
from pathlib import Path

import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.cli.folder import Folder
from tests.cli.cli_helpers import CANDIDATES, COST, NET, PLAN, PROFILES, cli, write_study

EARLIER = {"first": "earlier", "second": "earlier", "dropped": "earlier", "notes": "mine"}
NEW = {"first": "new", "second": "new", "added": "new"}
#: Three files move out, and three move in.
N_MOVES = 6
BATCH = ("batch", "study.toml", "--out", "out", "--workers", 1)


@pytest.fixture
def refuse(monkeypatch):
    """Makes the file system refuse each change for whose paths the given function is true."""

    def install(is_refused, error=PermissionError(13, "In use")):  # noqa: B008
        def guarded(change):
            def call(*paths, **options):
                if is_refused(*paths):
                    raise error
                return change(*paths, **options)

            return call

        for name in ("replace", "rename", "unlink"):
            monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))

    return install


def touching(locked):
    return lambda *paths: Path(locked).resolve() in [Path(path).resolve() for path in paths]


def texts(folder):
    return {path.name: path.is_file() and path.read_text() for path in Path(folder).iterdir()}


def fill(folder, files):
    Path(folder).mkdir(exist_ok=True)
    for name, text in files.items():
        Path(folder, name).write_text(text)


def overwrite():
    with Folder(Path("out"), ["first", "second", "dropped", "added"], replace=True, remedy="").filled() as draft:
        fill(draft, NEW)


@pytest.mark.parametrize("move", range(N_MOVES))
def test_whichever_move_fails_both_sets_stay_whole(move, refuse):
    fill("out", EARLIER)
    count = itertools.count()
    refuse(lambda *_: next(count) == move)
    with pytest.raises(dp.InputError, match=r"as it was\. The new files are in \S*out-2"):
        overwrite()
    assert (texts("out"), texts("out-2")) == (EARLIER, NEW)


@pytest.mark.parametrize("move", range(N_MOVES))
def test_no_file_is_lost_even_if_nothing_can_be_moved_back(move, refuse):
    fill("out", EARLIER)
    count = itertools.count()
    refuse(lambda *_: next(count) >= move)
    with pytest.raises(dp.InputError, match="incomplete" if move else "as it was"):
        overwrite()
    found = [(path.name, path.read_text()) for path in Path("out").rglob("*") if path.is_file()]
    assert sorted(found) == sorted([*EARLIER.items(), *NEW.items()])


def test_ctrl_c_between_two_moves_leaves_the_earlier_set(refuse):
    fill("out", EARLIER)
    count = itertools.count()
    refuse(lambda *_: next(count) == 4, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        overwrite()
    assert texts("out").items() >= EARLIER.items()


def test_a_folder_that_has_taken_a_results_name_is_not_deleted():
    fill("out", EARLIER)
    fill("out/added", {"notes": "mine"})
    with pytest.raises(dp.InputError, match="added is a folder"):
        overwrite()
    assert (texts("out/added"), texts("out-2")) == ({"notes": "mine"}, NEW)


def test_run_names_the_open_table_and_where_the_new_results_are(refuse, plain_report):
    earlier = {"plan.json": "earlier", "dispatch.csv": "earlier"}
    fill("out", earlier)
    refuse(touching("out/dispatch.csv"))
    result = cli("run", write_study(), "--out", "out", "--overwrite", "--skip-history")
    assert result.exit_code == 2
    assert "dispatch.csv cannot be replaced" in result.stderr
    assert texts("out") == earlier
    plan = dp.Plan.from_json("out-2/plan.json")
    assert plan.cost == pytest.approx(COST)

    refuse(touching("out/plan.json"))
    with pytest.raises(dp.InputError, match=r"the new one is out.plan-2\.json"):
        plan.to_json("out/plan.json")
    assert texts("out") == earlier | {"plan-2.json": Path("out-2/plan.json").read_text()}


@pytest.mark.parametrize(("locked", "status"), [("summary.csv", 2), ("plans/*", 0), ("rows/*", 0)])
def test_a_batch_writes_beside_an_open_file_and_goes_on(locked, status, refuse):
    write_study()
    cli(*BATCH)
    (path,) = Path("out").glob(locked)
    earlier, beside = path.read_bytes(), path.with_stem(f"{path.stem}-2")
    refuse(touching(path))
    write_study(NET, PROFILES.replace("100", "20"), CANDIDATES, PLAN)
    result = cli(*BATCH)
    assert result.exit_code == status
    assert beside.name in result.stderr
    assert path.read_bytes() == earlier
    summary = beside if status else Path("out/summary.csv")
    assert f"The whole table is {summary}." in result.stdout
    assert summary.read_bytes().startswith(codecs.BOM_UTF8 + b"case,")
    # At a price of 20 nothing is built, and 1 MW is bought all year.
    assert dp.Plan.from_json(Path("out/plans", pd.read_csv(summary).plan[0])).cost == pytest.approx(8760 * 20)
