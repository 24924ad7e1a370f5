"""The headings of a table's columns: a name in any spelling, and perhaps a note, such as its unit."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from assimilab.engine.files.units import is_unit

VALUE = ("value", "values", "obs value", "observed value", "observation", "observed", "obs", "observations")
ERROR = (
    "error",
    "obs error",
    "observation error",
    "std",
    "std dev",
    "standard deviation",
    "sigma",
    "sd",
    "err",
    "obs err",
    "error std",
    "obs std",
    "stdev",
    "uncertainty",
)
VARIANCE = ("variance", "error variance", "obs variance", "obs err var", "obs error variance")
_NOTE = re.compile(r"\s*[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]\s*$")


class Heading(NamedTuple):
    name: str
    note: str

    @classmethod
    def of(cls, text: object) -> "Heading":
        words = str(text)[:200]
        found = _NOTE.search(words)
        return cls(words[: found.start()], found[1].strip()) if found else cls(words, "")

    def as_one_of(self, names: Iterable[str], is_note: Callable[[str], object] = is_unit) -> "Heading | None":
        """If it is one of these names with a note that has no brackets, as in `pressure_hPa` or `value, K`."""
        wanted = set(map(plain_name, names))
        for gap in reversed(list(re.finditer(r"(?i)[_ ,/.]+(in[_ ])?", self.name))):
            name, note = self.name[: gap.start()], self.name[gap.end() :].strip()
            if note and plain_name(name) in wanted and is_note(note):
                return Heading(name, f"{note} {self.note}".strip())
        return None


def plain_name(name: object) -> str:
    """Without its case, its note in brackets, and whatever parts its words."""
    return re.sub(r"[\W_]+", "", Heading.of(name).name).casefold()


def is_among(text: str, names: Iterable[str]) -> bool:
    """With or without a unit."""
    names = tuple(names)
    return plain_name(text) in map(plain_name, names) or Heading.of(text).as_one_of(names) is not None
