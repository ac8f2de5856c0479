"""A batch's folder: ``plans/`` and ``rows/`` with a file for each finished case, and ``summary.csv``."""

import hashlib
import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from pp_derplan.batch.rows import UPGRADE_TOTALS, PlanRef
from pp_derplan.errors import InputError, warn
from pp_derplan.files import NotReplaced, as_text, write_atomically
from pp_derplan.plan.pathway import Pathway
from pp_derplan.plan.plan import Plan

_FORMAT_VERSION = 1
#: Keeps a path within the 260 characters that Windows allows.
_MAX_STEM = 60


class Store:
    def __init__(self, out: str | os.PathLike[str]) -> None:
        try:
            self._folder = Path(out).absolute()
            for part in ("plans", "rows"):
                (self._folder / part).mkdir(parents=True, exist_ok=True)
        except (OSError, TypeError) as error:
            raise InputError(f"Cannot use {out!r} for the results ({error}). Give a writable folder.") from error

    def finished_row(self, name: str, digest: str) -> dict[str, Any] | None:
        """The row of a case that was planned from these very inputs, if its files are whole."""
        row_path, plan_path = self._paths(name)
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(row_path.read_bytes())
            if saved["identity"] == _identity(name, digest, plan_path):
                # A row that was stored without these is of a plan without upgrades.
                return {**dict.fromkeys(UPGRADE_TOTALS, 0), **saved["row"], "plan": PlanRef(plan_path)}
        return None

    def save(self, name: str, digest: str, plan: Plan | Pathway, row: dict[str, Any]) -> PlanRef:
        """The row comes last and holds the plan's own digest, so a stop between the two leaves the case to be done."""
        row_path, plan_path = self._paths(name)
        try:
            plan.to_json(plan_path)
        except NotReplaced as refusal:
            return PlanRef(_kept(refusal))
        try:
            write_atomically(row_path, json.dumps({"identity": _identity(name, digest, plan_path), "row": row}))
        except NotReplaced as refusal:
            _kept(refusal)
        return PlanRef(plan_path)

    def in_currency(self, name: str, digest: str, row: dict[str, Any], currency: str | None) -> dict[str, Any]:
        """A finished row, saved again with its plan if the case now names another currency."""
        if row.get("currency") == currency:
            return row
        plan = row["plan"].load()
        for each in plan.plans if isinstance(plan, Pathway) else [plan]:
            each.options["currency"] = currency
        figures = {key: value for key, value in row.items() if key != "plan"} | {"currency": currency}
        return figures | {"plan": self.save(name, digest, plan, figures)}

    def save_summary(self, table: pd.DataFrame) -> Path:
        """With the byte-order mark by which Excel knows UTF-8. Returns the file that took the table."""
        path = self._folder / "summary.csv"
        cells = table.reset_index().astype(object).map(as_text)
        try:
            write_atomically(path, cells.to_csv(index=False).encode("utf-8-sig"))
        except NotReplaced as refusal:
            return _kept(refusal)
        return path

    def _paths(self, name: str) -> tuple[Path, Path]:
        return self._folder / "rows" / file_name(name), self._folder / "plans" / file_name(name)


def file_name(name: str) -> str:
    """Readable, and safe on any file system. The suffix keeps apart names that differ only in case or in signs."""
    stem = re.sub(r"[^A-Za-z0-9]+", "-", name)[:_MAX_STEM].strip("-") or "case"
    return f"{stem}-{hashlib.sha256(ascii(name).encode()).hexdigest()[:12]}.json"


def _kept(refusal: NotReplaced) -> Path:
    """One file that is open elsewhere must not end the batch."""
    warn(str(refusal))
    return refusal.kept


def _identity(name: str, digest: str, plan_path: Path) -> dict[str, Any]:
    plan_digest = hashlib.sha256(plan_path.read_bytes()).hexdigest()
    return {"format_version": _FORMAT_VERSION, "name": name, "input_sha256": digest, "plan_sha256": plan_digest}
