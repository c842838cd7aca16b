"""From a study file or a dict to a validated, frozen `Study`."""

from simstudy.study.design import Scenario, Study
from simstudy.study.loading import StudySource, load_study

__all__ = ["Scenario", "Study", "StudySource", "load_study"]
