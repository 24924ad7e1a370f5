"""The pages on which a user's own model, functions and settings can run."""

from collections.abc import Mapping
from typing import Any

from assimilab.dashboard.pages import QUESTIONS
from assimilab.dashboard.pages.bayes import BayesPage
from assimilab.dashboard.pages.experiment import ExperimentPage, opening_on
from assimilab.dashboard.pages.tuning import TuningPage
from assimilab.dashboard.pages.your_data import YourDataPage
from assimilab.dashboard.shell.limits import LIMITS
from assimilab.dashboard.shell.page import Page
from assimilab.engine.config.own_model import OwnModel
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.configuration import flatten
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.own import KEYWORDS, Own, OwnFunction
from assimilab.engine.labs.tuning import filter_values
from assimilab.engine.labs.tuning_settings import of_the_filter, read_pins, write_pins
from assimilab.engine.models import DEFAULT_MODEL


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
    for page in filter(lambda each: _cycles_a_filter_on(each, model), QUESTIONS):
        try:
            pages.append(_opened(page, model, given, settings))
        except InputError as error:
            refusals[page.label] = str(error)
    if not pages:
        raise InputError(next(iter(refusals.values())))
    own = {key: each for key, each in given.items() if isinstance(each, OwnFunction) or key.startswith(KEYWORDS)}
    if of_the_method := {key: each for key, each in own.items() if of_the_filter(key, settings)}:
        pages.append(opening_on(YourDataPage, of_the_method))
    if isinstance(chosen := settings.filter.kind, OwnFunction):
        keywords = {key: each for key, each in own.items() if key in chosen.declarations}
        pages.append(opening_on(BayesPage, {"bayes.own": chosen, **keywords}))
    return pages, refusals


def _cycles_a_filter_on(page: type[Page], model: str) -> bool:
    return issubclass(page, ExperimentPage) or (page.model == model and issubclass(page.settings_class, Settings))


def _opened(page: type[Page], model: str, given: dict[str, Any], settings: Settings) -> type[Page]:
    if refusal := page.refusal_of("model.kind", model, model):
        raise InputError(refusal)
    page = page.on(model)
    if reserved := [key for key in given if key in page.settings_class.reserved]:
        raise InputError(f"This page chooses {reserved[0]} for itself.")
    if issubclass(page, TuningPage) and (own := filter_values(settings)):
        usual = read_pins(page.settings_class().value("tuning.pins"))
        given = given | {"tuning.pins": write_pins([*usual[:2], own])}
    opened = opening_on(page, given)
    opened.check_size(opened.settings_class())
    return opened
