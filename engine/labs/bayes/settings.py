"""A prior, one observation of its first variable, and the methods that are to assimilate it."""

from typing import Any, ClassVar

import numpy as np
import param

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import as_text, choice, number, redeclared, text, when
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.own import KEYWORDS
from assimilab.engine.labs.method_lists import method_list, names_listed
from assimilab.engine.methods import FILTERS
from assimilab.engine.methods.own import OwnFilter
from assimilab.engine.models.still import still

MOST_METHODS, MOST_MEMBERS, FARTHEST = 8, 400, 30
_OF_THE_OBSERVATION = tuple(f"observations.{name}" for name in ("variance", "operator", "errors", "freedom"))
_TWO = (when("prior.variables", "two"),)
_UNADORNED = {"inflation.kind": "none", "filter.rotate": False, "window.length": 1, "particle.jitter": 0.0}
"""What keeps a cycling filter healthy would only spoil one analysis."""


def read_moved(words: str) -> dict[int, tuple[float, float]]:
    parts = [] if words == "none" else [part.split(":") for part in words.split(",")]
    return {int(member): (float(x), float(z)) for member, x, z in parts}


def write_moved(moved: dict[int, tuple[float, float]]) -> str:
    parts = (":".join(as_text(round(each, 2) + 0.0) for each in (member, *place)) for member, place in moved.items())
    return ",".join(parts) or "none"


def _moved(value: Any) -> str:
    moved = read_moved(str(value).lower().replace(" ", ""))
    if not all(0 <= member < MOST_MEMBERS and (np.abs(place) <= FARTHEST).all() for member, place in moved.items()):
        raise ValueError
    return write_moved(moved)


class General(param.Parameterized):
    seed = redeclared(Settings.declaration("seed"), doc="Fixes the members that are drawn from the prior.")
    members = number(
        80,
        "Members",
        "The number drawn from the prior; every method gets the same ones.",
        bounds=(3, MOST_MEMBERS),
        slider=(5, 200),
        step=5,
    )


class Prior(param.Parameterized):
    shape = choice(
        "two-modes",
        "Shape",
        "That of the observed variable x, before the observation.",
        options={"gaussian": "Gaussian", "skewed": "Skewed", "two-modes": "Two modes", "bounded": "Bounded at zero"},
    )
    mean = number(
        0.0,
        "Mean",
        "Of x; for a bounded prior, of the bell before it is cut.",
        bounds=(-5, 5),
        slider=(-3, 3),
        step=0.1,
    )
    spread = number(
        1.5,
        "Spread",
        "The standard deviation of x; for a bounded prior, of the bell before it is cut.",
        bounds=(0.2, 4),
        slider=(0.2, 3),
        step=0.1,
    )
    slant = number(
        8.0,
        "Slant",
        "The shape α of a skew-normal curve; a positive one has its long tail to the right.",
        bounds=(-20, 20),
        slider=(-10, 10),
        step=1,
        needs=(when("prior.shape", "skewed"),),
    )
    separation = number(
        5.0,
        "Separation",
        "How far apart the two modes lie, in their own standard deviations.",
        bounds=(0, 20),
        slider=(0, 10),
        step=0.5,
        needs=(when("prior.shape", "two-modes"),),
    )
    share = number(
        0.5,
        "Share of the right mode",
        "The probability that x belongs to the mode on the right.",
        bounds=(0.01, 0.99),
        slider=(0.05, 0.95),
        step=0.05,
        needs=(when("prior.shape", "two-modes"),),
    )
    variables = choice(
        "one",
        "Variables",
        "Whether there is a second variable z, which is not observed.",
        options={"one": "One variable", "two": "Two"},
        buttons=True,
    )
    correlation = number(
        0.8,
        "Correlation",
        "That of z with x, before any bend.",
        bounds=(-0.99, 0.99),
        slider=(-0.95, 0.95),
        step=0.05,
        needs=_TWO,
    )
    bend = number(
        0.0,
        "Bend",
        "How much z rises with the square of x, which no linear regression can follow.",
        bounds=(-2, 2),
        slider=(-1, 1),
        step=0.1,
        needs=_TWO,
    )
    moved = text(
        "none",
        "Moved members",
        "Members that lie where you put them, and not where they were drawn; or drag them.",
        form=f"none, or MEMBER:X:Z parted by commas, with places from -{FARTHEST} to {FARTHEST}",
        normalise=_moved,
    )


class Observation(param.Parameterized):
    value = number(
        0.5,
        "Observation",
        "What the instrument reads; or drag it.",
        bounds=(-FARTHEST, FARTHEST),
        slider=(-5, 5),
        step=0.1,
    )
    variance = redeclared(
        Settings.declaration("observations.variance"),
        doc="The variance of the observation's error.",
        bounds=(0.01, 1000),
        slider=(0.01, 10),
    )
    operator = redeclared(Settings.declaration("observations.operator"), doc="What the instrument makes of x.")
    errors = redeclared(Settings.declaration("observations.errors"))
    freedom = redeclared(Settings.declaration("observations.freedom"))


class Contenders(param.Parameterized):
    methods = method_list(
        "etkf,enkf,ienks,particle,lnetf,rhf",
        "Methods",
        f"Up to {MOST_METHODS} that each make the analysis, with no inflation and no localization.",
        [
            name
            for name, each in FILTERS.items()
            if each.uses_observations and not each.unsuited(still(1).kind) and not each.localizes_in_model_space
        ],
    )
    own = choice(
        "none", "Your filter", "From Python, a function of your own.", options={"none": "None"}, adopt=OwnFilter.adopt
    )


class BayesSettings(Configuration):
    sections: ClassVar = {"": General, "prior": Prior, "observations": Observation, "bayes": Contenders}
    seed: int
    members: int
    prior: Prior
    observations: Observation
    bayes: Contenders

    def check(self) -> None:
        if not 1 <= (count := len(self.methods())) <= MOST_METHODS:
            raise InputError(f"bayes.methods must name from 1 to {MOST_METHODS} methods, not {count}.")

    @property
    def size(self) -> int:
        return 1 if self.prior.variables == "one" else 2

    @property
    def least(self) -> float:
        """The bound on x."""
        return 0.0 if self.prior.shape == "bounded" else -np.inf

    def methods(self) -> list[str]:
        return [*([self.bayes.own] if isinstance(self.bayes.own, OwnFilter) else []), *names_listed(self.bayes.methods)]

    def of_method(self, kind: str, members: int) -> Settings:
        """Those of an experiment whose first cycle is this analysis."""
        shared = {key: value for key, value in self.items() if key in _OF_THE_OBSERVATION or key.startswith(KEYWORDS)}
        own = {"model.kind": still(self.size, self.least), "filter.kind": kind, "members": members, "seed": self.seed}
        return Settings.where_they_apply(_UNADORNED | shared | own)
