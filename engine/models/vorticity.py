"""The barotropic vorticity equation on a doubly periodic square, stepped by a pseudo-spectral method.

    dq/dt = -u dq/dx - v dq/dy - beta v - (zonal mean of q - q0) / tau,     q = Laplacian(psi), (u, v) = (-psi_y, psi_x)

Advection is -(Dxx - Dyy)(u v) - Dxy(v^2 - u^2) (Basdevant 1983). Both products are in (u + i v)^2, so a tendency
takes one complex transform each way. Eight states advance together, one in each lane.
"""

from typing import Any

import numpy as np

from assimilab.engine.compiled.fourier import WIDTH, fft, get, inverse_fft, place_of, put, times, turns_of
from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES, load, store, zero_blocks
from assimilab.engine.core.types import Floats, Integers

_HEADER, _TRAITS = 4, 11
_HERE, _MIRROR, _WIND_X, _WIND_Y, _SHEAR, _CROSS, _ROSSBY, _RELAX, _PULL_REAL, _PULL_IMAGINARY, _DAMPING = range(
    _TRAITS
)


def highest_wavenumber(side: int) -> int:
    """Products of waves up to this are not aliased."""
    return (side - 1) // 3


def constants(
    side: int, dt: float, steps: int, advection: float, beta: float, relaxation: float, diffusion: float, q0: Floats
) -> Floats:
    """All that a step needs, as one array. The square is 2 pi wide, and the last three rates are per unit of time.

    `advection` turns vorticity into a rate. `q0` is the profile by row, on any number of rows.
    """
    most = highest_wavenumber(side)
    kx, ky = (each.ravel() for each in np.mgrid[: most + 1, -most : most + 1])
    kx, ky = kx[most + 1 :], ky[most + 1 :]  # One of each pair of opposite waves.
    squared, relax = kx**2 + ky**2, relaxation * (kx == 0)
    pull, scale = relax * np.fft.fft(q0)[ky] / len(q0), advection / side**2 / 2
    traits = np.empty((len(kx), _TRAITS))
    traits[:, _HERE], traits[:, _MIRROR] = _address(kx, ky, side), _address(-kx, -ky, side)
    traits[:, _WIND_X], traits[:, _WIND_Y] = kx / squared, ky / squared
    traits[:, _SHEAR], traits[:, _CROSS] = scale * (kx**2 - ky**2) / 2, scale * kx * ky
    traits[:, _ROSSBY], traits[:, _RELAX] = beta * kx / squared, relax
    traits[:, _PULL_REAL], traits[:, _PULL_IMAGINARY] = pull.real, pull.imag
    traits[:, _DAMPING] = np.exp(-dt * diffusion * (squared / most**2) ** 4)
    columns = WIDTH * place_of(np.arange(-most, most + 1), side)
    return np.concatenate([[side, most, dt, steps], turns_of(side).ravel(), np.sort(columns), traits.ravel()])


def _address(kx: Integers, ky: Integers, side: int) -> Integers:
    """Rows are one value longer than they need be, so that a column does not crowd into one set of the cache."""
    return WIDTH * (place_of(ky, side) * (side + 1) + place_of(kx, side))


@kernel
def step(states: Floats, constants: Floats) -> None:
    _advance(states, constants, np.float32)


@kernel
def step_in_double(states: Floats, constants: Floats) -> None:
    _advance(states, constants, np.float64)


@kernel
def _advance(states: Floats, constants: Floats, precision: Any) -> None:
    side, most, dt, steps = int(constants[0]), int(constants[1]), constants[2], int(constants[3])
    columns_at = _HEADER + 2 * side
    turns = np.empty((side, 2), precision)
    for index in range(side):
        turns[index, 0], turns[index, 1] = constants[_HEADER + 2 * index], constants[_HEADER + 2 * index + 1]
    columns = constants[columns_at : columns_at + 2 * most + 1]
    traits = constants[columns_at + 2 * most + 1 :].reshape(-1, _TRAITS)
    plane = _zeros(side * (side + 1), precision)
    q, stage, slopes = _zeros(len(traits), precision), _zeros(len(traits), precision), _zeros(len(traits), precision)
    for first in range(0, len(states), LANES):
        _read(states[first : first + LANES], plane, turns, columns, traits, q)
        for _ in range(steps):
            for index in range(4):
                source = stage if index else q
                _square_the_wind(source, plane, turns, columns, traits)
                _runge_kutta_stage(index, dt, plane, traits, source, q, stage, slopes)
        _write(q, plane, turns, columns, traits, states[first : first + LANES])


