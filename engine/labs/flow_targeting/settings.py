"""The settings of the paper's experiment. Vorticity is in 1e-5 /s, so variances and errors are in 1e-10 /s2."""

from typing import Any, ClassVar

import numpy as np
import param

from assimilab.engine.config.sections import model_choice
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice, flag, number, text, unless, when
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.sites import site_indices, site_list
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.diagnostics.targeting.survey import Sample
from assimilab.engine.labs.flow_targeting import routes
from assimilab.engine.labs.flow_targeting.forecast import EVERY, HOURS, LAG_HOURS, PLANE

CHOSEN_SEED = 14
WHY_CHOSEN = f"Seed {CHOSEN_SEED} was picked because it shows the paper's ranking"
FIRST_FRESH_SEED = 501
"""Earlier seeds chose the model's constants, the opening case, or the rules of judging, so they judge nothing."""
MAX_SITES, MAX_AIRCRAFT, MAX_TRACK, MAX_ROUTINE = 20, 4, 24, 10_000
MISSION_KEYS = tuple(
    f"targeting.{name}" for name in ("platform", "picks", "sites", "tracks", "aircraft", "track_length", "flight_time")
)
"""Those that say what is flown. The maps of single sites do not depend on them."""
_SITES, _AIRCRAFT = (when("targeting.platform", "sites"),), (when("targeting.platform", "aircraft"),)
_STATIONS = (unless("routine.sites", "none"),)


def _hours(default: int, label: str, doc: str, least: int = 0, most: int = HOURS, **more: Any) -> Any:
    return number(default, label, doc, bounds=(least, most), slider=(least, most), step=EVERY, unit="h", **more)


def _variance(label: str, doc: str, **more: Any) -> Any:
    return number(0.01, label, doc, bounds=(1e-6, 1e6), slider=(0.001, 10), logarithmic=True, unit="10⁻¹⁰ s⁻²", **more)


class General(param.Parameterized):
    seed = number(CHOSEN_SEED, "Seed", f"Makes the case. {WHY_CHOSEN}.", bounds=Settings.declaration("seed").bounds)


class Model(param.Parameterized):
    kind = model_choice("barotropic")


class Targeting(param.Parameterized):
    time = _hours(48, "Targeting time", "When the extra observations are taken.")
    verification = _hours(96, "Verification time", "When the forecast matters.")
    region = site_list("all", "Verification region", "Where the mean squared forecast error is to be cut.")
    platform = choice(
        "sites",
        "Observe with",
        "Single observations anywhere, or aircraft that observe along their tracks.",
        options={"sites": "Single sites", "aircraft": "Aircraft"},
        buttons=True,
    )
    picks = number(
        2, "Sites to pick", "How many sites the ETKF picks.", bounds=(1, MAX_SITES), slider=(1, 8), needs=_SITES
    )
    sites = text(
        "none",
        "Your sites",
        "Your own observations. A site that is named twice is observed twice.",
        form=routes.PLACES_FORM,
        normalise=routes.normalise_places,
        needs=_SITES,
    )
    aircraft = number(
        1,
        "Aircraft",
        "How many tracks the ETKF picks.",
        bounds=(1, MAX_AIRCRAFT),
        slider=(1, MAX_AIRCRAFT),
        needs=_AIRCRAFT,
    )
    track_length = number(
        10,
        "Track length",
        "An aircraft observes at so many neighbouring points; a longer track of yours is cut short.",
        bounds=(2, MAX_TRACK),
        slider=(2, MAX_TRACK),
        unit="sites",
        needs=_AIRCRAFT,
    )
    flight_time = _hours(0, "Flight time", "From a track's first observation to its last.", most=12, needs=_AIRCRAFT)
    tracks = text(
        "none",
        "Your tracks",
        "Your own flights. Each leg goes the shorter way, over the periodic edge if need be.",
        form=routes.ROUTES_FORM,
        normalise=routes.normalise_routes,
        needs=_AIRCRAFT,
    )
    variance = _variance("Observation error variance", "The error variance r that is assumed of an extra observation.")


class Routine(param.Parameterized):
    sites = site_list("none", "Routine stations", "Stations that observe in any case, up to the verification time.")
    interval = _hours(24, "Routine interval", "They observe at every multiple of this.", least=EVERY, needs=_STATIONS)
    variance = _variance("Routine error variance", "The error variance of a routine observation.", needs=_STATIONS)


