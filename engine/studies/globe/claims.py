"""The paper's claims, each judged from a study's data by a 95% interval. Its RCF is the unclipped one."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.methods.localization import UNCLIPPED
from assimilab.engine.studies.findings import Estimate, Evidence, Finding, all_of, verdict
from assimilab.engine.studies.globe.protocol import BATCHES
from assimilab.engine.studies.globe.shapes import SHOWN_FROM

if TYPE_CHECKING:
    import xarray as xr

ALIKE = 0.1
"""Two skills that differ by less than this are taken as much the same."""
_ENOUGH_CYCLES = 30  # With fewer, noise alone can spoil the likeness of two envelopes.
_AS_POINTWISE = {
    "skill": "pointwise_skill",
    "assimilated_skill": "assimilated_pointwise_skill",
    "retuned_skill": "retuned_pointwise_skill",
}


def findings(data: "xr.Dataset") -> list[Finding]:
    def judged(data: "xr.Dataset") -> list[Finding]:
        sides = _sizes(data) if "section_by_members" in data else ()
        return [*_shapes(data), *_skills(data), *_singles(data), *_in_the_filter(data), *sides]

    def with_other_reading(own: Finding, other: Finding) -> Finding:
        words = f"{own.measured} By the mean of pointwise skills it would be {other.verdict}: {other.measured}"
        return own if own.verdict == other.verdict else replace(own, measured=words)

    pointwise = data.assign({name: data[other] for name, other in _AS_POINTWISE.items()})
    return [with_other_reading(*pair) for pair in zip(judged(data), judged(pointwise), strict=True)]


def _batches(series: Any, count: int) -> list[float]:
    return [each.mean() for each in np.array_split(np.asarray(series, dtype=float), min(count, len(series)))]


def _band(correlation: "xr.DataArray", low: float, high: float) -> "xr.DataArray":
    return correlation.isel(row=(abs(correlation.row) >= low) & (abs(correlation.row) < high)).mean("row", skipna=False)


def _scored(data: "xr.Dataset") -> Evidence:
    return Evidence(data.sizes["cycle"], "scored cycles")


def _shapes(data: "xr.Dataset") -> Iterator[Finding]:
    """These intervals are over the distinct sites from 40 to 70 degrees."""
    sites = Evidence(data.sizes["jet_site"], "distinct sites in the jet")
    drift, of_peak = (
        Estimate.of((data[name].sel(lead=2) - data[name].sel(lead=0)) / 2) for name in ("shift", "peak_shift")
    )
    yield drift.within(5, 15).finding(
        "The envelope moves downstream, by about 10 degrees a day.",
        f"From 40 to 70 degrees, its centre moves {drift:.1f} degrees a day over two days; we ask for 5 to 15. "
        f"Its peak moves {of_peak:.1f}.",
        sites,
    )
    peaks = [Estimate.of(data.peak.sel(lead=lead)) for lead in (0, 2, 4)]
    weakens = peaks[1].within(0.45, 0.65)
    yield weakens.finding(
        "It weakens with lead: its peak falls from 1 to 0.55 in two days.",
        f"The peak is {peaks[0]} at first, {peaks[1]} after 2 days and {peaks[2]} after 4; we ask for 0.45 to 0.65.",
        sites,
    )
    first, later = (100 * data.area.sel(lead=lead) for lead in (0, 2))
    grows = Estimate.of(later - first).above()
    yield grows.finding(
        "It covers more of the globe as the lead grows.",
        f"It is above {SHOWN_FROM} on {Estimate.of(first):.1f}% at first, "
        f"and on {Estimate.of(later):.1f}% after 2 days.",
        sites,
    )
    north, east = (
        data[name] - data.place_position.sel(place="jet").values[n] for n, name in enumerate(("latitude", "longitude"))
    )
    east = (east + 180) % 360 - 180
    home, found = int(np.hypot(north, east / 2).argmin("site")), []
    for name, across, along in (("u2", north, east / 2), ("v2", east / 2, north)):
        envelope = data.envelope.sel(paired=name, place="jet", lead=0)
        found.append(
            [
                *(float(envelope.where((side * across > 0) & (abs(along) < 4)).max()) for side in (1, -1)),
                float(envelope[home]),
            ]
        )
    yield Finding(
        "The envelopes of the winds have twin lobes, as geostrophy suggests.",
        "For the site in the jet, the eastward wind's are {:.2f} to the north and {:.2f} to the south, with {:.2f} "
        "between; the northward wind's are {:.2f} to the east and {:.2f} to the west, with {:.2f}.".format(
            *np.ravel(found)
        ),
        verdict(all(min(one, other) > between + 0.1 for one, other, between in found)),
    )


def _skills(data: "xr.Dataset") -> Iterator[Finding]:
    def skill(kind: str, lead: int) -> "xr.DataArray":
        return data.skill.sel(variable="height", localization=kind, lead=lead)

    def gain(lead: int, kind: str = UNCLIPPED) -> Estimate:
        return Estimate.of(skill(kind, lead) - skill("static", lead))

    scored = _scored(data)
    yield all_of(gain(3).above(), gain(4).above()).finding(
        "At longer leads, RCF estimates the impact better than the static taper.",
        f"Its skill less the taper's is {gain(2):+.2f} at 2 days, {gain(3):+.2f} at 3 and {gain(4):+.2f} at 4; "
        "we judge the last two.",
        scored,
    )
    alike = gain(0).within(-ALIKE, ALIKE)
    yield alike.finding(
        "At the analysis time, the two have nearly the same skill.",
        f"RCF has {Estimate.of(skill(UNCLIPPED, 0))}, and the taper {Estimate.of(skill('static', 0))}.",
        scored,
    )
    doubled = Estimate.of(skill(UNCLIPPED, 4) - skill("static", 2)).above()
    yield doubled.finding(
        "RCF at 4 days, with a skill of 0.4, beats the static taper at 2: it doubles the useful lead.",
        f"RCF at 4 days has {Estimate.of(skill(UNCLIPPED, 4))}; the taper at 2 days has "
        f"{Estimate.of(skill('static', 2))}.",
        scored,
    )
    count = data.sizes["batch"]
    for least, words, asked in ((0, "over three quarters", 75), (0.5, "nearly a quarter", 20)):
        own, static = (
            Estimate.of(_batches(100 * (data.cycle_skill.sel(lead=4, localization=kind) > least), count))
            for kind in (UNCLIPPED, "static")
        )
        yield own.above(asked).finding(
            f"At 4 days, RCF's skill is above {least} in {words} of the cycles.",
            f"It is in {own:.0f}%, and the static taper's in {static:.0f}%; we ask for {asked}%.",
            scored,
        )
    yield all_of(gain(2, "advected").above(), gain(4, "advected").above()).finding(
        "Moving the taper downstream helps too (Kalnay et al. 2012).",
        f"It adds {gain(2, 'advected'):+.2f} of skill at 2 days, and {gain(4, 'advected'):+.2f} at 4.",
        scored,
    )
    best = data.retuned_skill.mean("batch").idxmax("cutoff")
    cutoffs = "{:,.0f}, {:,.0f} and {:,.0f}".format(*best.sel(lead=[0, 1, 4]).values)
    retuned = data.retuned_skill.sel(lead=4, cutoff=best.sel(lead=4))
    ahead = Estimate.of(skill(UNCLIPPED, 4) - retuned).above()
    yield ahead.finding(
        "A static taper of another length gains little, next to RCF.",
        f"The best cut-offs at 0, 1 and 4 days are {cutoffs} km. "
        f"At 4 days that adds {Estimate.of(retuned - skill('static', 4)):+.2f}, and RCF {gain(4):+.2f}.",
        scored,
    )
    own, fixed = (data.correlation.sel(lead=3, localization=kind) for kind in (UNCLIPPED, "static"))
    middle, tropics = (Estimate.of(_band(own - fixed, *ends)) for ends in ((30, 70), (0, 30)))
    contrasts = (Estimate.of(_band(each, 30, 70) - _band(each, 0, 30)).above() for each in (own, own - fixed))
    yield all_of(*contrasts).finding(
        "RCF gains most in the middle latitudes; in the tropics the estimates are poor.",
        f"At 3 days its correlation with the actual impact is {Estimate.of(_band(own, 30, 70))} from 30 to 70 degrees, "
        f"and {Estimate.of(_band(own, 0, 30))} nearer the equator. "
        f"Over the taper's, that is {middle:+.2f} and {tropics:+.2f}.",
        scored,
    )


def _singles(data: "xr.Dataset") -> Iterator[Finding]:
    """The paper shows one case of each; these intervals are over many backgrounds."""

    def misfit(kind: str, leads: list[int], place: str = "jet") -> "xr.DataArray":
        return 1 - data.single_skill.sel(place=place, localization=kind, lead=leads).mean("lead")

    own, static, fitted = (misfit(kind, [2, 4]) for kind in (UNCLIPPED, "static", "fitted"))
    cases, evidence = f"Over {data.sizes['case']} backgrounds", Evidence(data.sizes["case"], "backgrounds")
    closer, size, as_well = Estimate.of(static - own), Estimate.of(own), Estimate.of(fitted - own)
    yield closer.above().finding(
        "For one observation in the jet, RCF follows the impact at 2 and 4 days more closely than the static taper.",
        f"{cases}, its error is {size} of the impact's size, and the taper's {Estimate.of(static)}.",
        evidence,
    )
    yield size.below(0.5).finding("RCF's error is then under half of the impact's size.", f"It is {size}.", evidence)
    yield as_well.below(ALIKE).finding(
        "An elliptical taper, fitted to the envelope, does about as well.",
        f"Its error is {Estimate.of(fitted)}; less RCF's, that is {as_well:+.2f}. We allow {ALIKE}.",
        evidence,
    )
    own, static = (misfit(kind, [0], "equator") for kind in (UNCLIPPED, "static"))
    worse = Estimate.of(own - static)
    yield worse.above().finding(
        "At the equator the envelope is unlike the filter's taper, which therefore does better at lead 0.",
        f"{cases}, the taper's error is {Estimate.of(static)} of the impact's size, and RCF's {Estimate.of(own)}.",
        evidence,
    )


def _in_the_filter(data: "xr.Dataset") -> Iterator[Finding]:
    added = data.assimilated_skill.sel(assimilated=UNCLIPPED) - data.skill.sel(localization=UNCLIPPED)
    gain = Estimate.of(added.sel(variable="height", lead=[0, 1, 2]).mean("lead", skipna=False))
    static, unclipped, clipped = (
        Estimate.of(_batches(errors, data.sizes["batch"]))
        for errors in (data.rmse[0], *data.rmse.sel(filter=[UNCLIPPED, "rcf"]))
    )
    yield gain.above().finding(
        "If the filter localizes by the envelope too, RCF's estimates gain skill at leads up to 2 days.",
        f"Over those leads it adds {gain:+.2f}. The analysis's error goes from {static:.0f} m to {unclipped:.0f} m; "
        f"with each factor clipped, to {clipped:.0f} m.",
        _scored(data),
    )
    before = _band(data.correlation.sel(localization=UNCLIPPED, lead=[1, 3]), 0, 30)
    after = _band(data.assimilated_correlation.sel(assimilated=UNCLIPPED, lead=[1, 3]), 0, 30)
    gains = [Estimate.of((after - before).sel(lead=lead)) for lead in (1, 3)]
    yield all_of(*(each.above() for each in gains)).finding(
        "That greatly improves the estimates in the tropics.",
        f"Within 30 degrees of the equator, it adds {gains[0]:+.2f} to their correlation at 1 day "
        f"and {gains[1]:+.2f} at 3.",
        _scored(data),
    )


def _sizes(data: "xr.Dataset") -> Iterator[Finding]:
    flanks = (
        data.section_by_members.sel(section_lead=0).where((abs(data.east) > 30) & (abs(data.east) < 90)).mean("east")
    )
    means = ", ".join(f"{float(each):.2f}" for each in flanks.mean("side_cycle"))
    wider = Estimate.of(_batches(flanks.sel(members=64) - flanks.sel(members=8), BATCHES))
    yield wider.above().finding(
        "Larger ensembles have wider envelopes.",
        f"From 30 to 90 degrees away, the factor is {means} with 8, 16, 32 and 64 members.",
        Evidence(data.sizes["side_cycle"], "cycles of these ensembles"),
    )
    few, many = (data.section_by_groups.sel(groups=count).mean("side_cycle").values for count in (2, 16))
    likeness = [np.corrcoef(*pair)[0, 1] for pair in zip(few, many, strict=True)]
    decidable = min(likeness) > 0.9 or data.sizes["side_cycle"] >= _ENOUGH_CYCLES
    yield Finding(
        "Two groups are enough to find the envelope's shape.",
        f"Their zonal section correlates {likeness[0]:.2f} with that of 16 groups at first, and {likeness[1]:.2f} "
        f"after 2 days; we ask for 0.9. They differ by up to {np.abs(few - many).max():.2f}.",
        verdict(min(likeness) > 0.9, decidable=decidable),
        "" if decidable else f"Settling it would take {_ENOUGH_CYCLES} cycles of these ensembles.",
    )
