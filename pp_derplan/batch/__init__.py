"""Many plans at once, on the local cores or on a Dask cluster."""

from pp_derplan.batch.case import Case
from pp_derplan.batch.run import run_plans

__all__ = ["Case", "run_plans"]
