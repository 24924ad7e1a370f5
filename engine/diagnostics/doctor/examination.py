"""From innovations to findings. A fault must be both beyond chance and large enough to matter."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from assimilab.engine.core.declaration import plural
from assimilab.engine.diagnostics.doctor import instruments
from assimilab.engine.diagnostics.doctor.findings import (
    BIAS,
    KINDS,
    LIKELY,
    OUTLIER,
    SPREAD,
    STATION,
    SURE,
    UNSURE,
    VARIANCE,
    Checkup,
    Finding,
)
from assimilab.engine.diagnostics.doctor.sample import Innovations, Range, Sample
from assimilab.engine.diagnostics.doctor.variances import Split, split

LEAST_ROWS, MOST_ROWS = 30, 1_000_000
SPIN_UP = 3
"""It is not shown the first third of a run, in which a filter is still finding its feet."""
_RISK = 0.005
"""That of each test by chance, shared among the variables. There are five, and each must also find something large."""
_MOST_NAMED, _MOST_VARIABLES = 8, 200
_TOLERATED = {VARIANCE: (1.15, 1.4), SPREAD: (1.35, 1.8), "total": (1.05, 1.3)}
"""As factors either way: a range must lie beyond the first, and its estimate beyond the second. A well-tuned filter's
variance is often off by half."""
_TOLERATED_BIAS = 0.05, 0.15
"""The same in the departures' deviations."""
_BASES = {"time": "how the innovations last from cycle to cycle", "space": "what neighbouring innovations share"}

Remedy = Callable[[Finding, Sample], Finding]
"""It adds the advice, which depends on where the filter runs."""


def examine(innovations: Innovations, remedy: Remedy = lambda finding, sample: finding) -> Checkup:
    fit = innovations.fit
    with np.errstate(all="ignore"):
        sizes = np.array([fit.value - fit.background, fit.value - fit.analysis, np.sqrt(fit.background_variance)])
        is_sound = (np.abs(sizes / np.sqrt(fit.error_variance)) < 1e30).all(axis=0) & (fit.analysis_variance >= 0)
    rows = innovations if is_sound.all() else innovations.of_rows(is_sound)
    counts = np.bincount(rows.variable)
    judged = [index for index in np.argsort(-counts, kind="stable")[:_MOST_VARIABLES] if counts[index] >= LEAST_ROWS]
    findings, notes = list[Finding](), list[str]()
    for index in map(int, sorted(judged)):
        own = rows if counts[index] == len(rows.cycle) else rows.of_rows(rows.variable == index)
        for found in _of_a_variable(Sample(own, _RISK / len(judged)), rows.variables[index]):
            if isinstance(found, str):
                notes.append(found)
            else:
                findings.append(remedy(*found))
    if few := [rows.variables[index] for index in np.flatnonzero(counts).tolist() if index not in judged]:
        notes.append(f"There is too little data to judge {_listed(few)}: a variable needs {LEAST_ROWS} innovations.")
    if lost := int(np.count_nonzero(~is_sound)):
        notes.append(f"Left out: {plural(lost, 'row')} with a number that is missing, unreadable or out of range.")
    findings.sort(key=lambda each: KINDS.index(each.kind))
    return Checkup(findings, notes, len(rows.cycle), len(np.unique(rows.cycle)), bool(judged))


def _of_a_variable(sample: Sample, name: str) -> Iterator[tuple[Finding, Sample] | str]:
    """Each fault that is found is taken out before the next is looked for."""
    if bad := instruments.bad_stations(sample):
        yield _station_finding(bad, sample, name), sample
        sample = sample.without(np.isin(sample.rows.station, [each.station for each in bad]))
    if len(sample) < LEAST_ROWS:
        return
    far = instruments.outliers(sample)
    count, with_them = int(np.count_nonzero(far.rows & sample.rows.is_used)), sample
    if far.chance < sample.risk:
        what = f"{name} has outliers: {count:,} of its {len(sample):,} readings lie far off, each by itself."
        evidence = f"they are over {instruments.FAR:g} deviations out, where {far.expected:.2g} would be usual."
        certainty = SURE if far.chance < sample.risk**2 else LIKELY
        yield Finding(OUTLIER, name, what, certainty, evidence, count, count, count), sample
    sample = sample.without(far.rows & (~sample.rows.is_used | (far.chance < sample.risk)))
    if finding := _bias_finding(sample, name):
        yield finding, sample
        sample, with_them = (Sample(each.rows, each.risk, finding.estimate) for each in (sample, with_them))
    found = split(sample)
    if count and far.chance < sample.risk:  # Heavy tails are part of a stated error, which is not too large for them.
        found = _widened(found, split(with_them))
    # What is left of a fault that was taken out looks like these, so beside one they must be plain.
    is_alone = not (bad or finding or far.chance < sample.risk)
    verdicts = [each for each in _variance_findings(found, name) if is_alone or each.certainty == SURE]
    yield from ((each, sample) for each in verdicts)
    if not verdicts and (unknown := _unknown(found)):
        yield f"For {name}, the data are too few or too alike to judge {unknown} to within a factor of three."


