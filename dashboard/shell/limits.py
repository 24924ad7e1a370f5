"""A page is shared and must keep up with the eye, so it takes less than the command line does."""

from functools import cache

from assimilab.engine import InputError, Settings
from assimilab.engine.models import MODELS

LIMITS = {"model.size": 200, "members": 100}
MAX_STEPS_PER_CYCLE = 100
_SITES_OF_A_LARGE_MODEL = 1024
_MOST_PARTICLES, _VALUES_OF_ALL_PARTICLES = 1000, 40_000


def check_size(settings: Settings) -> None:
    size, most = settings.size if settings.model_traits.is_row_of_sites else 0, most_sites(settings.model.kind)
    if size > most:
        what = "model.size must be" if size == settings.model.size else "The values of a state must be"
        raise InputError(f"{what} at most {most:,} in the app; use assimilab run for more.")
    if settings.members > (most := most_members(settings)):
        raise InputError(f"members must be at most {most:,} in the app; use assimilab run for more.")
    if settings.steps_per_cycle > MAX_STEPS_PER_CYCLE:
        raise InputError(f"observations.interval must be at most {MAX_STEPS_PER_CYCLE} times model.step in the app.")
    settings.model_traits.check_watched(settings)


def most_members(settings: Settings) -> int:
    """Members that are only weighed cost little, and many are needed."""
    method, usual = settings.filter_traits.method, LIMITS["members"]
    if method is None or not method.has_weights:
        return usual
    return max(usual, min(_MOST_PARTICLES, _VALUES_OF_ALL_PARTICLES // settings.size))


@cache
def most_sites(model: str) -> int:
    """A built-in model whose published set-up is large has room for that."""
    is_large = model in MODELS and Settings({"model.kind": model}).size > LIMITS["model.size"] // 2
    return _SITES_OF_A_LARGE_MODEL if is_large else LIMITS["model.size"]
