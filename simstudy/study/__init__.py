"""From a study file or a dict to a validated, frozen `Study`."""

from simstudy.study.loading import StudySource, load_study
from simstudy.study.study import Scenario, Study

__all__ = ["Scenario", "Study", "StudySource", "load_study"]
