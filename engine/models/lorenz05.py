"""Model III of Lorenz (2005): long waves with ripples on them. With `model.split_width` of 1 it is his model II."""

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.declaration import number
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.core.variables import Variable
from assimilab.engine.models.equations import Equations, runge_kutta, wrapped
from assimilab.engine.models.kind import (
    FOOTPRINT,
    FORCING,
    NEAR_START,
    NOISE,
    SITES,
    STEPPED,
    Limits,
    ModelKind,
    brief_watching,
    parameter,
    short_tuning,
)

_SPIN_UP_TIME = 10


@kernel
def _running_mean(ring: Floats, width: int) -> Floats:
    """Centred. An even width takes one more value, and halves the two at its ends."""
    half, mean = width // 2, np.empty(len(ring))
    padded, ends, total = wrapped(ring, half), 0.5 * (1 - width % 2), 0.0
    for j in range(2 * half):
        total += padded[j]
    entering = padded[2 * half :]
    for j in range(len(ring)):
        mean[j] = (total + entering[j] - ends * (padded[j] + entering[j])) * (1 / width)
        total += entering[j] - padded[j]
    return mean


@kernel
def _long_waves(z: Floats, reach: int) -> Floats:
    """Lorenz's X: a weighted mean that leaves any quadratic as it is."""
    alpha, beta = (3 * reach**2 + 3) / (2 * reach**3 + 4 * reach), (2 * reach**2 + 1) / (reach**4 + 2 * reach**2)
    padded, x = wrapped(z, reach), np.empty(len(z))
    for j in range(len(z)):
        x[j] = alpha * z[j]
    for away in range(1, reach + 1):
        weight, behind, ahead = (
            (alpha - beta * away) / (1 + (away == reach)),
            padded[reach - away :],
            padded[reach + away :],
        )
        for j in range(len(z)):
            x[j] += weight * (behind[j] + ahead[j])
    return x


@kernel
def _bracket(x: Floats, width: int) -> Floats:
    """[X, X] of width K, which is -<X>(j-2K) <X>(j-K) + <W>(j), where W(j) = <X>(j-K) X(j+K)."""
    farther, ahead = wrapped(_running_mean(x, width), 2 * width), wrapped(x, width)[2 * width :]
    behind, products = farther[width:], np.empty(len(x))
    for j in range(len(x)):
        products[j] = behind[j] * ahead[j]
    found = _running_mean(products, width)
    for j in range(len(x)):
        found[j] -= farther[j] * behind[j]
    return found


@kernel
def _tendency(z: Floats, time: float, parameters: Floats) -> Floats:
    forcing, b, c = parameters[0], parameters[1], parameters[2]
    long = _long_waves(z, int(parameters[4]))
    slope, x, y = _bracket(long, int(parameters[3])), wrapped(long, 2), wrapped(z, 2)
    for j in range(len(y)):
        y[j] -= x[j]
    for j in range(len(z)):
        ripples, carried = y[j + 1] * (y[j + 3] - y[j]), y[j + 1] * x[j + 3] - y[j] * x[j + 1]
        slope[j] += b * b * ripples + c * carried - x[j + 2] - b * y[j + 2] + forcing
    return slope


@kernel
def _step(states: Floats, constants: Floats) -> None:
    runge_kutta(_tendency, states, constants)


def _build(settings: AnySettings, is_truth: bool) -> Equations:
    chosen = settings.model
    return Equations.of(
        settings,
        _step,
        np.full(chosen.size, chosen.forcing / 2),
        tables=[chosen.wave_width, chosen.split_width],
        period=chosen.size,
        spin_up=round(_SPIN_UP_TIME / chosen.step),
        has_like_sites=True,
        freedom=1 / chosen.wave_width,
    )


def _check(settings: AnySettings) -> None:
    chosen = settings.model
    if chosen.size < max(4 * chosen.wave_width, 2 * chosen.split_width):
        raise InputError("model.size must be at least 4 times model.wave_width, and twice model.split_width.")


_RIPPLES = {
    "model.ripple_ratio": parameter(
        10,
        "Ripples' ratio b",
        "They are about this much smaller and faster than the waves.",
        (1, 12),
        1,
        bounds=(0, 1000),
    ),
    "model.ripple_coupling": parameter(2.5, "Ripples' coupling c", "How strongly the waves drive them.", (0, 3), 0.25),
}
MODEL = ModelKind(
    "lorenz05",
    "Lorenz 2005",
    _build,
    settings={
        **SITES,
        **FORCING,
        **STEPPED,
        **NOISE,
        **FOOTPRINT,
        "model.wave_width": number(
            32,
            "Waves' width K",
            "The waves are this much longer than Lorenz-96's.",
            bounds=(1, 10_000),
            restarts=True,
            usual="8:64:8",
        ),
        "model.split_width": number(
            12,
            "Split's width I",
            "A mean over so many sites each way takes out the ripples; 1 leaves none, as in Lorenz's model II.",
            bounds=(1, 1000),
            usual="4:20:4",
            restarts=True,
        ),
        **_RIPPLES,
    },
    variables=lambda settings: (Variable("z", settings.model.size, usual_range=(-12, 18)),),
    parameters=("model.forcing", *_RIPPLES),
    defaults={
        **NEAR_START,
        "members": 12,
        "model.size": 960,
        "model.forcing": 15.0,
        "model.step": 0.002,
        "observations.sites": "every-8",
        "localization.taper": "gaspari-cohn",
        "localization.scale": 60.0,
        "inflation.kind": "prior",
        "inflation.factor": 1.1,
        "lookahead.advection": 5.0,
    },
    question_defaults={
        "impact": {"impact.advection": 10.0},
        "envelope": {"envelope.longest_lead": 6},
        **short_tuning(200, 40, 4),
    },
    units={"localization.scale": {"slider": (10, 200), "step": 10}, "model.forcing": {"slider": (8, 20)}},
    settling=lambda settings: 80,
    check=_check,
    equations=r"""
**The model** is the third of Lorenz (2005). A smoothing splits z into long waves X and ripples Y = z − X, so that one
variable has two scales, as the atmosphere does:

$$\dot z = [X, X]_K + b^2\,[Y, Y]_1 + c\,[Y, X]_1 - X - b\,Y + F$$

The bracket is Lorenz-96's advection, on running means of width K. Lorenz gives the constants; the network of every
eighth site is ours.
""",
    presets={
        "Waves and ripples": {},
        "Model II: waves alone": {"model.split_width": 1, "model.step": 0.025},
        "Instruments drawn at random": {"observations.sites": "every-16", "observations.network": "random"},
        "The wrong R": {"observations.assumed_variance": 0.2},
    },
    limits=Limits(patience=0.03),
    watched_defaults=brief_watching(100, 30),
)
