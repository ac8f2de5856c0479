"""A study as one Pyomo model, for users to solve, change or write to a file."""
