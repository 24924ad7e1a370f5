"""Figures 2 to 14 of Gasperoni and Wang (2015), from the data of `assimilab study impact`."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.models import Row

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.envelopes import STYLES
from assimilab.dashboard.plots.globe import WorldMap, degree_ticks
from assimilab.dashboard.plots.lines import Lines, Style
from assimilab.dashboard.shell import theme
from assimilab.engine.diagnostics.scorecard import READINGS
from assimilab.engine.methods.localization import UNCLIPPED
from assimilab.engine.models.two_layer import GLOBE_VARIABLES
from assimilab.engine.studies.globe.shapes import SHOWN_FROM
from assimilab.engine.studies.globe.study import ASSIMILATED

if TYPE_CHECKING:
    import xarray as xr

_LEAD = "Lead, days"
_BANDS = {"40 to 55°": (40, 55), "55 to 70°": (55, 70)}
_IN_FILTER = {kind: (f"{STYLES[kind][0]}, in the filter", STYLES[kind][1], "dotted") for kind in ASSIMILATED}


def figures(data: "xr.Dataset") -> list[tuple[Any, int]]:
    """Each with its height in pixels, for a page 900 wide."""
    sections = _sections(data) if "section_by_members" in data else ()
    rows = [*sections, *_envelopes(data), *_single(data, "jet", 6), *_skills(data), *_equator(data), *_fits(data)]
    return [(Row(*(plot.figure for plot in plots)), height) for plots, height in rows]


def _series(names: Any, pattern: str = "{}") -> dict[str, Style]:
    return {
        str(name): (pattern.format(name), colour, "solid") for name, colour in zip(names, theme.SERIES, strict=False)
    }


def _lines(title: str, labels: tuple[str, str], styles: Mapping[str, Style], x: Any, rows: Any, **more: Any) -> Lines:
    lines = Lines(title, labels, styles, **more).update(np.asarray(x), dict(zip(styles, np.asarray(rows), strict=True)))
    if labels[0] == _LEAD:
        kit.whole_ticks(lines.figure.xaxis)
    return lines


def _map(title: str, field: Any, place: Any, kind: str = "sequential", limit: float = 1, **more: bool) -> WorldMap:
    world = WorldMap(kind, "Value", **more)
    world.update(title, np.asarray(field, dtype=float), (-limit * (kind == "impact"), limit))
    world.mark(np.asarray(place))
    return world


def _sections(data: "xr.Dataset") -> Iterator[tuple[list[Any], int]]:
    for number, axis in ((2, "members"), (3, "groups")):
        means, styles = data[f"section_by_{axis}"].mean("side_cycle"), _series(data[axis].values, f"{{}} {axis}")
        labels = ("Degrees east of the observation", "RCF")
        yield (
            [
                _lines(
                    f"Figure {number}{part}. Sites from 50 to 65°, day {lead}",
                    labels,
                    styles,
                    data.east,
                    means.sel(section_lead=lead),
                )
                for part, lead in zip("ab", data.section_lead.values, strict=True)
            ],
            300,
        )


def _envelopes(data: "xr.Dataset") -> Iterator[tuple[list[Any], int]]:
    highest, place = data.example_envelope.max("example"), data.place_position.sel(place="jet")
    title = f"Figure 4. Seven envelopes at the analysis, above {SHOWN_FROM}, and the mean upper wind"
    world = _map(title, highest.where(highest > SHOWN_FROM, 0), data.example_position, large=True)
    world.show_wind(*data.mean_state.sel(paired=["u2", "v2"]).values)
    yield [world], 460
    for lead in range(4):
        envelopes = data.envelope.sel(place="jet", lead=lead)
        yield (
            [
                _map(
                    f"{'Figure 5. ' * (name == 'height')}{GLOBE_VARIABLES[name]}, day {lead}",
                    envelopes.sel(paired=name),
                    place,
                )
                for name in data.paired.values
            ],
            175,
        )


def _single(data: "xr.Dataset", place: str, number: int) -> Iterator[tuple[list[Any], int]]:
    case, position = data.sel(place=place), data.place_position.sel(place=place)
    for lead in data.single_lead.values if place == "jet" else [0]:
        actual, estimates = case.single_actual.sel(single_lead=lead).values, case.single_estimate.sel(single_lead=lead)
        limit = kit.steady_limit(0, kit.typical(actual, share=0.997))
        maps = [_map(f"Figure {number}. Day {lead}, to ±{limit:,.0f} m²", actual, position, "impact", limit)]
        maps[0].show_flow(case.single_height.sel(single_lead=lead).values)
        weights = {
            "static": case.static,
            UNCLIPPED: case.envelope.sel(paired="height", lead=lead),
            "fitted": case.fitted.sel(lead=lead),
        }
        for kind in data.drawn.values:
            skill = float(case.single_skill.sel(lead=lead, localization=kind)[0])
            maps.append(
                _map(f"{STYLES[kind][0]}: skill {skill:.2f}", estimates.sel(drawn=kind), position, "impact", limit)
            )
            maps[-1].outline(weights[kind].values)
        yield maps, 140


def _skills(data: "xr.Dataset") -> Iterator[tuple[list[Any], int]]:
    styles = {**STYLES, **{f"{kind}-own": style for kind, style in _IN_FILTER.items()}}

    def both(name: str, **where: Any) -> np.ndarray:
        own, other = (data[each].sel(where).mean("batch", skipna=False) for each in (name, f"assimilated_{name}"))
        return np.concatenate(
            [own.sel(localization=list(STYLES)).transpose("localization", ...), other.transpose("assimilated", ...)]
        )

    for score, reading in zip(("skill", "pointwise_skill"), READINGS.values(), strict=True):
        yield (
            [
                _lines(
                    f"Figure 7{part}. {GLOBE_VARIABLES[name]}",
                    (_LEAD, f"Skill: {reading.lower()}"),
                    styles,
                    data.lead,
                    both(score, variable=name),
                    y_range=(-0.3, 1.04),
                    columns=3,
                )
                for part, name in zip("ab", data["variable"].values, strict=True)
            ],
            400,
        )
    yield (
        [
            _lines(
                f"Figure 8{part}. Cycles with a skill above {least}",
                (_LEAD, "Share"),
                STYLES,
                data.lead,
                (data.cycle_skill.sel(localization=list(STYLES)) > least).mean("cycle").T,
            )
            for part, least in zip("ab", (0, 0.5), strict=True)
        ],
        340,
    )
    leads = [0, 1, 4]
    retuned, own = (
        data.retuned_skill.sel(lead=leads),
        data.skill.sel(variable="height", localization=UNCLIPPED, lead=leads),
    )
    static = _series(leads, "Static, day {}")
    styles9 = static | {
        f"rcf-{lead}": (f"RCF, day {lead}", colour, "dotted") for lead, (_, colour, _) in static.items()
    }
    rows = [*retuned.mean("batch").values, *(np.full(data.sizes["cutoff"], each) for each in own.mean("batch").values)]
    yield (
        [
            _lines(
                "Figure 9. Other static tapers",
                ("Cut-off, km", "Skill"),
                styles9,
                data.cutoff,
                rows,
                y_range=(-0.3, 1.04),
                columns=6,
            )
        ],
        320,
    )
    pair = [
        _lines(
            f"Figure 10{part}. Estimated against actual, day {lead}",
            ("Latitude", "Correlation"),
            styles,
            data.row,
            both("correlation", lead=lead),
            columns=3,
        )
        for part, lead in zip("ab", (1, 3), strict=True)
    ]
    for lines in pair:
        degree_ticks(lines.figure.xaxis[0], 90, 30)
    yield pair, 380


def _equator(data: "xr.Dataset") -> Iterator[tuple[list[Any], int]]:
    case = data.sel(place="equator", paired="height")
    fields = {"Figure 11. Static": case.static, **{f"RCF, day {lead}": case.envelope.sel(lead=lead) for lead in (0, 2)}}
    yield [_map(title, field, case.place_position) for title, field in fields.items()], 175
    yield from _single(data, "equator", 12)


def _fits(data: "xr.Dataset") -> Iterator[tuple[list[Any], int]]:
    def banded(name: str) -> list[np.ndarray]:
        inside = ((data.jet_latitude >= low) & (data.jet_latitude < high) for low, high in _BANDS.values())
        return [data[name].where(each).mean("jet_site").values for each in inside]

    bands = _series(_BANDS)
    spans = {
        f"{way} {band}": (f"{way}, {band}", colour, dash)
        for way, dash in (("Zonal", "solid"), ("Meridional", "dashed"))
        for band, (_, colour, _) in bands.items()
    }
    panels = [
        ("13a. Shift", "Degrees east", bands, banded("shift")),
        ("13b. Peak", "RCF", bands, banded("peak")),
        (f"13c. Area above {SHOWN_FROM}", "Share of the globe", bands, banded("area")),
        ("13d. Span", "km", spans, banded("zonal_span") + banded("meridional_span")),
    ]
    plots = [
        _lines(f"Figure {title}", (_LEAD, unit), styles, data.lead, rows, y_range=(0, 1.1 * np.max(rows)), columns=2)
        for title, unit, styles, rows in panels
    ]
    yield plots[:3], 260
    yield plots[3:], 280
    jet = data.sel(place="jet")
    yield (
        [
            _map(f"{'Figure 14. ' * (not n)}Fitted, day {n}", jet.fitted.sel(lead=n), jet.place_position)
            for n in range(4)
        ],
        140,
    )
