"""What ``--plan``, ``--year`` and ``--future`` choose: a saved plan, and one stage of a study with ``[pathway]``."""

from dataclasses import dataclass, replace
from pathlib import Path

from pp_derplan.errors import InputError
from pp_derplan.plan.pathway import Pathway, open_saved, stage_place
from pp_derplan.plan.plan import Plan
from pp_derplan.planning.pathway.results import stage_table
from pp_derplan.planning.pathway.stages import stages_of
from pp_derplan.study_file import StudyFile
from pp_derplan.uncertainty.outlook import under

WITHOUT_STAGES = "[pathway] is left out: these are the loads and the generation without growth. --year takes a stage's."


@dataclass(frozen=True)
class ChosenStage:
    plan_path: Path | None = None
    year: int | None = None
    future: str | None = None

    def of(self, study: StudyFile) -> tuple[StudyFile, Plan | None]:
        """The study under that stage's growth, with the saved file among its inputs; and what stands then."""
        saved = None if self.plan_path is None else open_saved(self.plan_path)
        study = replace(study, files=study.files | ({"--plan": self.plan_path} if self.plan_path else {}))
        if self.year is None:
            if isinstance(saved, Pathway):
                years = ", ".join(map(str, saved.stages.year.unique()))
                raise InputError(f"{self.plan_path} has stages, which begin in {years}. Choose one with --year.")
            if self.future is not None:
                raise InputError("--future chooses among the futures of a stage. Give --year too.")
            return study, saved
        if study.pathway is None:
            raise InputError("--year chooses a stage, and the study has no [pathway]. Add that, or leave --year out.")
        stages = stages_of(study.pathway)
        stage = stages[stage_place(stage_table(stages, 0), self.year, self.future)]
        in_stage = replace(
            study,
            title=f"{study.title} in {stage.label}",
            profiles=stage.outlook.profiles or study.profiles,
            uncertainty=under(stage.outlook, study.uncertainty),
            pathway=None,
        )
        return in_stage, saved.plan(self.year, self.future) if isinstance(saved, Pathway) else saved