@kernel
def _zeros(count: int, precision: Any) -> Floats:
    return zero_blocks(count, 2).reshape(-1).view(precision)[: count * WIDTH]


@inner_kernel
def _clear(plane: Floats) -> None:
    for index in range(len(plane)):
        plane[index] = 0


@inner_kernel
def _read(states: Floats, plane: Floats, turns: Floats, columns: Floats, traits: Floats, q: Floats) -> None:
    """The waves that the model keeps. Spare lanes repeat the last state."""
    side, pitch = len(turns), WIDTH * (len(turns) + 1)
    for row in range(side):
        for column in range(side):
            for lane in range(LANES):
                at = np.uint64(row * pitch + column * WIDTH + lane)
                plane[at], plane[at + np.uint64(LANES)] = states[min(lane, len(states) - 1), row * side + column], 0
        fft(plane, row * pitch, WIDTH, turns)
    for column in columns:
        fft(plane, int(column), pitch, turns)
    for wave in range(len(traits)):
        real, imaginary = get(plane, int(traits[wave, _HERE]))
        put(q, wave * WIDTH, real * (1 / side**2), imaginary * (1 / side**2))


@inner_kernel
def _write(q: Floats, plane: Floats, turns: Floats, columns: Floats, traits: Floats, states: Floats) -> None:
    side, pitch = len(turns), WIDTH * (len(turns) + 1)
    _clear(plane)
    for wave in range(len(traits)):
        real, imaginary = get(q, wave * WIDTH)
        put(plane, int(traits[wave, _HERE]), real * 2.0, imaginary * 2.0)  # With its opposite, in the real part.
    for column in columns:
        inverse_fft(plane, int(column), pitch, turns)
    for row in range(side):
        inverse_fft(plane, row * pitch, WIDTH, turns)
        for lane in range(len(states)):
            for column in range(side):
                states[lane, row * side + column] = plane[np.uint64(row * pitch + column * WIDTH + lane)]


@inner_kernel
def _square_the_wind(q: Floats, plane: Floats, turns: Floats, columns: Floats, traits: Floats) -> None:
    """Into `plane`, the waves of (u + i v)^2. Those of u + i v are (kx + i ky) q / k^2."""
    side, pitch = len(turns), WIDTH * (len(turns) + 1)
    _clear(plane)
    for wave in range(len(traits)):
        (real, imaginary), x, y = get(q, wave * WIDTH), traits[wave, _WIND_X], traits[wave, _WIND_Y]
        put(plane, int(traits[wave, _HERE]), real * x - imaginary * y, real * y + imaginary * x)
        put(plane, int(traits[wave, _MIRROR]), real * -x - imaginary * y, imaginary * x - real * y)
    for column in columns:
        inverse_fft(plane, int(column), pitch, turns)
    for start in range(0, side * pitch, pitch):
        inverse_fft(plane, start, WIDTH, turns)
        for at in range(start, start + side * WIDTH, WIDTH):
            u, v = get(plane, at)
            put(plane, at, *times(u, v, u, v))
        fft(plane, start, WIDTH, turns)
    for column in columns:
        fft(plane, int(column), pitch, turns)


@inner_kernel
def _runge_kutta_stage(
    index: int, dt: float, plane: Floats, traits: Floats, source: Floats, q: Floats, stage: Floats, slopes: Floats
) -> None:
    """With the tendency at `source`, stages 0 to 2 leave the next source in `stage`; the last steps and damps `q`."""
    advance = dt if index == 2 else dt / 2
    for wave in range(len(traits)):
        trait, at = traits[wave], wave * WIDTH
        (a, b), (c, d), (real, imaginary) = (
            get(plane, int(trait[_HERE])),
            get(plane, int(trait[_MIRROR])),
            get(source, at),
        )
        shear, cross, rossby, relax = trait[_SHEAR], trait[_CROSS], trait[_ROSSBY], trait[_RELAX]
        tendency = (
            (b + d) * shear - (a + c) * cross - imaginary * rossby - real * relax + trait[_PULL_REAL],
            (c - a) * shear - (b - d) * cross + real * rossby - imaginary * relax + trait[_PULL_IMAGINARY],
        )
        for part in range(2):
            slope, here = tendency[part], at + part * LANES
            if index == 3:
                store(q, here, (load(q, here) + (load(slopes, here) + slope) * (dt / 6)) * trait[_DAMPING])
            else:
                store(slopes, here, load(slopes, here) + slope * 2.0 if index else slope)
                store(stage, here, load(q, here) + slope * advance)
