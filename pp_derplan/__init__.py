"""Plans PV, batteries, cables and transformers in pandapower nets, at least cost and under uncertainty."""

# Nothing is loaded before its first use: that takes seconds, and the command's help needs none of it.

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pp_derplan._api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        # Tools probe modules for names such as __wrapped__, which is no reason to load anything.
        if name == "__all__" or not name.startswith("_"):
            api = import_module("pp_derplan._api")
            if name == "__all__" or name in api.__all__:
                globals()[name] = getattr(api, name)
        # Loading has also bound the subpackages here.
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*import_module("pp_derplan._api").__all__, *globals()})
