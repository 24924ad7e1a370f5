"""The set-up follows the visitor: what a page hands on, and what the next one makes of it.

`assets/following.js` keeps it for the tab, and writes it into the links to the other pages.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from assimilab.dashboard.shell.browser import as_query
from assimilab.dashboard.shell.page import Page
from assimilab.dashboard.shell.wording import reason_in
from assimilab.engine import InputError, Settings
from assimilab.engine.batch.entrants import of_the_filter
from assimilab.engine.config.settings import is_of_the_cycle
from assimilab.engine.core.configuration import Configuration


def handed_on(page: Page, pages: Iterable[type[Page]]) -> dict[str, Any] | None:
    """For the browser: the experiment, the page's own keys, and why any other page cannot take that experiment."""
    if not page.follows or (set_up := page.set_up()) is None:
        return None
    model, method = set_up.model.kind, set_up.filter.kind
    reasons = {
        each.slug: each.refusal_of("model.kind", model, model) or each.refusal_of("filter.kind", method, model)
        for each in pages
        if each.follows
    }
    own = {key: value for key, value in page.address().items() if key != "page" and not is_of_the_cycle(key)}
    return {
        "query": as_query({"model.kind": model} | set_up.changed()),
        "isUsual": set_up == page.settings_class().plain(),  # type: ignore[attr-defined]
        "isFirstModel": model == page.models[0],
        "own": as_query(own),
        "reasons": {slug: reason_in(words) for slug, words in reasons.items() if words},
    }


def taken(page: Page, values: Mapping[str, str]) -> tuple[Configuration, str]:
    """As much of a set-up as this page can take: all, or its truth and observations, or none. And what it left."""
    set_up = Settings(values)
    if set_up.model.kind != page.model:
        reason = reason_in(page.refusal_of("model.kind", set_up.model.kind, set_up.model.kind) or "It has none.")
        return page.settings, f"Your model cannot come here. {reason}"
    try:
        return (settings := _checked(page, set_up)), _left_out(settings, set_up)
    except InputError as error:
        reason = reason_in(page.refusal_of("filter.kind", set_up.filter.kind)) or str(error)
    own = page.settings.plain()
    world = {key: value for key, value in set_up.items() if not of_the_filter(key, set_up)}
    try:
        settings = _checked(page, Settings.where_they_apply(dict(own) | world))
    except InputError:
        return page.settings, f"Your set-up cannot come here. {reason}"
    return settings, f"This is your system, but with this page's usual filter. {reason}"


def _checked(page: Page, set_up: Settings) -> Configuration:
    page.check(settings := page.taking(set_up))
    return settings


def _left_out(settings: Configuration, set_up: Settings) -> str:
    own = {key for key in set_up.changed() if key in settings.reserved}
    own |= {key for key, value in set_up.items() if settings.get(key, value) != value}
    labels = [f"“{set_up.declarations[key].label}”" for key in set_up if key in own]
    return f"This is your set-up, but for {' and '.join(labels)}, which this page chooses itself." * bool(labels)
