"""A plan as one HTML page, to hand in."""

from pp_derplan.report.write import write_report

__all__ = ["write_report"]
