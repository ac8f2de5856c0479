"""A CSV or Excel file as its provider wrote it in, a regular time series out."""

from pp_derplan.profiles.reading.reader import read_profile

__all__ = ["read_profile"]
