"""Chooses the open points and the new lines that are closed. Each such layout is planned as a net of its own."""
