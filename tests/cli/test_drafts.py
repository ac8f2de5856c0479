"""No draft folder outlives a run that is stopped, and no other run's draft is touched."""

import os
import signal
from pathlib import Path

import pytest

from pp_derplan.cli.folder import Folder

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="needs POSIX signals"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]


def results():
    return Folder(Path("out"), ("first", "second"), replace=True, remedy="")


def drafts():
    return list(Path().rglob(".pp-derplan-*"))


def ending_of(work):
    """The signal that ends a process which does the work, or 0. A fork saves loading the package again."""
    if not (pid := os.fork()):
        try:
            for number in (signal.SIGTERM, signal.SIGHUP):
                signal.signal(number, signal.SIG_DFL)
            work()
        finally:
            os._exit(0)
    return -os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def stopped_while_writing(number):
    def work():
        with results().filled() as draft:
            (draft / "first").write_text("new")
            signal.raise_signal(number)

    return ending_of(work)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_run_that_is_told_to_terminate_removes_its_draft(name):
    assert stopped_while_writing(signal.Signals[name]) == signal.Signals[name]
    assert not drafts() and not Path("out").exists()


@pytest.mark.parametrize("folder_exists", [False, True])
def test_the_next_run_removes_the_draft_of_one_that_was_killed(folder_exists):
    Path("out" if folder_exists else "other").mkdir()
    assert stopped_while_writing(signal.SIGKILL) == signal.SIGKILL
    assert drafts()
    Path("out").mkdir(exist_ok=True)
    results().require_writable()
    assert not drafts()


def test_the_draft_of_a_run_that_is_still_writing_stays():
    with results().filled() as draft:
        (draft / "first").write_text("new")
        results().require_writable()
    assert [path.name for path in Path("out").iterdir()] == ["first"]


def test_files_that_have_begun_to_move_all_arrive():
    Path("out").mkdir()
    Path("out/first").write_text("earlier")

    def work():
        replace = Path.replace
        Path.replace = lambda *paths: (signal.raise_signal(signal.SIGTERM), replace(*paths))
        with results().filled() as draft:
            for name in ("first", "second"):
                (draft / name).write_text("new")

    assert ending_of(work) == signal.SIGTERM
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {"first": "new", "second": "new"}
