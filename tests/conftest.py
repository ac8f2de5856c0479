"""What keeps the whole suite quick, and the option that sends HiGHS along other paths."""

import copy
import functools
import gc
import os
import sys
from importlib import import_module
from importlib.util import find_spec

# The tests' matrices are small, and idle BLAS threads would spin on the core of the other pytest worker.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

#: Other packages' functions that take up to seconds to return the same net each time. A copy takes milliseconds.
SLOW_NETS = {
    "pandapower": ["create_empty_network"],
    "pandapower.networks": ["case33bw", "mv_oberrhein", "create_cigre_network_mv", "ieee_european_lv_asymmetric"],
    "simbench": ["get_simbench_net"],
}


def built_once(build):
    template = functools.cache(build)
    return functools.wraps(build)(lambda *args, **keywords: copy.deepcopy(template(*args, **keywords)))


def pytest_addoption(parser):
    parser.addoption("--highs-seed", type=int, help="HiGHS's random_seed; a test that it breaks pins a solver's path")


def seed_highs(seed):
    """Every solver of this process gets it. Another seed stands in for another machine's rounding."""
    highs = import_module("highspy").Highs
    create = highs.__init__

    def seeded(solver):
        create(solver)
        solver.setOptionValue("random_seed", seed)

    highs.__init__ = seeded


def pytest_configure(config):
    if (seed := config.getoption("--highs-seed")) is not None:
        seed_highs(seed)
    for module in map(import_module, filter(find_spec, SLOW_NETS)):
        for name in SLOW_NETS[module.__name__]:
            slow = getattr(module, name)
            quick = built_once(slow)
            # pandapower's own modules have it by name too, and make an empty net for each one that they read.
            for other in [each for key, each in sys.modules.items() if key.startswith(module.__name__)]:
                if vars(other).get(name) is slow:
                    setattr(other, name, quick)


def pytest_collection_finish():
    # The libraries' objects stay to the end, so the collector need not visit them again and again.
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)
