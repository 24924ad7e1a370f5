"""A page's settings and run, and the rules by which they change. It knows no widget and no thread."""

import threading
import traceback
from collections.abc import Callable, Iterable, Mapping
from typing import Any
from urllib.parse import urlencode

from assimilab.dashboard.shell.page import Changes, Page
from assimilab.engine import BlowUpError, InputError
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import as_text, checked, quoted, suggestion
from assimilab.engine.core.errors import CancelledError, OwnFunctionError
from assimilab.engine.core.own import KEYWORDS


def as_query(values: Mapping[str, Any]) -> str:
    return urlencode({key: as_text(value) for key, value in values.items()}, safe=",:/")


def _told(error: Exception) -> str:
    """A page has room for one line. The traceback of a user's own function goes to the program that showed it."""
    if isinstance(error, OwnFunctionError) and error.__cause__ is not None:
        traceback.print_exception(error.__cause__)
    return str(error)


class PageState:
    """A refused change leaves everything as it was. After a blow-up, the next action starts a new run."""

    def __init__(self, page: Page) -> None:
        self.page = page
        self._keywords = {key: each for key, each in page.settings.declarations.items() if key.startswith(KEYWORDS)}
        """Those of the user's functions on which the page opened. They keep their controls while they rest."""
        page.options = self._with(page.settings, page.options, {})[1]
        self.refusal = ""
        """Why the latest request was not carried out."""
        self.blow_up = ""
        self.answers = 0
        """Counts the times that requests were applied or refused."""
        self.lock = threading.Lock()
        """Held while the run is being changed or read."""
        self._running = False
        self._drawable = False

    def holder(self, key: str) -> Configuration:
        return self.page.options if key.startswith("view.") else self.page.settings

    def declared_keys(self) -> list[str]:
        return [*self.page.settings.settable(), *self._keywords, *self.page.options.settable()]

    def declaration(self, key: str) -> Any:
        return self._keywords[key] if key in self._keywords else self.holder(key).declared()[key]

    def shown_value(self, key: str) -> tuple[Any, bool]:
        """A setting's value, and whether it applies."""
        holder = self.holder(key)
        if key not in holder.declarations:
            return self._keywords[key].default, False
        return holder.value(key), holder.unmet_need(key) is None

    def query(self) -> str:
        return as_query(self.page.address())

    def read_query(self, values: Mapping[str, str]) -> None:
        """Take what can be taken from a URL, and say what could not."""
        refusals, waiting = [], {}
        for key, value in values.items():
            try:
                if key not in self.declared_keys():
                    raise InputError(
                        f"{quoted(key)} is not a setting of this page.{suggestion(key, self.declared_keys())}"
                    )
                waiting[key] = checked(key, self.declaration(key), value)
            except InputError as error:
                refusals.append(str(error))
        # Values may be right only together: take the largest of these groups that is, until none is left.
        while waiting:
            keys = list(waiting)
            groups = [keys, *([key for key in keys if key != out] for out in reversed(keys)), *([key] for key in keys)]
            taken = next((group for group in groups if group and not self._take(waiting, group)), None)
            if taken is None:
                refusals += [self._take(waiting, [key]) for key in keys]
                break
            waiting = {key: value for key, value in waiting.items() if key not in taken}
        if refusals:
            self.refusal = "Ignored in the address: " + " ".join(refusals[:5])

    def apply(self, requests: Iterable[Changes]) -> None:
        """Carry out the requests that are right, as one change. A whole `Configuration` starts a new run."""
        page, afresh = self.page, False
        settings, options = page.settings, page.options
        self.refusal, self.answers = "", self.answers + 1
        for request in requests:
            try:
                changes = request(settings) if callable(request) else request
                settings, options = self._with(settings, options, changes)
                afresh |= isinstance(request, Configuration)
            except InputError as error:
                self.refusal = str(error)
        page.options, before = options, page.settings
        if afresh or settings.changes_from(before):
            page.settings = settings
            self._running &= not afresh
            if not self._attempt(page.change if self._running else page.start):
                page.settings = before
                self._attempt(page.start)

    def start(self) -> None:
        self._attempt(self.page.start)

    def reset(self) -> None:
        self.refusal = ""
        self._attempt(self.page.reset)

    def step(self) -> None:
        self.refusal = ""
        self.act(self.page.step)

    def act(self, action: Callable[[], object]) -> None:
        """Do something with the run: step it, or play a frame."""
        self._attempt(action if self._running else self.page.reset)

    def advance_job(self, units: int) -> None:
        job = self.page.job
        if job is not None and job.advance(units) and self.page.job is job:
            self.page.job = None

    def snapshot(self) -> Any:
        """None if there is nothing new that can be drawn."""
        if self._drawable:
            try:
                return self.page.snapshot()
            except (BlowUpError, OwnFunctionError) as error:
                self.blow_up, self._running = self.blow_up or _told(error), False
            except CancelledError as error:
                self.refusal = str(error)
        return None

    @property
    def has_run(self) -> bool:
        return self._drawable

    def _take(self, values: Mapping[str, Any], keys: list[str]) -> str:
        """Set these keys, or say why not."""
        page = self.page
        try:
            page.settings, page.options = self._with(page.settings, page.options, {key: values[key] for key in keys})
        except InputError as error:
            return str(error)
        return ""

    def _with(
        self, settings: Configuration, options: Configuration, changes: Mapping[str, Any]
    ) -> tuple[Configuration, Configuration]:
        shown = {key: value for key, value in changes.items() if key.startswith("view.")}
        others = {key: value for key, value in changes.items() if key not in shown}
        settings = changes if isinstance(changes, Configuration) else settings.replace(others) if others else settings
        self.page.check(settings)
        options = options.replace(shown) if shown else options
        for key, limit in self.page.view_limits(settings).items():
            if options[key] > limit:
                if key in shown:
                    raise InputError(f"{key} must be at most {limit} with these settings, not {options[key]}.")
                options = options.replace({key: limit})
        return settings, options

    def _attempt(self, action: Callable[[], object]) -> bool:
        """False if the action was refused or cancelled part of the way."""
        self._running = self._drawable = False
        try:
            action()
        except (BlowUpError, OwnFunctionError) as error:
            self.blow_up, self._drawable = _told(error), self.page.drawable_after_blow_up
            self.refusal = ""
            return True
        except (InputError, CancelledError) as error:
            self.refusal = str(error)
            return False
        self.blow_up, self._running, self._drawable = "", True, True
        return True
