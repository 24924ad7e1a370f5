"""Units as files and tables spell them, and the conversion between two. pint knows the units themselves.

It is only ever asked about a single word: its parser of expressions would work out any power that it is given.
"""

import math
import re
import unicodedata
from collections import Counter
from functools import cache, lru_cache
from typing import Any, NamedTuple

from assimilab.engine.core.declaration import quoted

# Where the weather services and pint differ: to pint, mb is a millibarn, C a coulomb and h Planck's constant.
_WORDS = {
    **dict.fromkeys(("mb", "mbs", "mbars"), "millibar"),
    **dict.fromkeys(("kt", "kts", "kn"), "knot"),
    **dict.fromkeys(("gpm", "masl", "magl", "mamsl"), "meter"),
    **dict.fromkeys(("h", "hrs"), "hour"),
    **dict.fromkeys(("%", "pct"), "percent"),
    "db": "decibar",
    "hpa": "hPa",
    "kpa": "kPa",
    "pa": "Pa",
    "inhg": "inHg",
    "mmhg": "mmHg",
    "°": "degree",
    "d": "day",
    "mins": "minute",
    "secs": "second",
    "w": "watt",
    "j": "joule",
    "gpdm": "decameter",
}
_PHRASES = {
    **dict.fromkeys(("fraction", "0 - 1", "0-1", "dimensionless", "unitless", "proportion"), "1"),
    **dict.fromkeys(("%rh", "% rh"), "0.01 Pa/Pa"),
    **dict.fromkeys(("psu", "pss", "pss-78", "pss78", "ppt", "‰", "parts per thousand"), "1e-3"),
    "oc": "°C",
    "cfs": "ft3/s",
    "cumecs": "m3/s",
    "du": "4.4615e-4 mol m-2",
    "dobson": "4.4615e-4 mol m-2",
    "ms-1": "m s-1",
    "mps": "m s-1",
    "kmh": "km h-1",
    "kph": "km h-1",
    "kgm-2": "kg m-2",
    "wm-2": "W m-2",
    "ppmv": "umol mol-1",
    "ppbv": "nmol mol-1",
    "ppb": "1e-9",
    "per cent": "%",
    "okta": "0.125",
    "oktas": "0.125",
}
_DEGREES = re.compile(r"(?i)(?:°|deg(?:ree)?s?\.?) ?(?=(?:[cfk]|celsius|centigrade|fahrenheit|kelvin)\b)")
_TEMPERATURES = {"degC": "c|celsius|centigrade", "degF": "f|fahrenheit", "kelvin": "k|kelvins?"}
_REMARK = re.compile(r"(?i) (of water( equivalent)?|(above|below) .*|a\.?[gs]\.?l\.?|a?msl)$")
_NUMBER = re.compile(r"(?:10\^?(?=-)(?P<power>-\d\d?)|\d+\.?\d*(?:[eE][+-]?\d\d?)?)(?![\d^])[ .]?")
_FACTOR = re.compile(r" ?(?P<over>/ ?(?P<group>\()?)?(?P<word>%\w*|°|[^\W\d]+)\^?(?P<power>[+-]?\d)?\)?[ .]?")
_PRACTICAL_SALINITY, _NONE = re.compile(r"(?i)ps[us]"), re.compile(r"(?i)|-+|~|\?|none|unknown|n/?a|nan|null|<na>")
_WATER_GRAMS_A_CUBIC_METRE = 1e6


class UnitError(ValueError):
    """Why one unit cannot be turned into another, as the end of a sentence."""


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0

    def of_value(self, value: Any) -> Any:
        return value * self.scale + self.offset

    def of_error(self, error: Any) -> Any:
        """An error is a difference of two values, so the offset drops out."""
        return error * self.scale


class _Unit(NamedTuple):
    to_root: Conversion
    powers: dict[str, int]
    cancelled: frozenset[str]
    """Of a ratio such as g/kg: of what it is one."""


def is_blank(words: str) -> bool:
    """Whether they say that the unit is not known."""
    return bool(_NONE.fullmatch(words.strip()))


def is_unit(words: str) -> bool:
    return not is_blank(words) and _parsed(words) is not None


def measures(words: str, like: str) -> bool:
    """Whether the first unit is one of the same quantity as the second."""
    unit, other = _parsed(words) if is_unit(words) else None, _parsed(like)
    return unit is not None and other is not None and unit.powers == other.powers


