"""The choice of model, and what follows from it for the other settings."""

from typing import Any

import param

from assimilab.engine.settings.declaration import choice, number, unless, when
from assimilab.engine.settings.own_model import OwnModel

RING, PLANE, GLOBE, LAND = "lorenz96", "barotropic", "two-layer", "land"
BUTTERFLY = "lorenz63"
OWN = "own"
"""Stands for any user's own model, among the defaults."""
MODEL_NAMES = {
    RING: "Lorenz-96",
    BUTTERFLY: "Lorenz-63",
    PLANE: "Barotropic flow",
    GLOBE: "Two layers on the globe",
    LAND: "Soil moisture",
}
PLANE_SIDE = 64
GLOBE_ROWS, GLOBE_STEP_HOURS = {21: 32, 31: 48}, {21: 1.0, 31: 2 / 3}
"""By truncation."""
GLOBE_SITES = 362
GLOBE_VARIABLES = {
    "height": "Interface height",
    "h1": "Lower thickness",
    "h2": "Upper thickness",
    "u1": "Lower eastward wind",
    "v1": "Lower northward wind",
    "u2": "Upper eastward wind",
    "v2": "Upper northward wind",
}
MODEL_DEFAULTS: dict[str, dict[str, Any]] = {
    BUTTERFLY: {  # The experiment of Sakov et al. (2012).
        "members": 10,
        "model.size": 3,
        "observations.interval": 0.25,
        "observations.variance": 2.0,
        "filter.kind": "etkf",
        "filter.rotate": True,
        "localization.taper": "none",
        "inflation.kind": "posterior",
        "inflation.factor": 1.0404,
        "ordering.window_start": 1,
        "ordering.window_length": 1,
        "lookahead.lead": 1,
        "lookahead.advection": 0.0,
    },
    OWN: {"members": 20, "lookahead.advection": 0.0},
    PLANE: {
        "members": 16,
        "model.step": 1.0,
        "observations.interval": 6.0,
        "observations.sites": "every-4/every-4",
        "observations.variance": 0.01,
        "localization.scale": 5.0,
        "filter.climate_share": 0.02,
    },
    GLOBE: {
        "members": 16,
        "observations.interval": 24.0,
        "observations.variance": 250.0**2,
        "observations.bias": 250.0,
        "filter.kind": "letkf",
        "localization.taper": "gaspari-cohn",
        "localization.scale": 2191.0,  # Zero from 8,000 km on.
        "inflation.kind": "prior",
        "inflation.factor": 1.1,
        "ordering.window_start": 1,
        "ordering.window_length": 1,
        "lookahead.lead": 1,
        "lookahead.advection": 15.0,
    },
    LAND: {
        "members": 12,
        "observations.interval": 24.0,
        "observations.sites": "every-2/every-2",
        "observations.variance": 0.0016,
        "observations.bias": 0.04,
        "filter.kind": "letkf",
        "localization.scale": 30.0,
        "inflation.kind": "prior",
        "inflation.factor": 1.2,
        "inflation.observed_only": True,
    },
}
"""Where they differ from the declared ones, which are Lorenz-96's."""
_ON_THE_RING = (when("model.kind", RING),)


def is_row_of_sites(model: str) -> bool:
    """Whether a state is one value at each of `model.size` sites."""
    return model in (RING, BUTTERFLY) or isinstance(model, OwnModel)


def with_defaults(*more: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    return {
        model: {key: value for each in (MODEL_DEFAULTS, *more) for key, value in each.get(model, {}).items()}
        for model in MODEL_DEFAULTS
    }


def model_kind(default: str) -> Any:
    return choice(
        default,
        "Model",
        "The model that makes the truth and the forecasts.",
        options=MODEL_NAMES,
        restarts=True,
        adopt=OwnModel.adopt,
    )


class Model(param.Parameterized):
    kind = model_kind(RING)
    size = number(
        40, "Sites", "The number of sites on the ring.", bounds=(4, 1_000_000), restarts=True, needs=_ON_THE_RING
    )
    forcing = number(
        8.0,
        "Forcing",
        "The truth's forcing F; the flow is chaotic from about 5.",
        bounds=(-100, 100),
        slider=(0, 16),
        step=0.5,
        needs=_ON_THE_RING,
    )
    forcing_error = number(
        0.0,
        "Forcing error",
        "Model error: this is added to the ensemble's forcing, not to the truth's.",
        bounds=(-100, 100),
        slider=(-4, 4),
        step=0.1,
        off=0,
        needs=_ON_THE_RING,
    )
    step = number(
        0.01,
        "Time step",
        "The Runge-Kutta step; it must divide the time between observations.",
        bounds=(1e-5, 1),
        step=0.005,
        unit="time units",
        needs=(unless("model.kind", GLOBE, LAND),),
    )
    truncation = number(
        31,
        "Truncation",
        "The highest degree of the spherical harmonics: 31, as in Gasperoni and Wang (2015), or 21, which is quicker.",
        bounds=(21, 31),
        slider=(21, 31),
        step=10,
        restarts=True,
        needs=(when("model.kind", GLOBE),),
    )
