"""The settings of the soil-moisture model, and of its instruments."""

from typing import Any

import param

from assimilab.engine.settings.declaration import choice, number, unless, when
from assimilab.engine.settings.models import LAND

ON_LAND = when("model.kind", LAND)
_PROFILES = (ON_LAND, unless("land.profiles", 0))


def _number(default: float, label: str, doc: str, **more: Any) -> Any:
    return number(default, label, doc, **{"needs": (ON_LAND,), **more})


class Land(param.Parameterized):
    side = _number(
        32,
        "Cells a side",
        "Each is 10 km wide; a multiple of 4.",
        bounds=(4, 512),
        slider=(16, 64),
        step=16,
        restarts=True,
    )
    water = _number(
        0.06,
        "Share under water",
        "Lakes and sea, which are masked.",
        bounds=(0, 0.95),
        slider=(0, 0.8),
        step=0.02,
        restarts=True,
    )
    rain_error = _number(
        0.5,
        "Error of the rain",
        "The truth and each member multiply the rain by a lognormal field of their own, with this log standard "
        "deviation.",
        bounds=(0, 2),
        slider=(0, 1),
        step=0.1,
    )
    sensor = choice(
        "moisture",
        "The satellite reads",
        "The top layer's moisture, or a brightness temperature, which is not linear in it.",
        options={"moisture": "Surface moisture", "brightness": "Brightness temperature"},
        needs=(ON_LAND,),
    )
    brightness_error = _number(
        10.0,
        "Brightness error",
        "Its standard deviation takes the place of `observations.variance`.",
        bounds=(0.01, 1000),
        slider=(1, 30),
        step=1,
        unit="K",
        needs=(ON_LAND, when("land.sensor", "brightness")),
    )
    profiles = _number(3, "Profiles", "Stations that measure all four layers.", bounds=(0, 500), slider=(0, 20))
    profile_interval = _number(
        15,
        "Days between profiles",
        "They all report on the same days.",
        bounds=(1, 1000),
        slider=(1, 30),
        needs=_PROFILES,
    )
    profile_error = _number(
        0.02, "Profile error", "Its standard deviation, as a share of volume.", bounds=(1e-4, 1), needs=_PROFILES
    )
