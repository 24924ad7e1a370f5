"""The settings of `assimilab study impact`, at both scales."""

from typing import Any, ClassVar

import param

from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import number
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.own import KEYWORDS
from assimilab.engine.cycling.envelopes.settings import TrainingSettings
from assimilab.engine.labs import forecast_impact as shared

BATCHES = 5


class Impact(param.Parameterized):
    advection = shared.advection()


class Protocol(param.Parameterized):
    training = number(900, "Cycles to train", "In all, over the truths.", bounds=(1, 100_000))
    cycles = number(900, "Cycles to score", "In all, over as many other truths.", bounds=(3 * BATCHES, 20_000))
    side_cycles = number(
        40,
        "Cycles for figures 2 and 3",
        "They pool all sites from 50 to 65 degrees, and cycle 672 members; 0 leaves them out.",
        bounds=(0, 5000),
    )
    cases = number(10, "Single observations", "The backgrounds tried on each truth.", bounds=(1, 1000))


class PaperSettings(TrainingSettings):
    sections: ClassVar = {**TrainingSettings.sections, "impact": Impact, "study": Protocol}
    defaults: ClassVar = {"model.kind": "two-layer", "training.truths": 4, "impact.advection": 15.0}
    only_model: ClassVar = "here: this is the paper's own experiment"
    reserved: ClassVar = ("observations.interval", "observations.sites", "localization.taper", "envelope.longest_lead")

    impact: Impact
    study: Protocol

    def check(self) -> None:
        if not self.filter_traits.is_localized or self.filter_traits.localizes_in_model_space:
            raise InputError(
                "filter.kind must be a localized one, such as letkf, here: the study compares localizations."
            )
        super().check()
        if self.cycles_a_truth < 3 * BATCHES:
            raise InputError(f"study.cycles must be at least {3 * BATCHES} times training.truths.")

    @property
    def cycles_a_truth(self) -> int:
        return -(-self.study.cycles // self.training.truths)

    def values_for(self, holder: type[Configuration]) -> dict[str, Any]:
        return {key: value for key, value in self.items() if key in holder.declared() or key.startswith(KEYWORDS)}


class QuickSettings(PaperSettings):
    defaults: ClassVar = PaperSettings.defaults | {
        "model.truncation": 21,
        "initial_spread": 0.1,
        "training.truths": 2,
        "study.training": 80,
        "study.cycles": 100,
        "study.side_cycles": 8,
        "study.cases": 8,
    }
