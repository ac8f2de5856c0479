"""The plan and the design, their file and their words."""
