"""``pp-derplan check``."""

from pathlib import Path

from pp_derplan.cli.console import say
from pp_derplan.errors import InputError
from pp_derplan.study_file.study import checked, load
from pp_derplan.study_file.vary import read_variants


def check_study(path: Path) -> None:
    """Of several variants, all are checked and the first sound one is shown."""
    variants = read_variants(path)
    faulty: dict[str, list[str]] = {}
    shown = False
    for variant in variants:
        try:
            study = checked(load(variant))
        except InputError as error:
            for problem in error.problems:
                faulty.setdefault(problem, []).append(variant.label)
            continue
        if not shown:
            say(f"With {variant.label}:\n{study}" if variant.choices else study)
            shown = True
    if faulty:
        raise InputError(_with_variants(problem, labels, len(variants)) for problem, labels in faulty.items())
    if variants[0].choices:
        say(f"\nAll {len(variants)} variants can be planned: pp-derplan batch {path} --out DIR")
    else:
        say(f"\nThe study can be planned: pp-derplan run {path}")


def _with_variants(problem: str, labels: list[str], n_variants: int) -> str:
    if len(labels) == n_variants:
        return problem
    return f"With {labels[0]}{f' and {len(labels) - 1} more' if len(labels) > 1 else ''}: {problem}"
