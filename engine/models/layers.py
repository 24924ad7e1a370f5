"""Two shallow layers on the sphere (Zou et al. 1993), stepped by semi-implicit leapfrog. Layer 0 is the lower.

    dz/dt = curl F - K z        dD/dt = div F - Lap(M + V.V/2) - K D        dh/dt = -div(h V) -+ Q
    F = (z + f)(v, -u) - Q (V_upper - V_lower) / (2 h)                      Q = (h_rest - h_upper) / tau

The linear part L, which holds K, the drag and the gravity waves, comes as a matrix for each degree. A step of length w
is new = (I - w L/2)^-1 (2 old + w N) - old. Eight states advance together, one in each lane.
"""

from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES, lanes, multiply_add
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.models import harmonics
from assimilab.engine.models.harmonics import FIELDS_IN, FIELDS_OUT, Transform, column_of, zero_lanes

MEAN_THICKNESS = (5000.0, 10_000.0)
WAVE_DEPTH = 10_000.0
"""For the implicit gravity waves, in both layers: with the lower one's own mean, the scheme blows up."""
STEP_SHARES = (0.5, 1.0, 2.0)
"""A run starts with half a step and a whole one, and then leaps."""
_ASSELIN = 0.04

# A wave's six values, each for the lower layer and then the upper. Thicknesses are held less their means.
VORTICITY, DIVERGENCE, THICKNESS = 0, 2, 4
# A wave's traits. The first three give a wind times cos(latitude); the next three, a divergence or a curl.
ACROSS, ABOVE, BELOW, ORDER, FROM_BELOW, FROM_ABOVE, LAPLACE, TERRAIN, _, REST, _ = range(11)
# The fields that go to the grid, and those that come back. The first two of each are a vector.
_U, _V, _Z, _H = 0, 2, 4, 6
_FORCE, _FLUX, _ENERGY = 0, 4, 8
# A state's fields, in the order of the slots that they take on the way to the grid.
_SLOTS = (_H, _H + 1, _U, _V, _U + 1, _V + 1)


class Tables(NamedTuple):
    numbers: Floats  # The steps, their length in seconds, 1/tau, and gravity.
    traits: Floats  # (m, k, trait), for degree n = m + k
    by_row: Floats  # (row, 3): 1/cos(latitude), f, and h_rest
    implicit: Floats  # (share, n, 6, 6): (I - w L/2)^-1
    at_sites: Floats  # (site, coefficient)
    terrain: Floats  # (row, column)


def as_constants(arrays: list[Floats]) -> Floats:
    """The four matrices of a Transform and the Tables, as one array: each one's rank, its shape, and its values."""
    return np.concatenate([part for each in arrays for part in ([each.ndim], each.shape, each.ravel())])


@kernel
def step(states: Floats, constants: Floats) -> None:
    """A state in which a layer runs dry becomes NaN."""
    _advance(states, constants, np.float32)


@kernel
def step_in_double(states: Floats, constants: Floats) -> None:
    _advance(states, constants, np.float64)


@kernel
def _next(constants: Floats, at: int, precision: Any) -> tuple[Floats, Integers, int]:
    shape, count = constants[at + 1 : at + 1 + int(constants[at])].astype(np.int64), 1
    for length in shape:
        count *= length
    at += 1 + len(shape)
    return constants[at : at + count].astype(precision), shape, at + count


@kernel
def _unpacked(constants: Floats, precision: Any) -> tuple[Transform, Tables]:
    a, i, at = _next(constants, np.int64(0), precision)
    b, j, at = _next(constants, at, precision)
    c, k, at = _next(constants, at, precision)
    d, n, at = _next(constants, at, precision)
    matrices = (
        a.reshape(i[0], 2, i[2], -1),
        b.reshape(j[0], 2, j[2], -1),
        c.reshape(4, k[1], -1),
        d.reshape(4, n[1], -1),
    )
    numbers, _, at = _next(constants, at, precision)
    a, i, at = _next(constants, at, precision)
    b, _, at = _next(constants, at, precision)
    c, _, at = _next(constants, at, precision)
    d, n, at = _next(constants, at, precision)
    e, j, at = _next(constants, at, precision)
    traits, implicit = a.reshape(i[0], i[1], -1), c.reshape(3, -1, 6, 6)
    tables = Tables(numbers, traits, b.reshape(-1, 3), implicit, d.reshape(n[0], -1), e.reshape(j[0], -1))
    return harmonics.new_transform(matrices, precision), tables


