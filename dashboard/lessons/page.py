"""One step of a lesson on the screen: another page, set up, with the lesson's words beside it."""

from functools import lru_cache
from typing import Any, ClassVar

from assimilab.dashboard.lessons import judging
from assimilab.dashboard.lessons.catalogue import all_lessons
from assimilab.dashboard.lessons.file import Lesson, Step
from assimilab.dashboard.shell.browser import as_query
from assimilab.dashboard.shell.page import Page
from assimilab.engine import BlowUpError, InputError
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import quoted


class InLesson(Page):
    """Mixed in before the step's own page."""

    step_of_lesson: ClassVar[Step]
    slug, label, guide, folds_the_rest = "learn", "Learn", "", False
    first_look: ClassVar = {}
    follows = False

    def place(self, lessons: list[Lesson], lesson: Lesson, number: int) -> None:
        step, following = self.step_of_lesson, [(each, n + 1) for each in lessons for n in range(len(each.steps))]
        following = following[following.index((lesson, number)) + 1 :]
        self.settings, self.options = self._opening = step.configured({})
        self.buttons = {name: press for name, press in self.buttons.items() if name in step.buttons}
        self._where = _address(lesson, number)
        self.lesson = {
            "name": lesson.name,
            "step": step,
            "number": number,
            "all": [(each.name, each.title, len(each.steps)) for each in lessons],
            "steps": [
                (each.title, as_query(_address(lesson, n + 1)), each is step) for n, each in enumerate(lesson.steps)
            ],
            "next": as_query(_address(*following[0])) if following else "",
            "is_last": number == len(lesson.steps),
        }

    @classmethod
    def name(cls) -> str:
        return cls.step_of_lesson.page.name()

    @classmethod
    def equations(cls) -> str:
        return cls.step_of_lesson.page.equations()

    @classmethod
    def presets(cls) -> dict[str, Configuration]:
        return {}

    def address(self) -> dict[str, Any]:
        settings, options = self._opening
        return self._where | self.settings.changes_from(settings) | self.options.changes_from(options)

    def is_outdated(self) -> bool:
        return not any(step is self.step_of_lesson for lesson in all_lessons()[0] for step in lesson.steps)

    def start(self) -> None:
        super().start()  # type: ignore[safe-super]
        if self.step_of_lesson.play:
            self.play(self.step_of_lesson.play)

    def heed(self, message: str) -> None:
        """A prediction was made, now or on an earlier visit, or is taken back; or a challenge is to be scored."""
        step, is_untouched = self.step_of_lesson, (self.settings, self.options) == self._opening
        if message in ("predicted", "again") or (message == "recalled" and step.change and is_untouched):
            for whole in self._opening if message == "again" else step.configured(step.change):
                self.request(whole)
        self.do(self._judge)

    def _judge(self) -> None:
        step, count = self.step_of_lesson, self.verdict[-1] + 1 if self.verdict else 0
        try:
            found = (
                judging.score(step, {**self.settings, **self.options}) if step.is_challenge else judging.outcome(step)
            )
        except (InputError, BlowUpError) as error:
            found = judging.Verdict([], [], [str(error)])
        self.verdict = [*found, count]


def _address(lesson: Lesson, number: int) -> dict[str, Any]:
    return {"page": InLesson.slug, "lesson": lesson.name, "step": number}


@lru_cache(256)
def _page_class(step: Step) -> Any:
    traits = {
        "step_of_lesson": step,
        "question": step.title,
        "controls": {"Try it yourself": step.controls} if step.controls else {},
    }
    return type(step.page.__name__, (InLesson, step.page), traits)


def lesson_at(address: dict[str, str]) -> Page:
    """Takes `lesson` and `step` out of the address."""
    lessons, problems = all_lessons()
    name, asked = address.pop("lesson", lessons[0].name), address.pop("step", "1")
    lesson = next((each for each in lessons if each.name == name), lessons[0])
    numbers = [str(n + 1) for n in range(len(lesson.steps))]
    if lesson.name != name:
        problems.append(f"There is no lesson {quoted(name)}.")
    elif asked not in numbers:
        problems.append(f"step must be from 1 to {len(numbers)}, not {quoted(asked)}.")
    number = int(asked) if asked in numbers and lesson.name == name else 1
    page = _page_class(lesson.steps[number - 1])()
    page.place(lessons, lesson, number)
    page.complaint = " ".join(problems[-2:])
    return page
