"""The engine's messages name settings by their keys. A page says them by their labels."""

import re
from collections.abc import Mapping
from typing import Any

import param

_KEY = re.compile(r"(?<![\w.'/-])(?P<key>[a-z_]+(?:\.[a-z_0-9]+)?)(?![\w'/-]|\.\w)(?: = (?P<value>[\w-]+))?")
_SUBJECT = re.compile(r" (must|is|has) ")


def in_labels(message: str, declarations: Mapping[str, Any]) -> str:
    """`filter.kind = etkf` becomes `“Filter” set to “ETKF”`. A key such as `members` is a plain word too."""

    def said(found: re.Match[str]) -> str:
        key, value = found["key"], found["value"]
        is_subject = found.start() == 0 and _SUBJECT.match(message, found.end())
        if key not in declarations or not (value or is_subject or re.search("[._]", key)):
            return found[0]
        setting = declarations[key]
        if value is None:
            return f"“{setting.label}”"
        if isinstance(setting, param.Selector):
            words = {each: words for words, each in setting.get_range().items()}
            return f"“{setting.label}” set to “{words.get(value, value)}”"
        return f"“{setting.label}” = {value}"

    return _KEY.sub(said, message)


def reason_in(refusal: str) -> str:
    """Of the refusal of a choice, only why: for a place where the choice itself is named."""
    reason = refusal.partition(": ")[2] or re.sub(r"^\S+ = \S+ ", "it ", refusal)
    return reason[:1].upper() + reason[1:]
