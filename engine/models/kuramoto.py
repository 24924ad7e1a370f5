"""The Kuramoto-Sivashinsky equation, u_t = -u u_x - u_xx - nu u_xxxx, by ETDRK4 (Cox and Matthews 2002).

Every operation on the waves keeps a real field real. So two members ride in one complex series, as its two parts.
"""

import math

import numpy as np

from assimilab.engine.compiled import split_fourier
from assimilab.engine.compiled.fourier import WIDTH, get, put
from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES, lanes, load, splat, store, zero_blocks
from assimilab.engine.compiled.split_fourier import SHORTEST, FourierTables, inverse_split_fft, split_fft, tables_in
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.core.variables import Variable
from assimilab.engine.models.dynamics import PARAMETERS, STEPS, TIME_STEP
from assimilab.engine.models.equations import Equations
from assimilab.engine.models.kind import (
    FOOTPRINT,
    NEAR_START,
    NOISE,
    SITES,
    STEPPED,
    Limits,
    ModelKind,
    parameter,
    short_tuning,
)

SPACING = 32 * math.pi / 128
"""Between sites. More sites make a longer ring."""
_SPIN_UP_TIME = 150
_WHOLE, _HALF, _STAGE, _FIRST, _MIDDLE, _LAST = range(6)
"""A wave's coefficients: its growth in a whole and a half step, and the weights of the nonlinear terms."""


@inner_kernel
def _fill_coefficients(wavenumbers: Floats, viscosity: float, dt: float, coefficients: Floats) -> None:
    """The weights include the -k/2 of the nonlinear term, and the transforms' division by the size.

    The closed forms of the functions phi cancel near zero. So their series are summed for a far shorter step, which is
    then doubled (Skaflestad and Wright 2009).
    """
    table, shortest = lanes(coefficients), math.pi / SPACING
    doublings = max(1, math.ceil(math.log2(4 * dt * (shortest**2 + viscosity * shortest**4))))
    for place in range(len(table)):
        k = load(wavenumbers, place * LANES)
        z, phi3 = dt * 0.5**doublings * k * k * (1 - viscosity * k * k), splat(1.0)
        for term in range(13, 3, -1):
            phi3 = 1 + phi3 * z * (1 / term)
        phi3 /= 6
        phi2 = 0.5 + z * phi3
        phi1 = 1 + z * phi2
        growth, weight = 1 + z * phi1, k * (-dt / (2 * len(wavenumbers)))
        for _ in range(doublings):
            table[place, _HALF], table[place, _STAGE] = growth, weight * phi1 * 0.5
            phi3, phi2 = (phi1 * phi2 + phi2 + 2 * phi3) * 0.125, (phi1 * phi1 + 2 * phi2) * 0.25
            phi1, growth = phi1 * (growth + 1) * 0.5, growth * growth
        table[place, _WHOLE], table[place, _FIRST] = growth, weight * (phi1 - 3 * phi2 + 4 * phi3)
        table[place, _MIDDLE], table[place, _LAST] = weight * 2 * (phi2 - 2 * phi3), weight * (4 * phi3 - phi2)


@inner_kernel
def _advance(work: Floats, coefficients: Floats, fourier: FourierTables) -> None:
    """One time step of the fields in `work[0]` and their waves in `work[1]`. Times i, (a, b) becomes (-b, a)."""
    fields, waves, stage, total, third, table = work[0], work[1], work[2], work[3], work[4], lanes(coefficients)
    for turn in range(4):
        for at in range(0, len(fields), LANES):
            store(fields, at, load(fields, at) * load(fields, at))
        split_fft(fields, stage, fourier)
        for place in range(len(table)):
            at, half, weight = place * WIDTH, table[place, _HALF], table[place, _STAGE]
            (real, imaginary), (a, b) = get(waves, at), get(stage, at)
            share = table[place, _FIRST if turn == 0 else _LAST if turn == 3 else _MIDDLE]
            if turn == 0:
                sum_real, sum_imaginary = table[place, _WHOLE] * real, table[place, _WHOLE] * imaginary
            else:
                sum_real, sum_imaginary = get(total, at)
            sum_real, sum_imaginary = sum_real - share * b, sum_imaginary + share * a
            put(waves if turn == 3 else total, at, sum_real, sum_imaginary)
            if turn < 2:
                real, imaginary = half * real - weight * b, half * imaginary + weight * a
            elif turn == 2:
                real, imaginary = get(third, at)
                real, imaginary = real - 2 * weight * b, imaginary + 2 * weight * a
            else:
                real, imaginary = sum_real, sum_imaginary
            put(stage, at, real, imaginary)
            if turn == 0:
                put(third, at, half * real + weight * b, half * imaginary - weight * a)
        inverse_split_fft(stage, fields, fourier)


