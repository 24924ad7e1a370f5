"""No filter: the members run on without observations."""

from assimilab.engine.methods.blocks import unchanged
from assimilab.engine.methods.filter import BASELINES, FIXED_SPREAD, Filter

FILTER = Filter(
    "none",
    "None: a free run",
    "Free run",
    kernel=unchanged,
    tune={},
    uses_observations=False,
    summary="The members run on, and no observation is used.",
    family=BASELINES,
    **FIXED_SPREAD,
)
