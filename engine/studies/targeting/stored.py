"""The study on hundreds of seeds, as it ships with the app."""

from functools import cache

from assimilab.engine.files.datasets import shipped
from assimilab.engine.studies.stored import Stored
from assimilab.engine.studies.targeting.claims import findings
from assimilab.engine.studies.targeting.protocol import PaperSettings


@cache
def load() -> Stored:
    return Stored.of("targeting", shipped("targeting.nc"), findings, PaperSettings)