def _station_finding(bad: list[instruments.BadStation], sample: Sample, name: str) -> Finding:
    def fault(each: instruments.BadStation) -> str:
        said = [f"reads {abs(each.offset):.2g} too {'high' if each.offset > 0 else 'low'}"] * bool(each.offset)
        said += [f"scatters {math.sqrt(each.variance):.1f} times as much as the others"] * (each.variance > 1)
        return f"{sample.rows.stations[each.station]} {' and '.join(said)}"

    more = f"; and {len(bad) - _MOST_NAMED:,} more" * (len(bad) > _MOST_NAMED)
    what = f"{name} has {plural(len(bad), 'bad station')}: {'; '.join(map(fault, bad[:_MOST_NAMED]))}{more}."
    least = min(each.deviations for each in bad)
    evidence = f"{'each lies at least' if bad[1:] else 'it lies'} {least:.1f} standard errors from the other stations."
    stations, count = [sample.rows.stations[each.station] for each in bad], len(bad)
    return Finding(STATION, name, what, SURE if least > 6 else LIKELY, evidence, count, count, count, stations=stations)


def _bias_finding(sample: Sample, name: str) -> Finding | None:
    """In one analysis, a background that is too high everywhere may be no more than its ensemble allows."""
    width = max(float(sample.departure.std()), 1e-12)
    share = max(float(np.mean(sample.spread / (1 + sample.spread))), width**2 - 1)
    regional = 0 if sample.has_batches else sample.scatter_among_regions(sample.departure)
    found = sample.mean(sample.departure, max(math.sqrt(share / sample.freedom), regional))
    nearest = max(found.low, -found.high) / width
    if nearest < _TOLERATED_BIAS[0] or abs(found.estimate) / width < _TOLERATED_BIAS[1]:
        return None
    in_units = found.times(1 / np.mean(1 / (sample.error * np.sqrt(1 + sample.spread))))
    side = "above" if found.estimate > 0 else "below"
    what = (
        f"{name} has a bias: its observations lie {abs(in_units.estimate):.2g} {side} the background. Innovations "
        "cannot tell whether the instruments or the model have it."
    )
    is_sure = nearest * width > abs(found.estimate) / 2
    return Finding(BIAS, name, what, SURE if is_sure else LIKELY, f"the mean is {_from_to(in_units)}.", *in_units)


def _variance_findings(found: Split, name: str) -> Iterator[Finding]:
    total, error, background, basis = found
    # In space, the stand-in for m is too rough to overrule a sum that is right.
    may_speak = basis == "time" or not total.low <= 1 <= total.high
    judged_by = f", judged by {_BASES[basis]}." if basis else ", judged by the innovations' size."
    has_error = may_speak and _is_off(error, VARIANCE)
    if has_error:
        what = (
            f"The errors of {name} are stated too {'small' if error.estimate > 1 else 'large'}: their variance is "
            f"about {error.estimate:.2g} times the one that the filter assumes."
        )
        yield Finding(VARIANCE, name, what, _certainty(error), f"the factor is {_from_to(error)}{judged_by}", *error)
    # Once it has cycled, a filter's variance is in proportion to the errors that it assumes, right or wrong.
    explained = error.estimate if has_error and basis == "time" else 1.0
    beyond = [background.times(1 / each) for each in (1, max(explained, 1e-9))]
    if (
        may_speak
        and all(_is_off(each, SPREAD) for each in beyond)
        and (beyond[0].estimate > 1) == (beyond[1].estimate > 1)
    ):
        what = (
            f"The ensemble has too {'little' if background.estimate > 1 else 'much'} spread in {name}: its squared "
            f"error is about {background.estimate:.2g} times its variance."
        )
        evidence = f"the factor is {_from_to(background)}{judged_by}"
        yield Finding(SPREAD, name, what, _certainty(background), evidence, *background)
    elif not has_error and _is_off(total, "total"):
        yield _either(found, name)


def _either(found: Split, name: str) -> Finding:
    """The likelier is the one that has to be less wrong; or, given any basis, the one that it finds more wrong."""
    total, error, background, basis = found
    faults = [abs(math.log(max(each.estimate, 1e-9))) for each in (error, background)]
    if basis:
        faults = [
            -fault * ((each.estimate > 1) == (total.estimate > 1))
            for fault, each in zip(faults, (error, background), strict=True)
        ]
    kind, rival, own = (VARIANCE, SPREAD, error) if faults[0] <= faults[1] else (SPREAD, VARIANCE, background)
    small, little = ("small", "little") if total.estimate > 1 else ("large", "much")
    what = (
        f"The innovations of {name} have {total.estimate:.2g} times the variance that is expected. Either its errors "
        f"are stated too {small}, or the ensemble has too {little} spread; these two cannot be told apart here. "
        f"The {'first' if kind == VARIANCE else 'second'} is the likelier."
    )
    evidence = (
        f"the sum is off by a factor {_from_to(total)}, but more cycles or closer observations are needed to split it."
    )
    return Finding(kind, name, what, UNSURE, evidence, *own, rival=rival)


def _is_off(found: Range, kind: str) -> bool:
    near, far = _TOLERATED[kind]
    return (found.low > near and found.estimate > far) or (found.high < 1 / near and found.estimate < 1 / far)


def _certainty(found: Range) -> str:
    return SURE if found.low > 1.5 or found.high < 1 / 1.5 else LIKELY


def _widened(one: Split, other: Split) -> Split:
    def both(own: Range, beside: Range) -> Range:
        return Range(own.estimate, min(own.low, beside.low), max(own.high, beside.high))

    return Split(
        both(one.total, other.total), both(one.error, other.error), both(one.background, other.background), one.basis
    )


def _unknown(found: Split) -> str:
    parts = {"its error variance": found.error, "the spread": found.background}
    return " or ".join(words for words, each in parts.items() if each.low < 1 / 3 or each.high > 3)


def _from_to(found: Range) -> str:
    return f"from {found.low:.2g} to {found.high:.2g}"


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
