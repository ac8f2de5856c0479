"""A design through given days, checked and corrected in AC."""