@kernel
def _advance(states: Floats, constants: Floats, precision: Any) -> None:
    transform, tables = _unpacked(constants, precision)
    orders, steps = len(tables.traits), int(tables.numbers[0])
    # Waves are (m, 1 + k, part, value), with zeros on both sides of those that are kept.
    old, now = zero_lanes((orders, orders + 3, 2, 6), precision), zero_lanes((orders, orders + 3, 2, 6), precision)
    slopes, dryness = zero_lanes((2, 6), precision), zero_lanes((2,), precision)
    series, sites = (
        zero_lanes((tables.at_sites.shape[1], 2), precision),
        zero_lanes((len(tables.at_sites), 2), precision),
    )
    for first in range(0, len(states), LANES):
        batch = states[first : first + LANES]
        lanes(dryness)[0] = lanes(dryness)[1]
        _read(batch, transform, tables, now, old)
        for turn in range(steps + 1 if steps else 0):
            _to_rows(now, transform, tables)
            for row in range(len(tables.by_row)):
                harmonics.to_circle(transform, row)
                _products(lanes(transform.circle), tables.by_row[row], tables.numbers[2], lanes(dryness))
                harmonics.from_circle(transform, row)
            _leap(min(turn, 2), transform, tables, lanes(slopes), lanes(old), lanes(now))
        _write(now, transform, tables, batch, dryness)
        _write_sites(lanes(now), tables, series, sites, batch)
        for lane in range(len(batch)):
            for point in range(0 if dryness[0, lane] == 0 else batch.shape[1]):
                batch[lane, point] = np.nan


@inner_kernel
def _to_rows(now: Floats, transform: Transform, tables: Tables) -> None:
    """With G(c) = above c(n+1) - below c(n-1): u cos = i across D - G(z), and v cos = i across z + G(D)."""
    going, orders = lanes(transform.going), len(tables.traits)
    for m in range(orders):
        waves = lanes(now)[m]
        for k in range(orders + 1 - m):
            trait, lower, here, upper, out = tables.traits[m, k], waves[k], waves[k + 1], waves[k + 2], going[k]
            for part in range(2):
                across = trait[ACROSS] if part else -trait[ACROSS]
                for layer in range(2):
                    z, d, at = VORTICITY + layer, DIVERGENCE + layer, FIELDS_IN * part + layer
                    turning = trait[ABOVE] * upper[part, z] - trait[BELOW] * lower[part, z]
                    spreading = trait[ABOVE] * upper[part, d] - trait[BELOW] * lower[part, d]
                    out[at + _U] = across * here[1 - part, d] - turning
                    out[at + _V] = across * here[1 - part, z] + spreading
                    out[at + _Z], out[at + _H] = here[part, z], here[part, THICKNESS + layer]
        harmonics.to_rows(transform, m)


@inner_kernel
def _products(circle: Floats, row: Floats, relaxation: float, dryness: Floats) -> None:
    """On one row of the grid: F and the mass flux beyond WAVE_DEPTH's, both over cos(latitude), and V.V/2."""
    secant, coriolis, rest, dry = row[0], row[1], row[2], dryness[0]
    for quarter in range(4):
        for index in range(circle.shape[1]):
            at = circle[quarter, index]
            pull = (rest - at[_H + 1]) * (relaxation * secant * secant / 2)
            push_x, push_y = pull * (at[_U + 1] - at[_U]), pull * (at[_V + 1] - at[_V])
            for layer in range(2):  # Each layer overwrites only its own slots.
                u, v, h = at[_U + layer] * secant, at[_V + layer] * secant, at[_H + layer] + MEAN_THICKNESS[layer]
                spin, excess, thinness = (at[_Z + layer] + coriolis) * secant, (h - WAVE_DEPTH) * secant, 1 / h
                dry += abs(h) - h
                at[_FORCE + layer] = spin * v - push_x * thinness
                at[_FORCE + 2 + layer] = (spin * u + push_y * thinness) * -1.0
                at[_FLUX + layer], at[_FLUX + 2 + layer] = excess * u, excess * v
                at[_ENERGY + layer] = (u * u + v * v) * 0.5
    dryness[0] = dry


@inner_kernel
def _curl_and_divergence(coming: Floats, trait: Floats, k: int, part: int, x: int) -> tuple[Floats, Floats]:
    """Of the vector (A, B) in slots x and x + 2: i m B + J(A) and i m A - J(B), where J mixes the next degrees."""
    order, same, other = trait[ORDER] if part else -trait[ORDER], FIELDS_OUT * part + x, FIELDS_OUT * (1 - part) + x
    below = max(k - 1, 0)  # At k = 0 its weight is zero.
    of_a = trait[FROM_BELOW] * coming[below, same] - trait[FROM_ABOVE] * coming[k + 1, same]
    of_b = trait[FROM_BELOW] * coming[below, same + 2] - trait[FROM_ABOVE] * coming[k + 1, same + 2]
    return order * coming[k, other + 2] + of_a, order * coming[k, other] - of_b


