"""The most memory that a lab takes, in bytes, told from its settings before any is taken.

The factors are measured, and a test holds each estimate above what its lab really takes.
"""

import math

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.sites import site_indices
from assimilab.engine.cycling.hindsight import USUAL_TRAIL_BYTES

_VALUE = 8
_METHODS_CHUNK = 2**23


def _ensemble(settings: Settings) -> int:
    fields = max(1, len(settings.model_traits.fields))
    return _VALUE * settings.members * fields * math.prod(settings.shape)


def cycling_bytes(settings: Settings) -> int:
    tried = max(settings.value("ordering.truth_trials"), settings.value("ordering.forecast_trials"))
    own = settings.model_traits.bytes_needed(settings) + settings.filter_traits.bytes_needed(settings)
    noise = 4 * settings.steps_per_cycle if settings.model.noise else 0
    if (method := settings.filter_traits.method) is not None:
        window = settings.get("window.length", 1)
        own += 8 * window * _ensemble(settings) + _METHODS_CHUNK + (USUAL_TRAIL_BYTES if method.smooth else 0)
    return own + (40 + noise) * _ensemble(settings) + 4 * _VALUE * tried * settings.model.size


def impact_bytes(settings: Settings) -> int:
    """Beyond the cycling: the ensembles that are kept to be judged again, and each observation's impact everywhere."""
    return 8 * min(400 * _ensemble(settings), _VALUE * 2**21)


def training_bytes(settings: Settings, leads: int) -> int:
    """Beyond the cycling: the sums for each lead, observation and point, and every group's forecasts."""
    observations = len(site_indices("observations.sites", settings.observations.sites, settings.site_shape))
    table = _VALUE * leads * observations * settings.size
    return 20 * table + 3 * leads * settings["envelope.groups"] * _ensemble(settings)
