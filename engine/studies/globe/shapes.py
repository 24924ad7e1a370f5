"""What the envelopes look like, and what one observation does: the paper's figures 2 to 6 and 11 to 14."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.sphere import Sphere, great_circle
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.envelopes.table import Envelopes
from assimilab.engine.cycling.envelopes.training import Groups
from assimilab.engine.diagnostics.efso import taper_weights
from assimilab.engine.diagnostics.rcf import regression_slopes, unclipped_confidence
from assimilab.engine.labs.single_observation import JET_SITE, LEADS, SingleObservation
from assimilab.engine.methods.localization import UNCLIPPED

PLACES = {"jet": JET_SITE, "equator": (0.0, 15.0)}
SIZES, GROUP_COUNTS, USUAL_SIZE, USUAL_COUNT = (8, 16, 32, 64), (2, 4, 8, 16), 16, 4
SECTION_LEADS, SINGLE_LEADS = np.array([0, 2]), (0, 2, 4)
DRAWN, PAIRED = ("static", UNCLIPPED, "fitted"), ("height", "u2", "v2")
SHOWN_FROM = 0.3
"""The paper's figure 4 leaves out what is lower."""
_SEVEN = np.array([(58, -130), (38, -20), (58, 105), (0, -120), (-10, 60), (-55, -60), (-40, 130)])
_DAYS_APART = 3


def sections(values: Mapping[str, Any], members: int, cycles: int) -> dict[str, Floats]:
    """The height's unclipped factor along each site's latitude, from 180 degrees west: (cycle, groups, lead, column).

    It is the mean over the sites from 50 to 65 degrees. Fewer groups are the first of the most.
    """
    counts = GROUP_COUNTS if members == USUAL_SIZE else (USUAL_COUNT,)
    groups = Groups(Settings(values).replace({"members": members, "initial_spread": 0.1}), max(counts))
    grid, positions = groups.setup.model.grid, groups.setup.network.positions
    assert isinstance(grid, Sphere)
    sites = np.flatnonzero((np.abs(positions[:, 0]) > 50) & (np.abs(positions[:, 0]) < 65))
    lines = np.array(
        [grid.nearest(grid.shifted(positions[[site] * grid.shape[1]], grid.longitudes - 180)) for site in sites]
    )
    found = np.empty((cycles, len(counts), len(SECTION_LEADS), grid.shape[1]))
    for cycle in range(cycles):
        observed, forecast = groups.sample(1, SECTION_LEADS)
        for lead, fields in enumerate(forecast[:, :, 0]):
            slopes = regression_slopes(
                observed[:, 0][..., sites, None].swapaxes(1, 2), fields[..., lines].swapaxes(1, 2)
            )
            found[cycle, :, lead] = [unclipped_confidence(slopes[:count, :, 0]).mean(axis=0) for count in counts]
    return {"unclipped_section": found}


def single_cases(
    values: Mapping[str, Any], cases: int, drawn: bool, fingerprint: str, envelopes: Envelopes
) -> dict[str, Floats]:
    """Skills as (case, place, lead, localization); and if it is to be `drawn`, the first case's fields."""
    single, skills, fields = SingleObservation(values, envelopes=envelopes), [], []
    for case in range(cases):
        single.advance(_DAYS_APART * (case > 0))
        for latitude, longitude in PLACES.values():
            single.change({"single.latitude": latitude, "single.longitude": longitude})
            skills.append([list(single.outcome(lead).skills.values()) for lead in LEADS.tolist()])
            for each in map(single.outcome, SINGLE_LEADS if drawn and not case else ()):
                fields.append([each.state[: len(each.actual)], each.actual, *(each.estimates[kind] for kind in DRAWN)])
    found = {"skills": np.reshape(skills, (cases, len(PLACES), len(LEADS), -1))}
    return found | (
        {"fields": np.reshape(fields, (len(PLACES), len(SINGLE_LEADS), 2 + len(DRAWN), -1))} if drawn else {}
    )


def described(envelopes: Envelopes) -> dict[str, Any]:
    """Variables for the study's dataset."""
    setup, model = envelopes.setup, envelopes.setup.model
    positions = setup.network.positions
    places, seven = (great_circle(np.array(each), positions).argmin(axis=1) for each in (list(PLACES.values()), _SEVEN))
    north = envelopes.copies.images[0]
    north = north[(np.abs(positions[north, 0]) >= 40) & (np.abs(positions[north, 0]) < 70)]

    def of_places(kind: str, variable: str) -> Floats:
        return np.array([[envelopes.weights(kind, lead, variable, site) for lead in LEADS.tolist()] for site in places])

    in_the_jet = [envelopes.weights(UNCLIPPED, lead)[north] for lead in LEADS.tolist()]
    offsets = model.grid.offsets(positions[north])
    # A table is rounded, so several points may share its greatest value.
    tops = [each == each.max(axis=-1, keepdims=True) for each in in_the_jet]
    areas = [(each > SHOWN_FROM) @ model.grid.areas for each in in_the_jet]
    ellipses = np.array([envelopes.ellipse(lead, "height", north, UNCLIPPED) for lead in LEADS.tolist()]).swapaxes(0, 1)
    by_site = ("lead", "jet_site")
    return {
        "place_position": (("place", "axis"), positions[places], "latitude and longitude"),
        "envelope": (
            ("paired", "place", "lead", "site"),
            [of_places(UNCLIPPED, name) for name in PAIRED],
            "mean unclipped RCF",
        ),
        "fitted": (("place", "lead", "site"), of_places("fitted", "height"), "the taper fitted to the height's"),
        "static": (("place", "site"), taper_weights("static", model.grid, positions[places], setup.taper, 0), "taper"),
        "example_position": (("example", "axis"), positions[seven], "latitude and longitude"),
        "example_envelope": (
            ("example", "site"),
            envelopes.weights(UNCLIPPED, 0)[seven],
            "the height's mean RCF at lead 0",
        ),
        "mean_state": (
            ("paired", "site"),
            [envelopes.mean_state[model.field(name)] for name in PAIRED],
            "mean analysis",
        ),
        "jet_latitude": ("jet_site", np.abs(positions[north, 0]), "of the distinct sites from 40 to 70 degrees"),
        "shift": (by_site, ellipses[0], "degrees east from the site to its envelope's centre"),
        "peak_shift": (by_site, [(offsets * top).sum(-1) / top.sum(-1) for top in tops], "the same to its peak"),
        "peak": (by_site, ellipses[1], "the envelope's greatest value"),
        "zonal_span": (by_site, 2 * ellipses[2], "of the fitted taper, in km"),
        "meridional_span": (by_site, 2 * ellipses[3], "of the fitted taper, in km"),
        "area": (by_site, areas, f"share of the globe where the envelope is above {SHOWN_FROM}"),
    }
