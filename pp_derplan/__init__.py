"""Siting and sizing of PV and batteries in pandapower nets under uncertainty."""
