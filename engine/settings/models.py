"""The choice of model, and what follows from it for the other settings."""

from typing import Any

import param

from assimilab.engine.settings.declaration import choice, number, when

RING, PLANE = "lorenz96", "barotropic"
MODEL_NAMES = {RING: "Lorenz-96", PLANE: "Barotropic flow"}
PLANE_SIDE = 64
MODEL_DEFAULTS: dict[str, dict[str, Any]] = {
    PLANE: {
        "members": 16,
        "model.step": 1.0,
        "observations.interval": 6.0,
        "observations.sites": "every-4/every-4",
        "observations.variance": 0.01,
        "localization.scale": 5.0,
        "filter.climate_share": 0.02,
    }
}
"""Where they differ from the declared ones, which are Lorenz-96's."""
_ON_THE_RING = (when("model.kind", RING),)


def with_defaults(model: str, more: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return MODEL_DEFAULTS | {model: MODEL_DEFAULTS[model] | more}


def model_kind(default: str) -> Any:
    return choice(
        default, "Model", "The model that makes the truth and the forecasts.", options=MODEL_NAMES, restarts=True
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
    )
