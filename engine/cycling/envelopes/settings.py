"""What a training depends on."""

from typing import ClassVar

import param

from assimilab.engine.config.checks import check_lead
from assimilab.engine.config.questions import GROUPS
from assimilab.engine.config.settings import Settings, defaults_by_model
from assimilab.engine.core.declaration import choice, flag, number, redeclared
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.sites import site_indices
from assimilab.engine.methods.localization import MAX_SITES
from assimilab.engine.models.kind import MAX_LEAD

MAX_ENVELOPE_VALUES = 1_000_000


class Envelope(param.Parameterized):
    groups = redeclared(GROUPS)
    grouping = choice(
        "separate",
        "Groups are",
        "Whether the groups cycle apart, or as one large ensemble, which is cheaper.",
        options={"separate": "Separate ensembles", "split": "Parts of one ensemble"},
    )
    pool = flag(True, "Pool shifted copies", "Average the envelopes of observations that the model cannot tell apart.")
    longest_lead = number(
        20,
        "Longest lead",
        "Envelopes are trained for every lead up to this.",
        bounds=(1, MAX_LEAD),
        slider=(4, 40),
        unit="cycles",
    )


class GroupSettings(Settings):
    sections: ClassVar = {**Settings.sections, "envelope": Envelope}
    defaults: ClassVar = {"filter.kind": "letkf"}
    model_defaults: ClassVar = defaults_by_model("envelope")
    needs_ensemble_gain: ClassVar = "RCF"

    envelope: Envelope

    def check(self) -> None:
        super().check()
        check_lead(self, "envelope.longest_lead")
        limits, leads = self.model_traits.limits, self.envelope.longest_lead + 1
        if self.envelope.groups * self.members > limits.grouped_members:
            raise InputError(f"envelope.groups times members must be at most {limits.grouped_members:,}.")
        observed = site_indices("observations.sites", self.observations.sites, self.site_shape)
        if leads * len(observed) > limits.envelope_fields:
            raise InputError(
                f"(envelope.longest_lead + 1) times the observations must be at most {limits.envelope_fields:,}."
            )
        rows = len(observed) if self.size > MAX_SITES else self.size
        if self.model_traits.is_row_of_sites and leads * self.size * rows > MAX_ENVELOPE_VALUES:
            raise InputError(
                f"(envelope.longest_lead + 1) times model.size squared must be at most {MAX_ENVELOPE_VALUES:,}."
            )


class Training(param.Parameterized):
    truths = number(
        1, "Truths", "The cycles are shared among so many independent truths, which run side by side.", bounds=(1, 16)
    )


class TrainingSettings(GroupSettings):
    sections: ClassVar = {**GroupSettings.sections, "training": Training}

    training: Training
