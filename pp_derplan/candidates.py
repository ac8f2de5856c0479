"""The first release's place for the functions that add candidates."""

from pp_derplan.resources.pv import create_pv_candidate, create_pv_candidates  # noqa: F401
from pp_derplan.resources.storage import create_storage_candidate, create_storage_candidates  # noqa: F401