@kernel
def _step(states: Floats, constants: Floats) -> None:
    size, tables = states.shape[1], constants[PARAMETERS + 1 :]
    places, fourier = tables[size : 2 * size].astype(np.uint64), tables_in(tables[2 * size :], size)
    coefficients, work = zero_blocks(size // LANES, 6), zero_blocks(5, 2 * size // LANES).reshape(5, -1)
    _fill_coefficients(tables[:size], constants[PARAMETERS], constants[TIME_STEP], coefficients)
    fields, waves, spare = work[0], work[1], work[2]
    imaginary = fields[LANES:]
    for first in range(0, len(states), 2):
        one, other = states[first], states[min(first + 1, len(states) - 1)]
        for site, place in enumerate(places):
            fields[place], imaginary[place] = one[site], other[site]
        for at in range(0, len(fields), LANES):
            store(spare, at, load(fields, at) * (1 / size))
        split_fft(spare, waves, fourier)
        for _ in range(int(constants[STEPS])):
            _advance(work, coefficients, fourier)
        for site, place in enumerate(places):
            other[site], one[site] = imaginary[place], fields[place]


def _build(settings: AnySettings, is_truth: bool) -> Equations:
    size = settings.model.size
    counts, angle = split_fourier.wavenumbers(size), 2 * np.pi * np.arange(size) / min(size, 128)
    counts[counts == -size // 2] = 0  # The shortest wave has no derivative on the grid, and is left alone.
    wavenumbers = 2 * np.pi * counts / (size * SPACING)
    return Equations.of(
        settings,
        _step,
        np.cos(angle) * (1 + np.sin(angle)),
        tables=np.concatenate([wavenumbers, split_fourier.value_places(size), split_fourier.flat_tables(size)]),
        period=size,
        spin_up=round(_SPIN_UP_TIME / settings.model.step),
        has_like_sites=True,
        freedom=0.25,
    )


def _check(settings: AnySettings) -> None:
    if (size := settings.model.size).bit_count() != 1 or size < SHORTEST:
        raise InputError(f"model.size must be a power of two from {SHORTEST} on for {MODEL.name}, not {size:,}.")


_VISCOSITY = parameter(1, "Viscosity ν", "It damps the short waves.", (0.6, 2), 0.1, bounds=(0.2, 100))
MODEL = ModelKind(
    "kuramoto",
    "Kuramoto-Sivashinsky",
    _build,
    settings=SITES | STEPPED | NOISE | FOOTPRINT | {"model.viscosity": _VISCOSITY},
    variables=lambda settings: (Variable("u", settings.model.size, usual_range=(-5, 5)),),
    parameters=("model.viscosity",),
    defaults={
        **NEAR_START,
        "members": 20,
        "model.size": 128,
        "model.step": 0.5,
        "observations.interval": 1.0,
        "filter.kind": "etkf",
        "filter.rotate": True,
        "filter.climate_share": 0.1,
        "localization.taper": "gaspari-cohn",
        "localization.scale": 14.0,
        "inflation.kind": "posterior",
        "inflation.factor": 1.1025,  # With the published 1.0609, most long runs lose the truth.
        "estimate.spread": 0.2,
        "lookahead.advection": 0.0,
    },
    question_defaults={"impact": {"impact.advection": 0.0}, **short_tuning(1000, 200, 12)},
    units={
        "estimate.offset": {"slider": (-0.5, 1), "step": 0.1},
        "observations.interval": {"slider": (0.5, 10), "step": 0.5},
        "localization.scale": {"slider": (2, 40), "step": 2},
    },
    check=_check,
    tangent_inflation=1.1,
    equations=r"""
**The model** is the Kuramoto-Sivashinsky equation, of a flame's front. Long waves grow, short ones decay, and the first
term passes energy between them:

$$u_t = -u\,u_x - u_{xx} - \nu\,u_{xxxx}$$

The ring is 32π long, with 128 sites. The page opens on the experiment of Bocquet and Farchi (2019): every site is
observed every time unit, with variance 1.
""",
    presets={
        "Every site observed": {},
        "Eight members, localized": {"filter.kind": "letkf", "members": 8, "inflation.factor": 1.1236},
        "A cubed observation": {"observations.operator": "cube"},
        "The viscosity found": {"estimate.parameters": "viscosity", "estimate.offset": 0.4},
    },
    limits=Limits(patience=0.3),
    watched_defaults={"compare.cycles": 300, "compare.spinup": 50, "ordering.truth_trials": 100},
)
