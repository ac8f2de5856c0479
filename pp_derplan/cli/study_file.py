"""The first release's place for ``pp_derplan.study_file``."""

from pp_derplan.study_file import *  # noqa: F403
