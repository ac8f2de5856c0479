"""Upper bounds on the worst-case operating cost of a design."""
