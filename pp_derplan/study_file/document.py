"""A study file's text, parsed, with its format version checked."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pp_derplan.errors import InputError, naming
from pp_derplan.profiles.reading.source import read_bytes
from pp_derplan.study_file.sources import as_text

FORMAT_VERSION = 1
#: Slips in a line that the parser refuses, each with its remedy.
_SLIPS = {
    r"\\": "Write / between folders.",
    r"[“”„‘’]": 'Use straight quotes (").',
    r"[\u00a0\u200b\u202f\u3000]": "The line has an invisible character. Type its spaces again.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*-?\d+[, ]\d": "Write numbers as 2.5 and 900_000, and lists in [brackets].",
    r"=\s*(?!true|false|inf)[^\W\d]": "Put text in quotes.",
}


def read_document(path: Path) -> dict[str, Any]:
    with naming(path):
        if path.is_dir():
            raise InputError(f"This is a folder. Give the study file in it, such as {path / 'study.toml'}.")
        text = as_text(read_bytes(path), path)
        document = _parsed(re.sub(r"\r+\n?", "\n", text.rstrip("\x00\x1a")))
        _check_version(document.get("format_version"))
    return document


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        remedy = next((remedy for slip, remedy in _SLIPS.items() if re.search(slip, line)), "Correct it.")
        quoted = f" in {line[:100]!r}" if line else ""
        raise InputError(f"This is not valid TOML: {error}{quoted}. {remedy}") from None


def _check_version(version: object) -> None:
    if type(version) is not int or version < 1:
        found = "is missing" if version is None else f"is {version!r}"
        raise InputError(f"format_version {found}. Make format_version = {FORMAT_VERSION} the file's first line.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"format_version is {version}, and this pp_derplan reads up to {FORMAT_VERSION}. Upgrade pp_derplan."
        )
