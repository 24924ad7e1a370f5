"""The pages that any row of sites can have, for a user's own model."""

from typing import Any

from assimilab.dashboard.pages.butterfly import ButterflyPage
from assimilab.dashboard.pages.cycle import CyclePage
from assimilab.dashboard.pages.envelopes import EnvelopesPage
from assimilab.dashboard.pages.impact import ImpactPage
from assimilab.dashboard.pages.targeting import TargetingPage
from assimilab.dashboard.shell.page import LIMITS, Page
from assimilab.engine import InputError, OwnModel


def pages_for(model: OwnModel) -> tuple[type[Page], ...]:
    if not isinstance(model, OwnModel):
        raise InputError("To show a function as a model, give it a first state: OwnModel(function, start).")
    if len(model.start) > LIMITS["model.size"]:
        raise InputError(f"The app takes a model of at most {LIMITS['model.size']} sites; run and sweep take more.")
    first = ButterflyPage if len(model.start) == 3 else CyclePage
    return tuple(_on(page, model) for page in (first, ImpactPage, EnvelopesPage, TargetingPage))


def _on(page: Any, model: OwnModel) -> type[Page]:
    defaults = {**page.settings_class.defaults, "model.kind": model}
    settings = type("PageSettings", (page.settings_class,), {"defaults": defaults})
    traits = {
        "model": model,
        "models": (model,),
        "settings_class": settings,
        "variables": ("Site 0", "Site 1", "Site 2"),
        "name": classmethod(lambda cls: page.slug),
        "presets": classmethod(lambda cls: {"Your model's settings": settings()}),
    }
    if page is ButterflyPage:
        traits["guide"] = (
            "Each forecast stretches the ensemble along your model's attractor, and the observations gather it again."
        )
    return type(page.__name__, (page,), traits)
