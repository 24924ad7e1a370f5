"""What a training depends on."""

from typing import ClassVar

import param

from assimilab.engine.errors import InputError
from assimilab.engine.settings import Settings
from assimilab.engine.settings.declaration import choice, flag, number
from assimilab.engine.settings.models import BUTTERFLY, GLOBE, LAND, PLANE, is_row_of_sites, with_defaults
from assimilab.engine.settings.ordering import MAX_LEAD
from assimilab.engine.settings.sites import site_indices

WITHOUT_ENSEMBLE_GAIN = ("3dvar", "none")
MAX_GROUPED_MEMBERS, MAX_GROUPED_ON_GLOBE = 1000, 256
MAX_ENVELOPE_VALUES, MAX_ENVELOPE_FIELDS = 1_000_000, 1500
MAX_GLOBE_LEAD = 6


def check_ensemble_gain(settings: Settings, method: str) -> None:
    if settings.model.kind == LAND:
        raise InputError(f"model.kind must not be {LAND} here: {method} needs forecasts, and those need future rain.")
    if settings.filter.kind in WITHOUT_ENSEMBLE_GAIN:
        raise InputError(
            f"filter.kind must be ensrf, letkf, etkf, enkf or getkf: {method} needs an ensemble's own gain."
        )
    if settings.observations.sites == "none":
        raise InputError(f"observations.sites must name at least one site here: {method} is about observations.")
    settings.check_table_size(method)


def check_lead(settings: Settings, key: str) -> None:
    if settings.model.kind == GLOBE and settings.value(key) > MAX_GLOBE_LEAD:
        raise InputError(f"{key} must be at most {MAX_GLOBE_LEAD} for {GLOBE}, not {settings.value(key)}.")


class Envelope(param.Parameterized):
    groups = number(
        4, "Groups", "The number of ensembles whose regressions are compared.", bounds=(2, 32), slider=(2, 16)
    )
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
    model_defaults: ClassVar = with_defaults({each: {"envelope.longest_lead": 4} for each in (BUTTERFLY, PLANE, GLOBE)})

    envelope: Envelope

    def check(self) -> None:
        super().check()
        check_ensemble_gain(self, "RCF")
        check_lead(self, "envelope.longest_lead")
        most = MAX_GROUPED_ON_GLOBE if self.model.kind == GLOBE else MAX_GROUPED_MEMBERS
        if self.envelope.groups * self.members > most:
            raise InputError(f"envelope.groups times members must be at most {most:,}.")
        leads = self.envelope.longest_lead + 1
        if self.model.kind == PLANE:
            observed = site_indices("observations.sites", self.observations.sites, self.shape)
            if leads * len(observed) > MAX_ENVELOPE_FIELDS:
                raise InputError(
                    f"(envelope.longest_lead + 1) times the observations must be at most {MAX_ENVELOPE_FIELDS:,}."
                )
        elif is_row_of_sites(self.model.kind) and leads * self.model.size**2 > MAX_ENVELOPE_VALUES:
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
