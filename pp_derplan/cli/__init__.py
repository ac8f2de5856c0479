"""The ``pp-derplan`` command."""

from pp_derplan.interrupts import loading

__all__ = ["main"]


def main() -> None:
    with loading():
        from pp_derplan.cli import app

    app.main()
