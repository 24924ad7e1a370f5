"""The fixed covariance B of the variational methods: a share of the model's climate, or a multiple of the identity."""

import numpy as np

from assimilab.engine.core.declaration import number, when
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import AnySettings, Floats, Integers
from assimilab.engine.methods.filter import Background
from assimilab.engine.methods.method import Problem
from assimilab.engine.models.base import Model
from assimilab.engine.models.kind import ModelKind

BACKGROUND_VARIANCE = {
    "filter.background_variance": number(
        0.0,
        "Fixed background variance",
        "If this is above zero, the fixed covariance is this times the identity, and owes nothing to the climate.",
        bounds=(0, 1e12),
        slider=(0, 1),
        step=0.01,
        off=0,
    )
}
STATIC = BACKGROUND_VARIANCE | {
    "filter.climate_share": number(
        0.02,
        "Share of climate covariance",
        "The fixed covariance is the model's climate times this.",
        bounds=(1e-6, 100),
        slider=(0.002, 2),
        logarithmic=True,
        needs=(when("filter.background_variance", 0),),
    )
}
WHY_LOST = "the fixed covariance does not fit the real errors. Raise its share of the climate."
MAX_TABLE = 25_000_000


def static_covariance(settings: AnySettings, model: Model, first: Integers, second: Integers) -> Floats:
    """Between pairs of grid points. A filter with no share of the climate takes all of it."""
    if settings.filter.background_variance:
        return settings.filter.background_variance * (first == second)
    return settings.get("filter.climate_share", 1.0) * model.climate_covariance(first, second)


def static_rows(settings: AnySettings, model: Model, points: Integers) -> Floats:
    """Between these points and all."""
    if (count := len(points) * model.geometry.size) > MAX_TABLE:
        raise InputError(
            f"The fixed covariance of filter.kind = {settings.filter.kind} would be a table of {count:,} numbers; "
            f"the limit is {MAX_TABLE:,}. Use a smaller model.size, or fewer observations."
        )
    return static_covariance(settings, model, *np.broadcast_arrays(points[:, None], np.arange(model.geometry.size)))


def static_covariance_used(problem: Problem, background: Background) -> Floats:
    return static_rows(problem.settings, problem.model, np.array([background.site]))[0]


def lacks_climate(model: ModelKind) -> str:
    """For a filter's `unsuited`."""
    return "" if model.has_climate else f"has no use with {model.name}, which has no fixed covariance"


def check_static(settings: AnySettings) -> None:
    """For a filter's `check`."""
    traits, chosen = settings.filter_traits, settings.observations
    if settings.model_traits.has_dense_climate and not settings.filter.background_variance:
        settings.check_table_size(f"{traits.abbreviation} on a model whose sites are not alike")
    if chosen.footprint > 1:
        settings.check_table_size(f"{traits.abbreviation} with a footprint")
    if chosen.operator != "direct" or settings.assumed_correlation:
        if not settings.model_traits.is_row_of_sites:
            raise InputError(
                f"filter.kind = {traits.name} takes an operator or correlated errors only on a row of sites: "
                "it then needs its covariance as a whole matrix."
            )
        settings.check_table_size(f"{traits.abbreviation} with an operator or correlated errors")
