"""The study with as many cycles as the paper, which takes hours, as it ships with the app."""

from functools import cache

from assimilab.engine.files.datasets import shipped
from assimilab.engine.studies.ordering.claims import findings
from assimilab.engine.studies.ordering.protocol import PaperSettings
from assimilab.engine.studies.stored import Stored


@cache
def load() -> Stored:
    return Stored.of("ordering", shipped("ordering.nc"), findings, PaperSettings)
