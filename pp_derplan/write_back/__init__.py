"""A plan and its operation, written into the net."""