def conversion(given: str, wanted: str, power: int = 1) -> Conversion:
    """To the `power` of the wanted unit. If either is not known at all, the two are taken for the same."""
    if is_blank(given) or is_blank(wanted) or (given.strip() == wanted.strip() and power == 1):
        return Conversion()
    source, target = _parsed(given), _parsed(wanted)
    if source is target is None and given.lower() == wanted.lower() and power == 1:
        return Conversion()
    if source is None or target is None:
        raise UnitError(f"{quoted(given if source is None else wanted)} is not a known unit")
    if not (source.powers or target.powers) and "1" in (given, wanted) and _PRACTICAL_SALINITY.search(given + wanted):
        return Conversion()  # CF gives practical salinity the unit 1, and other files 1e-3.
    excess = Counter(source.powers)
    excess.subtract({name: power * each for name, each in target.powers.items()})
    # A mass of water on an area is commonly given as its depth.
    water, left = excess["gram"], {name: each for name, each in excess.items() if each}
    is_water = abs(water) == power and left == {"gram": water, "meter": -3 * water} and _is_on_an_area(source, target)
    if (left and not is_water) or len({source.cancelled, target.cancelled} - {frozenset()}) > 1:
        raise UnitError(f"{quoted(given)} cannot be converted to {quoted(wanted)}")
    (scale, offset), (size, zero) = source.to_root, target.to_root
    scale *= _WATER_GRAMS_A_CUBIC_METRE**-water / size**power
    return Conversion(_rounded(scale), _rounded((offset - zero) / size) if power == 1 else 0.0)


def _rounded(number: float) -> float:
    """100, and not 99.99999999999999; but five ninths stay."""
    short = float(f"{number:.10g}")
    return short if math.isclose(short, number, rel_tol=1e-14) else number


def _is_on_an_area(*units: _Unit) -> bool:
    return any(each.powers.get("meter") == -2 * each.powers.get("gram", 0) for each in units)


@lru_cache(1024)
def _parsed(words: str) -> _Unit | None:
    text = _tidied(words)
    scale, position, sign = 1.0, 0, 1
    if number := _NUMBER.match(text):
        scale = 10.0 ** int(number["power"]) if number["power"] else float(number[0].rstrip(" ."))
        position = number.end()
    powers, seen, offsets = Counter[str](), set[str](), []
    while position < len(text):
        if (factor := _FACTOR.match(text, position)) is None or (found := _word(factor["word"])) is None:
            return None
        power = int(factor["power"] or 1) * (-1 if factor["over"] else sign)
        sign = 1 if ")" in factor[0] else -1 if factor["group"] else sign
        scale, position = scale * found.to_root.scale**power, factor.end()
        powers.update({name: each * power for name, each in found.powers.items()})
        seen.update(found.powers)
        offsets.append(found.to_root.offset * (power == 1))
    left = {name: each for name, each in powers.items() if each}
    to_root = Conversion(scale, offsets[0] if len(offsets) == 1 else 0.0)
    return _Unit(to_root, left, frozenset(() if left else seen)) if text and 1e-60 < scale < 1e60 else None


def _tidied(words: str) -> str:
    text = unicodedata.normalize("NFKC", words[:60].replace("º", "°")).replace("−", "-").replace("**", "^")
    text = " ".join(re.sub(r"[_*·{}\[\]]", " ", text).split())
    text = _REMARK.sub("", text[1:-1] if re.fullmatch(r"\([^()]*\)", text) else text)
    text = _PHRASES.get(text.lower(), text.lower() if text.isupper() else text)
    return _DEGREES.sub("", text).replace(" per ", "/")


def _word(word: str) -> _Unit | None:
    import pint

    temperatures = [name for name, spelt in _TEMPERATURES.items() if re.fullmatch(spelt, word.lower())]
    for name in temperatures or ([_WORDS[word.lower()]] if word.lower() in _WORDS else [word, word.lower()]):
        try:
            zero, one = (_registry().Quantity(each, _registry().get_name(name)).to_root_units() for each in (0.0, 1.0))
        except (pint.PintError, ValueError):
            continue
        size = {"degC": 1.0, "degF": 5 / 9}.get(name, one.magnitude - zero.magnitude)
        return _Unit(Conversion(size, zero.magnitude), dict(one.unit_items()), frozenset())
    return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
