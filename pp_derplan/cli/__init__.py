"""The ``pp-derplan`` command."""

from pp_derplan.cli.app import main

__all__ = ["main"]
