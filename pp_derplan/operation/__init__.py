"""A design through given days, within the limits of AC."""