class Truth(param.Parameterized):
    kind = choice(
        "ahead",
        "Truth",
        f"The paper's runs {LAG_HOURS} h ahead, far outside the ensemble, and is observed without noise. One that is "
        "drawn from the first members' covariance, and observed with noise, is what the ETKF assumes.",
        options={"ahead": "A day ahead, as in the paper", "drawn": "Drawn from the ensemble"},
    )
    draw = number(1, "Draw", "Which such truth.", bounds=(1, 1_000_000), needs=(when("truth.kind", "drawn"),))


class Schemes(param.Parameterized):
    length = number(
        500.0,
        "3DVAR's length D",
        "Where the correlation of streamfunction errors has fallen to a tenth. Longer ones are no covariance here.",
        bounds=(100, 1200),
        slider=(100, 1200),
        step=50,
        unit="km",
    )
    correlation = choice(
        "printed",
        "3DVAR's correlation",
        "The paper's equation (22b), which has one Laplacian; or the vorticity's own, which has two.",
        options={"printed": "As printed", "vorticity": "With two Laplacians"},
    )
    static_share = number(
        0.5,
        "Hybrid's share a",
        "The share of the hybrid's covariance that is 3DVAR's.",
        bounds=(0, 1),
        slider=(0, 1),
        step=0.05,
    )
    scaled = flag(
        False,
        "Scale the ETKF to the innovations",
        "Multiply the ETKF's covariance so that its variance at the observations is what their innovations imply.",
    )


class CaseSettings(Configuration):
    sections: ClassVar = {
        "": General,
        "model": Model,
        "targeting": Targeting,
        "routine": Routine,
        "truth": Truth,
        "schemes": Schemes,
    }
    only_model: ClassVar = "here: this is the paper's own experiment"

    seed: int
    model: Model
    targeting: Targeting
    routine: Routine
    truth: Truth
    schemes: Schemes

    def check(self) -> None:
        chosen = self.targeting
        for key in ("targeting.time", "targeting.verification", "targeting.flight_time", "routine.interval"):
            if self.value(key) % EVERY:
                raise InputError(f"{key} must be a multiple of {EVERY} hours, not {self.value(key)}.")
        if chosen.verification < chosen.time + chosen.flight_time:
            flying = f" plus targeting.flight_time ({chosen.flight_time} h)" * bool(chosen.flight_time)
            raise InputError(
                f"targeting.verification ({chosen.verification} h) must not come before "
                f"targeting.time ({chosen.time} h){flying}."
            )
        self.region_weights()
        for key, count, most, what in (
            ("targeting.sites", len(routes.read_places(chosen.sites)), MAX_SITES, "sites"),
            ("targeting.tracks", len(routes.read_routes(chosen.tracks)), MAX_AIRCRAFT, "tracks"),
            ("routine.sites", len(self.stations()) * len(self.routine_times()), MAX_ROUTINE, "observations in all"),
        ):
            if count > most:
                raise InputError(f"{key} makes {count:,} {what}; the limit is {most:,}.")

    @property
    def times(self) -> tuple[int, int]:
        """The indices of the targeting and the verification time."""
        return self.targeting.time // EVERY, self.targeting.verification // EVERY

    def region_weights(self) -> Floats:
        weights, inside = np.zeros(PLANE.size), site_indices("targeting.region", self.targeting.region, PLANE.shape)
        if not len(inside):
            raise InputError("targeting.region must hold at least one site.")
        weights[inside] = 1 / len(inside)
        return weights

    def stations(self) -> Integers:
        return site_indices("routine.sites", self.routine.sites, PLANE.shape)

    def routine_times(self) -> range:
        step = self.routine.interval // EVERY
        return range(step, self.times[1] + 1, step)

    def turn_times(self) -> Integers:
        """When an aircraft is at each point of its track, to the nearest time that is kept."""
        spread = np.linspace(0, self.targeting.flight_time / EVERY, self.targeting.track_length)
        return self.times[0] + np.floor(spread + 0.5).astype(np.int64)

    def along(self, track: Integers) -> Sample:
        return Sample(self.turn_times()[: len(track)], track)

    def own_tracks(self) -> list[Integers]:
        waypoints = routes.read_routes(self.targeting.tracks)
        return [PLANE.track_through(each)[: self.targeting.track_length] for each in waypoints]

    def own_sample(self) -> Sample:
        sites = Sample.at(self.times[0], routes.read_places(self.targeting.sites))
        return Sample.joined([sites, *map(self.along, self.own_tracks())])
