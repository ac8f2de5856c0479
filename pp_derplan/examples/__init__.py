"""A ready study: the IEEE 33-bus feeder with candidates and a year of profiles."""

from pp_derplan.examples.ieee33 import ieee33_net, ieee33_options, ieee33_profiles

__all__ = ["ieee33_net", "ieee33_options", "ieee33_profiles"]
