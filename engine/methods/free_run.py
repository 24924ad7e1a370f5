"""No filter: the members run on without observations."""

from assimilab.engine.methods.blocks import unchanged
from assimilab.engine.methods.filter import Filter

FILTER = Filter(
    "none",
    "None: a free run",
    "Free run",
    kernel=unchanged,
    tune={},
    is_localized=False,
    has_ensemble_gain=False,
    uses_observations=False,
)
