"""The most memory that a lab takes, in bytes, told from its settings before any is taken.

The factors are measured, and a test holds each estimate above what its lab really takes.
"""

import math

import numpy as np

from assimilab.engine.config.settings import Settings
from assimilab.engine.cycling.checkup import LIVE_BYTES
from assimilab.engine.cycling.envelopes.copies import sums_shape
from assimilab.engine.cycling.experiment import setup_of
from assimilab.engine.cycling.hindsight import USUAL_TRAIL_BYTES
from assimilab.engine.labs.live_cycle import AVERAGED, SHOWN
from assimilab.engine.labs.targeting_settings import LEADS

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


def watching_bytes(settings: Settings) -> int:
    """Beyond the cycling: a row's fields through time, the ranks and the innovations, with a copy of each."""
    fields = 3 * SHOWN * settings.size * settings.model_traits.is_row_of_sites
    return 2 * _VALUE * (fields + AVERAGED * (settings.members + 1)) + LIVE_BYTES


def targeting_bytes(settings: Settings) -> int:
    """Beyond the cycling: the forecasts at every lead, and their perturbations."""
    return 3 * len(LEADS) * _ensemble(settings)


def impact_bytes(settings: Settings) -> int:
    """Beyond the cycling: the ensembles that are kept to be judged again, and each observation's impact everywhere."""
    return 8 * min(400 * _ensemble(settings), _VALUE * 2**21)


def training_bytes(settings: Settings, leads: int, scoring: bool) -> int:
    """Beyond the cycling: the sums, one field's table by lead, observation and point, and every group's forecasts."""
    setup = setup_of(settings.plain({"localization.taper": settings.static_taper}))
    sums = math.prod(sums_shape(setup, leads, settings["envelope.pool"])) * np.dtype(setup.model.precision).itemsize
    table = _VALUE * leads * len(setup.network) * settings.size
    return max(6 * sums, (20 if scoring else 7) * table) + 3 * leads * settings["envelope.groups"] * _ensemble(settings)
