"""The plan, its operation, and what can be done with it."""
