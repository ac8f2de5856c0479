"""A plan to hand in: one HTML page, a workbook, GeoJSON, and the critical cases."""

from pp_derplan.report.geojson import write_geojson
from pp_derplan.report.workbook import write_workbook
from pp_derplan.report.write import write_critical_cases, write_report

__all__ = ["write_critical_cases", "write_geojson", "write_report", "write_workbook"]
