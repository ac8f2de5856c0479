"""Prints the oldest versions that setup.cfg allows, as requirements for pip: ``floors.py [EXTRA ...]``."""

import configparser
import re
import sys
from collections.abc import Iterable
from pathlib import Path

_WITH_FLOOR = re.compile(r"(?P<name>[\w.\[\]-]+)>=(?P<floor>[\d.]+)(,<[\d.]+)?")


def floors(setup_cfg: Path, extras: Iterable[str]) -> list[str]:
    """An extra's floor takes the place of the package's own."""
    config = configparser.ConfigParser()
    config.read(setup_cfg, encoding="utf-8")
    lists = [config["options"]["install_requires"], *(config["options.extras_require"][extra] for extra in extras)]
    pins = {}
    for requirement in filter(None, "\n".join(lists).splitlines()):
        if not (parts := _WITH_FLOOR.fullmatch(requirement)):
            raise SystemExit(f"{setup_cfg}: {requirement!r} has no floor to test. Write it as name>=version.")
        pins[parts["name"]] = f"{parts['name']}=={parts['floor']}"
    return list(pins.values())


if __name__ == "__main__":
    print("\n".join(floors(Path(__file__).parents[1] / "setup.cfg", sys.argv[1:])))
