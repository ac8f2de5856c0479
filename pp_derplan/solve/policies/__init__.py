"""Chooses the policies that ``proof.policy`` checks. Nothing here is a bound."""
