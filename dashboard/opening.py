"""A visitor arrives."""

from collections.abc import Sequence

import panel as pn

from assimilab.dashboard.lessons.page import InLesson, lesson_at
from assimilab.dashboard.overview import OverviewPage
from assimilab.dashboard.pages import QUESTIONS
from assimilab.dashboard.shell import admission, markup
from assimilab.dashboard.shell.page import Page
from assimilab.dashboard.shell.window import Window

PAGES: tuple[type[Page], ...] = (QUESTIONS[0], OverviewPage, *QUESTIONS[1:])


def open_window(pages: Sequence[type[Page]] | None = None) -> None:
    """Fill the current visitor's document with the page that they asked for, or say why not."""
    if reason := admission.refusal():
        markup.refuse(pn.state.curdoc, reason)
    else:
        Window(pages or PAGES, {InLesson.slug: lesson_at})
