"""Time zones, in the spellings that tables have. `UTC+2` is two hours ahead of UTC, as people mean it."""

import re
import zoneinfo
from collections import defaultdict
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache

OFFSET = r"(?:(?:utc|gmt|ut|z) ?)?(?P<sign>[+−-]) ?(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d)|(?P<share>\.\d\d?))? ?h?"
_UNIVERSAL = ("utc", "gmt", "ut", "z", "zulu", "universal", "universal time")
_OTHER_NAMES = {"mez": "cet", "mesz": "cest", "et": "us/eastern", "ct": "us/central", "mt": "us/mountain"}
_OTHER_NAMES |= {"pt": "us/pacific"} | {name: f"us/{name}" for name in ("eastern", "central", "mountain", "pacific")}
_OTHER_NAMES |= {"pst": "-8", "cdt": "-5", "brt": "-3", "art": "-3", "sgt": "+8", "ict": "+7"}
_LOCAL = re.compile(r"(?i)local|lokal|lst|ldt|lt|lct|moz")


def split_zone(words: str, is_note: bool = False) -> tuple[str, str]:
    """Of a heading such as `time_utc+2` or `LocalTime`: the other words, and the zone. A note's may be unknown."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=UTC|GMT)(?=[A-Z][a-z])|_", " ", words)
    text = re.sub(r"(?i) ?\bplus ?", "+", re.sub(r"(?i) ?\bminus ?", "-", text))
    if place := next((each for each in re.findall(r"[A-Za-z]+/[\w/+-]+", words) if zone_named(each)), ""):
        return words.replace(place, ""), place
    if found := re.search(rf"(?i)(?:\b(?=utc|gmt)|(?<!\S)){OFFSET}(?!\w)", text):
        return text.replace(found[0], " "), found[0].strip()
    if is_note and " " in text and text[0].isalpha() and zone_named(text):
        return "", text
    for word in re.findall(r"[A-Za-z]+", text):
        is_abbreviation = is_note and re.fullmatch(r"(?!ISO|RFC|UNIX|[YMDHS]+$|T|AM|PM)[A-Z]{2,5}", word)
        if is_abbreviation or _LOCAL.fullmatch(word) or zone_named(word) or word.lower() in _abbreviations():
            return text.replace(word, " ", 1), word
    is_of_a_place = is_note and re.fullmatch(r"(?!Valid|Obs|Date|Report|Start|End|Mid)[A-Z][a-z]+ [Tt]ime", text)
    return ("", text) if is_of_a_place else (text, "")


def is_local(zone: str) -> bool:
    return bool(_LOCAL.fullmatch(zone))


@lru_cache(256)
def zone_named(words: str) -> tzinfo | None:
    """None if it is unknown, or if several zones share the name, as China's and America's share CST."""
    name = " ".join(words.lower().split()).removesuffix(" time")
    name = _OTHER_NAMES.get(name, name)
    if name in _UNIVERSAL or re.fullmatch(r"0+(:00|\.0)?", name):
        return UTC
    if found := re.fullmatch(OFFSET, f"+{name}" if name[:1].isdigit() else name):
        offset = timedelta(hours=int(found["hours"]) + float(found["share"] or 0), minutes=int(found["minutes"] or 0))
        return timezone(offset if found["sign"] == "+" else -offset) if offset <= timedelta(hours=14) else None
    if (known := _places().get(name.replace(" ", "_"))) or "/" in name:
        return zoneinfo.ZoneInfo(known) if known else None
    initials = "".join(word[0] for word in name.split()) + "t" if " " in name else name  # Eastern Standard Time.
    offsets = _abbreviations().get(initials, set())
    return timezone(min(offsets)) if len(offsets) == 1 else zone_named(initials) if initials != name else None


@cache
def _places() -> dict[str, str]:
    """By their whole names, and by their cities' alone."""
    names = sorted(name for name in zoneinfo.available_timezones() if "/" in name)
    return {name.rpartition("/")[2].lower(): name for name in names if not name.startswith("Etc")} | {
        name.lower(): name for name in names
    }


@cache
def _abbreviations() -> dict[str, set[timedelta]]:
    """Each that the world's zones use in winter or in summer, with all its meanings."""
    found = defaultdict(set)
    for place in set(_places().values()):
        for moment in (datetime(2024, month, 15, tzinfo=zoneinfo.ZoneInfo(place)) for month in (1, 7)):
            found[str(moment.tzname()).lower()].add(moment.utcoffset() or timedelta())
    return dict(found)