@inner_kernel
def _leap(phase: int, transform: Transform, tables: Tables, slopes: Floats, old: Floats, now: Floats) -> None:
    coming, orders, sums = lanes(transform.coming), len(tables.traits), slopes[1]
    length, relaxation, gravity = STEP_SHARES[phase] * tables.numbers[1], tables.numbers[2], tables.numbers[3]
    for m in range(orders):
        harmonics.from_rows(transform, m)
        for k in range(orders - m):
            trait, inverse = tables.traits[m, k], tables.implicit[phase, m + k]
            for part in range(2):
                before, present = old[m, k + 1, part], now[m, k + 1, part]
                for layer in range(2):
                    curl, divergence = _curl_and_divergence(coming, trait, k, part, _FORCE + layer)
                    outflow = _curl_and_divergence(coming, trait, k, part, _FLUX + layer)[1]
                    head = coming[k, FIELDS_OUT * part + _ENERGY + layer] + gravity * trait[TERRAIN + part]
                    slopes[0, VORTICITY + layer] = curl
                    slopes[0, DIVERGENCE + layer] = divergence + trait[LAPLACE] * head
                    slopes[0, THICKNESS + layer] = (2 * layer - 1) * relaxation * trait[REST + part] - outflow
                for value in range(6):
                    sums[value] = multiply_add(length, slopes[0, value], before[value] * 2.0)
                for value in range(6):
                    new = before[value] * -1.0
                    for other in range(6):
                        new = multiply_add(inverse[value, other], sums[other], new)
                    if phase == 2:
                        before[value] = present[value] + _ASSELIN * (before[value] - present[value] * 2.0 + new)
                    present[value] = new


@inner_kernel
def _mean_and_scale(tables: Tables, field: int, row: int) -> tuple[float, float]:
    return (MEAN_THICKNESS[field], 1.0) if field < 2 else (0.0, float(tables.by_row[row, 0]))


@inner_kernel
def _read(states: Floats, transform: Transform, tables: Tables, now: Floats, old: Floats) -> None:
    """The waves that the model keeps, with each layer's mass put right. Spare lanes repeat the last state."""
    rows, orders, coming = len(tables.by_row), len(tables.traits), lanes(transform.coming)
    for row in range(rows):
        for index in range(transform.circle.size):  # The spare slots would grow with every pass.
            transform.circle.flat[index] = 0
        for field, slot in enumerate(_SLOTS):
            mean, scale = _mean_and_scale(tables, field, row)
            for lane in range(LANES):
                values = states[min(lane, len(states) - 1), (field * rows + row) * 2 * rows :]
                for quarter in range(4):
                    for index in range(rows // 2):
                        value = values[column_of(quarter, index, 2 * rows)]
                        transform.circle[quarter, index, slot, lane] = (value - mean) * scale
        harmonics.from_circle(transform, row)
    for m in range(orders):
        harmonics.from_rows(transform, m)
        for k in range(orders - m):
            for part in range(2):
                trait, wave = tables.traits[m, k], lanes(now)[m, k + 1, part]
                for layer in range(2):
                    both = _curl_and_divergence(coming, trait, k, part, _U + layer)
                    wave[VORTICITY + layer], wave[DIVERGENCE + layer] = both
                    wave[THICKNESS + layer] = coming[k, FIELDS_OUT * part + _H + layer]
                wave[THICKNESS] -= trait[TERRAIN + part]
    for lane in range(LANES):
        now[0, 1, 0, THICKNESS, lane] = now[0, 1, 0, THICKNESS + 1, lane] = 0
    for index in range(now.size):
        old.flat[index] = now.flat[index]


@inner_kernel
def _write(now: Floats, transform: Transform, tables: Tables, states: Floats, dryness: Floats) -> None:
    rows = len(tables.by_row)
    _to_rows(now, transform, tables)
    for row in range(rows):
        harmonics.to_circle(transform, row)
        for field, slot in enumerate(_SLOTS):
            mean, scale = _mean_and_scale(tables, field, row)
            for lane in range(len(states)):
                values = states[lane, (field * rows + row) * 2 * rows :]
                for quarter in range(4):
                    for index in range(rows // 2):
                        column = column_of(quarter, index, 2 * rows)
                        value = mean + scale * transform.circle[quarter, index, slot, lane]
                        values[column] = value + tables.terrain[row, column] if field == 0 else value
        _products(lanes(transform.circle), tables.by_row[row], tables.numbers[2], lanes(dryness))


@inner_kernel
def _write_sites(now: Floats, tables: Tables, series: Floats, sites: Floats, states: Floats) -> None:
    """The interface's series, summed at each site, ends the state."""
    count = 0
    for m in range(len(now)):
        for k in range(len(now) - m):
            for part in range(2):
                lanes(series)[count, 0] = now[m, k + 1, part, THICKNESS] + tables.traits[m, k, TERRAIN + part]
                count += 1
    harmonics.multiply(tables.at_sites, len(sites), count, lanes(series), lanes(sites))
    first = len(_SLOTS) * 2 * len(tables.by_row) ** 2
    for lane in range(len(states)):
        for site in range(states.shape[1] - first):
            states[lane, first + site] = MEAN_THICKNESS[0] + np.float64(sites[site, 0, lane])
