"""What the results of a pathway rest on: the evidence of a plan, for each of its stages."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.assessment.stage_checks import StageCheck, check_stages
from pp_derplan.assessment.stress import StressTest
from pp_derplan.assessment.validation import Validation
from pp_derplan.errors import Problems
from pp_derplan.notes import noting
from pp_derplan.plan.pathway import Pathway
from pp_derplan.plan.pathway_words import PlannedStage
from pp_derplan.plan.plan import Plan, builds_nothing
from pp_derplan.profiles import Profiles
from pp_derplan.report import measures
from pp_derplan.report.evidence import Evidence, costs_of, gather, priced
from pp_derplan.report.wording import listed, money_text

#: How the notes of a stage's plan begin that a pathway's results have no need of.
_SAID_ELSEWHERE = ("This is what stands in the stage", "Growth differs by load", "Existing generation has grown")
#: In characters, of a future's name in a file's.
_LONGEST_NAME = 40


@dataclass(frozen=True)
class PathwayEvidence:
    net: pandapowerNet
    pathway: Pathway
    checks: list[StageCheck]
    #: What was left out, guessed or doubted while the stages were checked.
    doubts: list[str]
    #: As ``price_alternatives`` returns them for the ``dearest`` stage.
    alternatives: pd.DataFrame | None = None

    @property
    def stages(self) -> list[PlannedStage]:
        return [check.stage for check in self.checks]

    @property
    def first_plan(self) -> Plan:
        """Its options are those of all stages."""
        return self.pathway.plans[0]

    @cached_property
    def by_stage(self) -> list[Evidence]:
        found, priced_one = [], dearest(self.checks)
        for check in self.checks:
            plan, others = check.stage.plan, self.alternatives if check is priced_one else None
            costs = costs_of(self.net, plan, check.evaluation)
            found.append(Evidence(self.net, plan, [check.validation], check.evaluation, costs, None, others, None, []))
        return found

    @property
    def by_folder(self) -> dict[str, Evidence]:
        return dict(zip(file_stems((stage.year, stage.future) for stage in self.stages), self.by_stage, strict=True))

    @cached_property
    def measures(self) -> list[pd.DataFrame]:
        """By stage, what is done at its start."""
        found, standing = [], dict[str | None, Plan]()
        for stage in self.stages:
            found.append(measures.of_stage(self.net, stage, standing.get(stage.future, standing.get(None))))
            standing[stage.future] = stage.plan
        return found

    @property
    def savings(self) -> list[float]:
        """By stage: the money that a year saves against building nothing, after the annuities."""
        return [own.comparison.money_savings for own in self.by_stage]

    @property
    def net_present_value(self) -> float:
        return float(self.pathway.stages.weight.to_numpy() @ self.savings)

    @property
    def notes(self) -> list[str]:
        """One that only some stages have says which."""
        labels = dict[str, list[str]]()
        for stage in self.stages:
            for note in dict.fromkeys(stage.plan.notes):
                labels.setdefault(note, []).append(stage.label)
        own = [
            note if len(where) == len(self.stages) else f"{listed(where)}: {note}"
            for note, where in labels.items()
            if not note.startswith(_SAID_ELSEWHERE)
        ]
        return [*self.pathway.notes, *own, *(note for note in self.doubts if note not in labels)]

    def money(self, value: float) -> str:
        return money_text(value, self.first_plan)


def dearest(checks: list[StageCheck]) -> StageCheck | None:
    """The stage in which most stands, of those that build and have a history. Other remedies are priced for it."""
    able = [check for check in checks if check.evaluation is not None and not builds_nothing(check.stage.plan)]
    return max(able, key=lambda check: check.stage.plan.capex, default=None)


def file_stems(stages: Iterable[tuple[int, str | None]]) -> list[str]:
    """A future's name is the user's text. Names that a file system could not tell apart get a number."""
    stems: list[str] = []
    for year, future in stages:
        stem = f"{year}" + ("" if future is None else "-" + re.sub(r"\W", "_", future)[:_LONGEST_NAME])
        stems.append(f"{stem}-{len(stems)}" if stem.casefold() in map(str.casefold, stems) else stem)
    return stems


def gather_any(
    net: pandapowerNet,
    plan: Plan | Pathway,
    profiles: Profiles | None,
    validation: Validation | None,
    evaluation: Evaluation | None,
    stress: StressTest | bool,
    alternatives: pd.DataFrame | bool,
    controls: pd.DataFrame | bool,
) -> Evidence | PathwayEvidence:
    """For the arguments of ``write_report``."""
    if not isinstance(plan, Pathway):
        return gather(net, plan, profiles, validation, evaluation, stress, alternatives, controls)
    results = {"validation": validation, "evaluation": evaluation, "stress": stress}
    problems = Problems(
        f"{name} is of one plan, and this is a pathway. Leave it out, or report on pathway.plan(year)."
        for name, given in {**results, "alternatives": alternatives, "controls": controls}.items()
        if not isinstance(given, bool | None)
    )
    if not isinstance(profiles, Profiles | None):
        problems.append(f"profiles is a {type(profiles).__name__}. Give the history as Profiles.")
    problems.raise_if_any()
    with noting() as doubts:
        checks, others = check_stages(net, plan, profiles), None
        if alternatives and (check := dearest(checks)) and check.evaluation:
            others = priced(net, check.stage.plan, check.evaluation)
    return PathwayEvidence(net, plan, checks, doubts, others if isinstance(others, pd.DataFrame) else None)
