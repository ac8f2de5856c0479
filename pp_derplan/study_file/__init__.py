"""A whole study from one TOML file."""

from pp_derplan.study_file.study import StudyFile, read_study

__all__ = ["StudyFile", "read_study"]
