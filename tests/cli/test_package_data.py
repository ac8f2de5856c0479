import configparser
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_every_file_that_demo_and_init_read_goes_into_the_wheel():
    """An editable install finds these files whether or not they are declared."""
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    packages = [path.parent for path in (ROOT / "pp_derplan").rglob("__init__.py")]
    declared = {
        path
        for name, patterns in config["options.package_data"].items()
        for package in (packages if name == "*" else [ROOT.joinpath(*name.split("."))])
        for pattern in patterns.split(",")
        for path in package.glob(pattern.strip())
    }
    files = {path for path in (ROOT / "pp_derplan").rglob("[!.]*.*") if path.suffix not in (".py", ".pyc")}
    assert ROOT / "pp_derplan/cli/templates/ieee33.toml" in files
    assert files <= declared
