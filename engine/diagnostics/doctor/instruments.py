"""Faults of single instruments and single readings."""

import math
from typing import NamedTuple

import numpy as np

from assimilab.engine.core.types import Flags, Floats, Integers
from assimilab.engine.diagnostics.doctor.sample import Sample, codes, deviation, means_by

FAR, _CLIPPED, _TAILS_OF_A_BACKGROUND = 5.0, 6.0, 2.5
_LEAST_STATIONS, _STATIONS_FOR_SCATTER, _LEAST_ROWS = 3, 8, 5
_WORTH_OFFSET, _WORTH_VARIANCE, _SHARE_OF_WORST = 0.4, 2.0, 0.55
_USUAL_TAILS = {FAR: 2e-4, 2 * FAR: 4e-6}
"""The share of departures so far out that is put down to the background. A Gaussian's is far smaller."""


class BadStation(NamedTuple):
    station: int
    offset: float
    """Its mean innovation less the usual one, in the variable's unit; 0 if that is not its fault."""
    variance: float
    """That of its departures, over the usual; 1 if that is not its fault."""
    deviations: float
    """How many standard errors it lies from the others."""


class Outliers(NamedTuple):
    rows: Flags
    expected: float
    chance: float


def bad_stations(sample: Sample) -> list[BadStation]:
    """The worst first. Each is held against the other stations, so a fault of all accuses none."""
    from scipy.special import ndtri

    named = sample.rows.station
    counts = np.bincount(named + 1)
    counts[0] = 0
    is_judged = counts[named + 1] >= _LEAST_ROWS
    stations, group = np.unique(named[is_judged]), codes(named[is_judged])
    if len(stations) < _LEAST_STATIONS:
        return []
    departure, count = (sample.departure[is_judged] - sample.centre) / sample.scale, np.bincount(group)
    means = means_by(group, np.clip(departure, -_CLIPPED, _CLIPPED))
    own = np.zeros(len(sample))
    own[is_judged] = np.clip(departure - means_by(group, departure)[group], -_CLIPPED, _CLIPPED)
    # A filter may lose one place for a while. But that error lasts, and an instrument's noise does not.
    lagged, (later, earlier) = np.zeros(len(sample)), sample.pairs_in_time
    lagged[later] = own[later] * own[earlier]
    whole, lasting = (means_by(group, each[is_judged]) for each in (own**2, lagged))
    variances = np.maximum((whole - np.clip(lasting, 0, 0.9 * whole)) * count / (count - 1), 1e-12)
    usual, worth = float(np.median(variances)), _independent(sample, own, is_judged, group)
    offsets, ratios = (means - np.median(means)) / math.sqrt(usual), np.log(variances / usual)
    by_offset = np.abs(offsets) / _error(offsets, np.sqrt(np.maximum(1, variances / usual) / worth))
    # Its cube root is near normal (Wilson and Hilferty 1931).
    roots = 3 * np.expm1(ratios / 3)
    by_variance = roots / _error(roots, np.sqrt(np.mean(own[is_judged] ** 4) / usual**2 - 1).clip(1.5) / np.sqrt(worth))
    beyond = -ndtri(sample.risk / (4 * len(stations)))
    is_off = (by_offset > beyond) & (np.abs(offsets) >= _WORTH_OFFSET)
    is_noisy = (by_variance > beyond) & (ratios >= math.log(_WORTH_VARIANCE))
    # A filter carries a bad station's error to its neighbours, which then look a little bad too.
    size = np.maximum(np.abs(offsets) * is_off, np.sqrt(np.expm1(ratios).clip(0)) * is_noisy)
    bad = np.flatnonzero((is_off | is_noisy) & (size >= _SHARE_OF_WORST * size.max()))
    in_units = means_by(group, (sample.innovation * sample.error)[is_judged])
    return [
        BadStation(
            int(stations[each]),
            float(in_units[each] - np.median(in_units)) * bool(is_off[each]),
            math.exp(ratios[each] * is_noisy[each]),
            float(max(by_offset[each] * is_off[each], by_variance[each] * is_noisy[each])),
        )
        for each in bad[np.argsort(-size[bad])]
    ]


def _independent(sample: Sample, own: Floats, is_judged: Flags, group: Integers) -> Floats:
    """What each station's rows are worth. Those of one cycle share the background's error, which may also last."""
    (later, earlier), count = sample.pairs_in_time, np.bincount(group)
    lasting = np.clip(own[later] @ own[earlier] / (own[later] @ own[later] or 1), 0, 0.98)
    cycles = np.bincount(np.unique(group * sample.cycles + sample.cycle[is_judged]) // sample.cycles)
    shared = float(np.mean(sample.spread / (1 + sample.spread)))
    shared *= 0.25 if len(count) >= _STATIONS_FOR_SCATTER else 1  # The stations' scatter then shows the rest.
    return np.maximum(1, (1 - lasting) / (1 + lasting) / ((1 - shared) / count + shared / cycles))


def _error(values: Floats, expected: Floats) -> Floats:
    """Sound stations differ more than chance says, as their sites do."""
    return np.maximum(expected, deviation(values) if len(values) >= _STATIONS_FOR_SCATTER else 0)


def outliers(sample: Sample) -> Outliers:
    """Readings that lie far off by themselves. A lost filter's misses are large too, but they come together."""
    from scipy.special import pdtrc

    # The background's errors have heavier tails than a Gaussian, so their share counts for more.
    room = sample.scale * np.sqrt((1 + _TAILS_OF_A_BACKGROUND * sample.spread) / (1 + sample.spread))
    far = np.abs(sample.departure - sample.centre) / room
    clipped, count = np.minimum(far, FAR) ** 2, np.bincount(sample.cycle)[sample.cycle]
    others = (np.bincount(sample.cycle, clipped)[sample.cycle] - clipped) / np.maximum(1, count - 1)
    around, (later, earlier) = np.zeros(len(sample)), sample.pairs_in_time
    around[later] = far[earlier]
    around[earlier] = np.maximum(around[earlier], far[later])
    alone = far / np.maximum(1, np.maximum(np.sqrt(others / 2), around / 2))
    seen = {beyond: np.count_nonzero((alone > beyond) & sample.rows.is_used) for beyond in _USUAL_TAILS}
    chances = [
        pdtrc(seen[beyond] - 1, share * len(sample)) if seen[beyond] else 1 for beyond, share in _USUAL_TAILS.items()
    ]
    are_mostly_alone = np.count_nonzero(alone > FAR) >= 0.6 * np.count_nonzero(far > FAR)
    return Outliers(alone > FAR, _USUAL_TAILS[FAR] * len(sample), float(min(chances)) if are_mostly_alone else 1)
