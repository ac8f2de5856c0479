"""What the reader understood, gathered on the way to be told to the user."""

from dataclasses import dataclass, field


@dataclass
class Findings:
    """``facts`` go into the summary. ``warnings`` do too, and are also raised once the file has been read."""

    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def tell(self, fact: str) -> None:
        if fact not in self.facts:
            self.facts.append(fact)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)
