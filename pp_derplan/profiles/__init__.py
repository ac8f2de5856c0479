"""Files and tables in, checked time series out."""

from pp_derplan.profiles.net_check import check_against_net
from pp_derplan.profiles.profiles import Profiles

__all__ = ["Profiles", "check_against_net"]
