"""The layout that the printouts of a validation and an evaluation share."""

from dataclasses import dataclass
from html import escape

import pandas as pd


@dataclass(frozen=True)
class Summary:
    """All parts are plain text, which ``as_html`` escapes."""

    title: str
    #: What nobody may miss.
    warnings: list[str]
    table: pd.DataFrame
    notes: list[str]

    def as_text(self) -> str:
        lines = [self.title, *(f"WARNING: {warning}" for warning in self.warnings), "", self.table.to_string()]
        return "\n".join([*lines, "", *self.notes]).rstrip()

    def as_html(self) -> str:
        return "".join(
            [
                f"<h4>{escape(self.title)}</h4>",
                *(f'<p style="color:#b00020"><b>Warning:</b> {escape(warning)}</p>' for warning in self.warnings),
                self.table.to_html(escape=True),
                *(f"<p>{escape(note)}</p>" for note in self.notes),
            ]
        )


def energy_text(energy_mwh: float) -> str:
    """Enough digits for a rooftop, and no exponent for a town."""
    return f"{energy_mwh:,.1f}" if abs(energy_mwh) >= 10 else f"{energy_mwh:.3g}"
