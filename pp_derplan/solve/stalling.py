"""Tells a gap that is closing from one that has stopped. It counts rounds, not seconds, so that runs repeat."""

import math

#: A gap has closed once it is down to this share of what it was.
_CLOSED_TO = 0.85


class Progress:
    def __init__(self, patience: int) -> None:
        self._patience = self.left = patience
        self._gap = math.inf

    def made(self, gap: float) -> bool:
        """Whether the gap has closed within the last ``patience`` rounds."""
        if gap < _CLOSED_TO * self._gap:
            self._gap, self.left = gap, self._patience
        self.left -= 1
        return self.left >= 0

    def renew(self) -> None:
        """Count the latest round as progress, whatever it did to the gap."""
        self.left = self._patience
