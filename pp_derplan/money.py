"""Amounts as they are shown, in the currency that a study may name."""

import math


def money(amount: float, currency: str | None) -> str:
    """In whole units."""
    return f"{amount:z,.0f}" + (f" {currency}" if currency and math.isfinite(amount) else "")


def money_label(label: str, currency: str | None) -> str:
    """The heading of a row or a column of amounts."""
    return f"{label}, {currency}" if currency else label
