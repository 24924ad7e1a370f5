"""The pages on which a user's own model, functions and settings can run."""

from collections.abc import Mapping
from typing import Any

from assimilab.dashboard.pages import PAGES
from assimilab.dashboard.pages.envelopes import EnvelopesPage
from assimilab.dashboard.pages.impact import ImpactPage
from assimilab.dashboard.pages.targeting import TargetingPage
from assimilab.dashboard.pages.tuning import TuningPage
from assimilab.dashboard.pages.variants import cycle_page_for, on_model, opening_on
from assimilab.dashboard.pages.your_data import YourDataPage
from assimilab.dashboard.shell.page import LIMITS, Page
from assimilab.engine.config.own_model import OwnModel
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.configuration import flatten
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.own import KEYWORDS, Own, OwnFunction
from assimilab.engine.labs.tuning import filter_values
from assimilab.engine.labs.tuning_settings import of_the_filter, read_pins, write_pins
from assimilab.engine.models import DEFAULT_MODEL, model_named


def pages_for(values: Mapping[str, Any]) -> tuple[list[type[Page]], dict[str, str]]:
    """Those that can take these settings; and for the labels of the others, why they cannot."""
    settings = Settings.of(values)
    given = (
        settings.changed() if isinstance(values, Settings) else {key: settings.value(key) for key in flatten(values)}
    )
    model = given.pop("model.kind", DEFAULT_MODEL)
    if isinstance(model, OwnModel):
        if len(model.start) > LIMITS["model.size"]:
            raise InputError(f"The app takes a model of at most {LIMITS['model.size']} sites; run and sweep take more.")
        given |= {
            key: each
            for key, each in model.defaults.items()
            if isinstance(each, Own) and key in settings and key not in given
        }
    pages, refusals = [], {}
    for page in _on(model):
        try:
            pages.append(_opened(page, given, settings))
        except InputError as error:
            refusals[page.label] = str(error)
    if not pages:
        raise InputError(next(iter(refusals.values()), f"No page cycles a filter on {model}; run and sweep do."))
    own = {key: each for key, each in given.items() if isinstance(each, OwnFunction) or key.startswith(KEYWORDS)}
    if of_the_method := {key: each for key, each in own.items() if of_the_filter(key, settings)}:
        pages.append(opening_on(YourDataPage, of_the_method))
    return pages, refusals


def _on(model: str) -> list[type[Page]]:
    """The pages that cycle a filter on this model."""
    pages = [page for page in PAGES if page.model == model and issubclass(page.settings_class, Settings)]
    if model_named(model).is_row_of_sites:
        questions = (ImpactPage, EnvelopesPage, TargetingPage, TuningPage)
        pages = pages or [cycle_page_for(model)]
        pages += [on_model(page, model) for page in questions if all(page.slug != each.slug for each in pages)]
    return pages


def _opened(page: type[Page], given: dict[str, Any], settings: Settings) -> type[Page]:
    if reserved := [key for key in given if key in page.settings_class.reserved]:
        raise InputError(f"This page chooses {reserved[0]} for itself.")
    if issubclass(page, TuningPage) and (own := filter_values(settings)):
        usual = read_pins(page.settings_class().value("tuning.pins"))
        given = given | {"tuning.pins": write_pins([*usual[:2], own])}
    opened = opening_on(page, given)
    opened.check_size(opened.settings_class())
    return opened
