"""The first release's name for ``comparisons``."""

from pp_derplan.comparisons import *  # noqa: F403
