"""A page's settings and run, and the rules by which they change. It knows no widget and no thread."""

import threading
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any
from urllib.parse import parse_qsl

from assimilab.dashboard.shell import following
from assimilab.dashboard.shell.browser import as_query
from assimilab.dashboard.shell.jobs import FRAMES, SteppedJob
from assimilab.dashboard.shell.memory import BUDGET
from assimilab.dashboard.shell.page import FOLLOW, Changes, Page
from assimilab.dashboard.shell.transport.internals import dismantle
from assimilab.engine import BlowUpError, InputError
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import Trait, checked, quoted, suggestion
from assimilab.engine.core.errors import CancelledError, OwnFunctionError
from assimilab.engine.core.interruption import check_cancelled
from assimilab.engine.core.own import KEYWORDS

IGNORED = "Ignored in the address: "
FEW_SECONDS = 3
"""Work that took longer than this is never lost in silence."""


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
        self.seconds = 0.0
        """For which the visitor has played it, or waited for it."""
        self.is_touched = False
        """Whether it is any more than its address would give at once."""
        self.has_followed_in_part = False
        """Whether it opened on the set-up of another page, and could not take all of that."""
        self._running = False
        self._drawable = False

    @property
    def is_precious(self) -> bool:
        return self.seconds >= FEW_SECONDS or self.page.holds_files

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

    def belongs_elsewhere(self, key: str) -> bool:
        """For a setting that does not apply: whether that is for good, as with one of another method or model."""
        holder = self.holder(key)
        return self.page.hides_what_rests or key not in holder.declarations or isinstance(holder.unmet_need(key), Trait)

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
                resting = {key: waiting[key] for key in keys if self.page.is_of_another_view(key)}
                refusals += [self._take(waiting, [key]) for key in keys if key not in resting]
                self.page.settings = self.page.settings.with_resting(resting)
                break
            waiting = {key: value for key, value in waiting.items() if key not in taken}
        if refusals:
            self.refusal = IGNORED + " ".join(refusals[:5])

    def apply(self, requests: Iterable[Changes]) -> None:
        """Carry out the requests that are right, as one change."""
        page, afresh = self.page, False
        settings, options = page.settings, page.options
        self.answers += 1
        self.clear_news()
        for request in requests:
            try:
                changes = request(settings) if callable(request) else request
                settings, options = self._with(settings, options, changes)
                afresh |= request is settings
            except InputError as error:
                self.refusal = str(error)
        page.options, before, was_running = options, page.settings, self._running
        if afresh or settings.changes_from(before):
            try:
                BUDGET.claim(self, page.memory_needed(settings))
            except InputError as error:
                self.refusal = str(error)
                return
            page.settings = settings
            with self._telling_losses("That change"):
                if not self._attempt(page.change if was_running and not afresh else page.start):
                    page.settings = before
                    self._attempt(page.change if was_running and not afresh else page.start)
        else:
            page.settings = settings if settings.resting() != before.resting() else before

    def start(self) -> None:
        self._attempt(self.page.start)

    def open(self, settings: Mapping[str, str] | None) -> None:
        """For a new window: take its address, unless that is the page's own, and start if there is no run."""
        page, before = self.page, self.page.settings
        try:
            if settings is not None and FOLLOW in settings:
                self._follow(dict(settings))
            elif settings is not None:
                self.read_query(settings)
        except CancelledError as error:
            self.refusal = str(error)
            return
        if not self._running and not self.blow_up:
            self.start()
        elif page.settings != before:
            self._attempt(page.change)

    def reset(self) -> None:
        self.clear_news()
        if isinstance(self.page.job or self.page.stopped_job, SteppedJob):
            self.page.begin(None)  # It was work on the old run.
        with self._telling_losses("Reset"):
            self._attempt(self.page.reset)

    def step(self) -> None:
        self.clear_news()
        self.act(self.page.step)

    def act(self, action: Callable[[], object]) -> None:
        """Do something with the run: step it, or play a frame. If that is refused or cancelled, the run stands."""
        if not self._running:
            self._attempt(self.page.reset)
        elif not self._attempt(action, claiming=False):
            self._running = self._drawable = True

    def receive(self, role: str, files: list[tuple[str, bytes]]) -> None:
        with self._telling_losses("The new file"):
            self.act(partial(self.page.receive, role, files))
        BUDGET.settle(self, self.page.memory_needed(self.page.settings))

    def advance_job(self, units: int) -> None:
        page, job = self.page, self.page.job
        try:
            if job is not None and job.advance(units) and page.job is job:
                page.job = None
        except (CancelledError, InputError):
            page.stop()
            raise
        if job is not None and page.job is not job:
            job.cancel()  # It may have been stopped just before it began.

    def clear_news(self) -> None:
        self.refusal = self.page.news = ""

    def discard(self) -> None:
        """Its memory is free at once, or when a task that is under way has stopped."""

        def free(patience: float) -> bool:
            if not self.lock.acquire(timeout=patience):
                return False
            self.page.close()
            dismantle({model for figure in self.page.figures.values() for model in figure.references()})
            vars(self.page).clear()
            return True

        BUDGET.release(self)
        if not free(0):
            FRAMES.submit(free, -1)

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

    def _follow(self, query: dict[str, str]) -> None:
        """The page's own keys were chosen for another set-up, so any that no longer hold are dropped in silence."""
        page = self.page
        try:
            page.settings, page.news = following.taken(page, dict(parse_qsl(query.pop(FOLLOW))))
            refusal, self.has_followed_in_part = self.refusal, bool(page.news)
        except InputError as error:
            refusal = IGNORED + str(error)
        query.pop("model.kind", None)
        self.read_query(query)
        page.options, self.refusal = self._with(page.settings, page.options, {})[1], refusal

    def _take(self, values: Mapping[str, Any], keys: list[str]) -> str:
        """Set these keys, or say why not."""
        check_cancelled()
        page = self.page
        try:
            page.settings, page.options = self._with(page.settings, page.options, {key: values[key] for key in keys})
        except InputError as error:
            return str(error)
        return ""

    def _with(
        self, settings: Configuration, options: Configuration, changes: Mapping[str, Any]
    ) -> tuple[Configuration, Configuration]:
        if type(changes) is self.page.view_class:
            options, changes = changes, {}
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

    @contextmanager
    def _telling_losses(self, cause: str) -> Iterator[None]:
        before = self.page.achievements() if self._drawable and self.seconds >= FEW_SECONDS else {}
        yield
        after = self.page.achievements() if before and self._drawable else before
        if lost := [f"{count:,} {what}" for what, count in before.items() if count > max(1, 2 * after.get(what, 0))]:
            self.page.news = f"{cause} discarded {' and '.join(lost)}. {self.page.news}".strip()

    def _attempt(self, action: Callable[[], object], claiming: bool = True) -> bool:
        """False if the action was refused or cancelled part of the way."""
        self._running = False
        try:
            if claiming:
                BUDGET.claim(self, self.page.memory_needed(self.page.settings))
            action()
        except (BlowUpError, OwnFunctionError) as error:
            self.blow_up, self._drawable = _told(error), self.page.drawable_after_blow_up
            self.refusal = ""
            return True
        except (InputError, CancelledError) as error:
            self.refusal, self._drawable = str(error), False
            return False
        self.blow_up, self._running, self._drawable = "", True, True
        return True
