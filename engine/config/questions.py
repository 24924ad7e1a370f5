"""The settings that a question has both on a model and on a user's files."""

from assimilab.engine.core.declaration import number
from assimilab.engine.core.sites import VARIANCE_BOUNDS

GROUPS = number(4, "Groups", "The number of ensembles whose regressions are compared.", bounds=(2, 32), slider=(2, 16))
PICKS = number(1, "Observations to pick", "How many extra observations a mission takes.", bounds=(1, 6), slider=(1, 6))
EXTRA_VARIANCE = number(
    1.0,
    "Extra observation's variance",
    "The error variance of an extra observation.",
    bounds=VARIANCE_BOUNDS,
    slider=(0.01, 10),
    logarithmic=True,
)
