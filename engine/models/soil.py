"""A day of water in columns of soil, eight columns at a time. Moisture is a share of volume, and depths are in m.

The downward flux between layers is K - D d(theta)/dz, with Clapp and Hornberger's (1978) K and D for a loam. Each hour
is one implicit step, linear in the change, and moves water only from layer to layer, so the budget closes.
"""

import math

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES, lanes, load, splat, store, where_positive, zero_blocks
from assimilab.engine.core.types import Floats

THICKNESS = (0.1, 0.25, 0.65, 2.0)
LAYERS = len(THICKNESS)
DRIEST, SATURATED = 0.02, 0.45
LOSSES = ("evaporation", "drainage", "runoff")
_EXPONENT = 5.375  # Their b is 5.39; this one needs only square roots.
_CONDUCTIVITY, _SUCTION = 0.3, 0.48  # At saturation, in m a day and in m.
_EVAPORATION, _ROOTS, _WILTING, _UNSTRESSED = 0.003, (0.4, 0.35, 0.2, 0.05), 0.14, 0.30
_STEPS = 24
_SOIL_KELVIN = 290.0


@kernel
def step(states: Floats, rain: Floats) -> None:
    """A state is the layers and then the brightness. `rain` is (row, cell) in m, flat; without any, no time passes."""
    advance(states, rain, np.empty((0, 0, 0)))


@kernel
def advance(states: Floats, rain: Floats, losses: Floats) -> None:
    """Also writes any `losses`, as (row, loss, cell) in m. A cell whose rain is negative is masked."""
    cells, work = states.shape[1] // (LAYERS + 1), lanes(zero_blocks(4, LAYERS))
    for row in range(len(states)):
        for cell in range(0, cells, LANES):
            first = row * states.shape[1] + cell
            if len(rain):
                falling = load(rain, row * cells + cell)
                for layer in range(LAYERS):
                    work[0, layer], work[1, layer] = load(states, first + layer * cells), splat(0.0)
                for _ in range(_STEPS):
                    _hour(work[0], where_positive(falling, falling, 0.0), work[1], work[2:])
                for layer in range(LAYERS):
                    at = first + layer * cells
                    store(states, at, where_positive(0.0 - falling, load(states, at), work[0, layer]))
                for loss in range(losses.shape[1]):
                    store(losses, (row * losses.shape[1] + loss) * cells + cell, work[1, loss])
            store(states, first + LAYERS * cells, brightness(load(states, first)))


@inner_kernel
def brightness(moisture: Floats) -> Floats:
    """In K, of bare smooth soil seen from above: Fresnel's reflection, with the permittivity of Topp et al. (1980)."""
    index = math.sqrt(3.03 + moisture * (9.3 + moisture * (146.0 - 76.7 * moisture)))
    reflected = (index - 1) / (index + 1)
    return _SOIL_KELVIN * (1 - reflected * reflected)  # type: ignore[return-value]


@inner_kernel
def _to_the_b(x: Floats) -> Floats:
    fourth = math.sqrt(math.sqrt(x))
    return (x * x) * (x * x) * x * fourth * math.sqrt(fourth)


@inner_kernel
def _hour(moisture: Floats, rain: Floats, lost: Floats, work: Floats) -> None:
    """The flux out of a layer is f + a (its own change) - d (the change below). Thomas's algorithm solves for both."""
    dt, known, coupled = 1 / _STEPS, work[0], work[1]
    entering, from_above, by_own = rain, splat(0.0), splat(0.0)
    for layer in range(LAYERS):
        own = moisture[layer]
        wetness = own * (1 / SATURATED)
        power = _to_the_b(wetness)
        slope = (_CONDUCTIVITY / SATURATED) * power * power * wetness * wetness  # K / theta
        leaving, diffusion = slope * own, splat(0.0)
        if layer + 1 < LAYERS:
            between = (own + moisture[layer + 1]) * (0.5 / SATURATED)
            scale = 2 * _EXPONENT * _CONDUCTIVITY * _SUCTION / SATURATED / (THICKNESS[layer] + THICKNESS[layer + 1])
            diffusion = scale * _to_the_b(between) * between * between
            leaving += diffusion * (own - moisture[layer + 1])
        response = (2 * _EXPONENT + 3) * slope + diffusion
        ease = (own - _WILTING) * (1 / (_UNSTRESSED - _WILTING))
        drawn = _EVAPORATION * _ROOTS[layer] * where_positive(ease - 1, 1.0, where_positive(ease, ease, 0.0))
        lost[0] += dt * drawn
        # With the layers above solved for, what enters is `entering + from_above - by_own * change`.
        inverse = 1 / (THICKNESS[layer] / dt + response + by_own)
        known[layer], coupled[layer] = (entering + from_above - leaving - drawn) * inverse, diffusion * inverse
        entering, from_above, by_own = leaving, response * known[layer], diffusion - response * coupled[layer]
    lost[1] += dt * (entering + from_above)
    change = splat(0.0)
    for layer in range(LAYERS - 1, -1, -1):
        change = known[layer] + coupled[layer] * change
        new = moisture[layer] + change
        moisture[layer] = where_positive(new - SATURATED, SATURATED, new)
        lost[2] += THICKNESS[layer] * (new - moisture[layer])
