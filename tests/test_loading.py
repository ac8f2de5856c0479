"""The package loads on first use, so these tests need interpreters of their own."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SLOW_TO_LOAD = {"pandapower", "pandas", "numpy", "scipy", "pyomo", "highspy", "matplotlib"}
COMMAND = "import runpy; runpy.run_module('pp_derplan', run_name='__main__')"

HELP = f"""
import json, sys
statuses = []
for line in ["--help", "--version", "demo -h", "init -h", "check -h", "run -h", "batch -h", "run"]:
    sys.argv[1:] = line.split()
    try:
        {COMMAND}
    except SystemExit as leaving:
        statuses.append(leaving.code)
print(json.dumps([statuses, list(sys.modules)]))
"""

#: Ctrl-C comes while a library loads that swallows every exception, as some do.
INTERRUPTED = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
library = sys.argv.pop(1)

class Finder:
    def find_spec(self, name, *_):
        if name == library:
            try:
                signal.raise_signal(signal.SIGINT)
            except BaseException:
                pass

sys.meta_path.insert(0, Finder())
{COMMAND}
"""

FIRST_USES = """
import importlib, pickle, pkgutil, sys

def fresh():
    for name in [name for name in sys.modules if name.partition(".")[0] == "pp_derplan"]:
        del sys.modules[name]
    return importlib.import_module("pp_derplan")

assert {"run_plan", "examples", "plotting", "errors", "plan"} <= set(dir(fresh()))
assert fresh().plan.plan.Plan.__name__ == "Plan"
assert fresh().cli.app.main and fresh().examples.ieee33_net and not hasattr(fresh(), "run_plam")
assert "pp_derplan.plotting" not in sys.modules
stored = pickle.dumps(fresh().InputError("bad"))
dp = fresh()
assert type(pickle.loads(stored)) is dp.InputError
fresh()
from pp_derplan import *
assert plotting.plot_feeder and write_report and read_study and examples
# A worker that unpickles a job may enter anywhere.
for module in list(pkgutil.iter_modules(dp.__path__, "pp_derplan.")):
    fresh()
    importlib.import_module(module.name)
"""


def python(code, *arguments):
    return subprocess.run([sys.executable, "-c", code, *arguments], cwd=ROOT, capture_output=True, text=True)


def test_help_version_and_usage_errors_load_no_slow_library():
    statuses, modules = json.loads(python(HELP).stdout.splitlines()[-1])
    assert statuses == [0] * 7 + [2]
    assert not SLOW_TO_LOAD & set(modules)


@pytest.mark.parametrize(
    ("library", "line"),
    [
        ("typer", "--help"),
        *(("pandapower", line) for line in ("demo", "init {}", "check {}", "run {}", "batch {} --out {}")),
    ],
)
def test_ctrl_c_during_the_imports_is_one_word(library, line, tmp_path):
    done = python(INTERRUPTED, library, *(word.format(tmp_path) for word in line.split()))
    assert (done.returncode, done.stderr) == (128 + signal.SIGINT, "Interrupted.\n")


@pytest.mark.long
def test_every_way_into_the_package_works_as_the_first():
    done = python(FIRST_USES)
    assert done.returncode == 0, done.stderr
