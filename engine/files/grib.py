"""GRIB as one dataset. cfgrib reads each variable; which messages are of one member is worked out here."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from assimilab.engine.core.declaration import plural
from assimilab.engine.core.interruption import check_cancelled
from assimilab.engine.files.soundness import UnsoundError, check_size

if TYPE_CHECKING:
    import xarray as xr

_VARIABLE = ("paramId", "parameterCategory", "parameterNumber", "typeOfLevel", "stepType", "md5GridSection")
_MEMBER = ("number", "start", "kind")
_SHARED = ("number", "time", "step", "valid_time")


class _Message(NamedTuple):
    offset: Any
    variable: tuple[Any, ...]
    name: str
    level: float
    valid: tuple[int, int]
    points: int
    number: int | None
    start: tuple[int, int]
    kind: tuple[str, ...]
    lead: str


def read_grib(path: Path, most_values: int) -> tuple["xr.Dataset", list[str]]:
    """Also notes on what was done to make it one."""
    import xarray as xr

    try:
        import cfgrib
    except (ImportError, RuntimeError):
        raise UnsoundError("GRIB needs cfgrib: install Assimilab with its extra, as .[grib], or save NetCDF") from None
    stream, notes = cfgrib.FileStream(str(path), errors="raise"), list[str]()
    messages = _scan(stream, most_values, notes)
    numbers = _numbers(messages, notes)
    messages = _at_shared_times(messages, numbers, notes)
    starts, leads, times = ({getattr(each, key) for each in messages} for key in ("start", "lead", "valid"))
    clocks = ("time", "step") if min(len(starts), len(leads)) == 1 else ("valid_time",)
    variables = _by_variable(messages, numbers, notes)
    slots = len(set(numbers.values())) * len(times)
    check_size(sum(slots * len({each.level for each in own}) * own[0].points for own in variables), most_values)
    parts: list[xr.Dataset] = []
    for own in variables:
        check_cancelled()
        fields = _Fields(stream, {each.offset: numbers[each.offset] for each in own})
        options = {"time_dims": clocks, "squeeze": False, "errors": "raise"}
        part = xr.open_dataset(fields, engine="cfgrib", backend_kwargs=options, decode_timedelta=False).load()  # type: ignore[arg-type]
        is_lone = (
            len(set(fields.numbers.values())) == 1 < len(set(numbers.values()))
        )  # Such as the control's orography.
        parts.append(_apart_from(parts, part.isel(number=0, drop=True) if is_lone else part))
    merged = xr.merge(parts, compat="no_conflicts", join="outer", combine_attrs="override")
    merged.attrs.pop("history", None)  # Only cfgrib's note of this reading.
    grids = {dim for part in parts for name, each in part.coords.items() if "itude" in str(name) for dim in each.dims}
    return merged.squeeze([dim for dim, size in merged.sizes.items() if size == 1 and dim not in grids]), notes


def _scan(stream: Any, most_values: int, notes: list[str]) -> list[_Message]:
    import eccodes

    found, total, derived = [], 0, 0
    try:
        for offset, keys in stream.items():
            check_size(total := total + keys["numberOfDataPoints"], most_values)
            if keys.get("dataType") in ("em", "es", "ep") or keys.get("derivedForecast") is not None:
                derived += 1
                continue
            found.append(
                _Message(
                    offset,
                    tuple(keys.get(key) for key in _VARIABLE),
                    str(keys.get("shortName")),
                    keys.get("level:float"),
                    (keys["validityDate"], keys["validityTime"]),
                    keys["numberOfDataPoints"],
                    keys.get("number:int"),
                    (keys["dataDate"], keys["dataTime"]),
                    tuple(str(keys.get(key)) for key in ("dataType", "typeOfEnsembleForecast", "centre")),
                    str(keys.get("endStep")),
                )
            )
    except eccodes.PrematureEndOfFileError:
        raise UnsoundError("it is cut off") from None
    if not found:
        raise UnsoundError("it holds only an ensemble's mean, spread or probabilities, and no members")
    notes += [f"{plural(derived, 'field')} of the mean, spread or probabilities, passed over"] * bool(derived)
    return found


def _numbers(messages: list[_Message], notes: list[str]) -> dict[Any, int | None]:
    """Each message's member. A control may have no number; forecasts from two starts may have the same one."""

    def identity(message: _Message, depth: int) -> tuple[Any, ...]:
        return (*(getattr(message, key) for key in _MEMBER[depth - 1 : 0 : -1]), message.number or 0)

    slots = [
        len({(each.variable, each.level, each.valid, identity(each, depth)) for each in messages})
        for depth in (1, 2, 3)
    ]
    depth = 1 + slots.index(max(slots))
    if depth == 1:
        has_numbers = any(each.number is not None for each in messages)
        return {each.offset: each.number or 0 if has_numbers else None for each in messages}
    if slots[1] == slots[0]:  # The start tells nothing apart, and would split a member that has several.
        messages = [each._replace(start=(0, 0)) for each in messages]
    members = {each: number for number, each in enumerate(sorted({identity(each, depth) for each in messages}))}
    notes.append(f"members of different {'starts' if depth == 2 else 'kinds'} share numbers, and are numbered anew")
    return {each.offset: members[identity(each, depth)] for each in messages}


def _at_shared_times(messages: list[_Message], numbers: Mapping[Any, int | None], notes: list[str]) -> list[_Message]:
    """Members of different starts overlap only in part."""
    starts, present = defaultdict(set), defaultdict(set)
    for each in messages:
        starts[numbers[each.offset]].add(each.start)
        present[each.valid].add(numbers[each.offset])
    if len({frozenset(each) for each in starts.values()}) == 1 or set.intersection(*starts.values()):
        return messages
    shared = {valid for valid, members in present.items() if len(members) == len(starts)}
    if not shared:
        raise UnsoundError("its members have different starts, and there is no time at which all are valid")
    dropped = f"; {plural(len(present) - len(shared), 'time')} that some lack, passed over"
    notes.append(f"from {len(set.union(*starts.values()))} starts" + dropped * (len(shared) < len(present)))
    return [each for each in messages if each.valid in shared]


def _by_variable(messages: list[_Message], numbers: Mapping[Any, int | None], notes: list[str]) -> list[list[_Message]]:
    """Where two messages claim one place, cfgrib would take the first in silence."""
    variables = defaultdict(list)
    for each in messages:
        variables[each.variable].append(each)
    twice = [
        own
        for own in variables.values()
        if len({(each.level, each.valid, numbers[each.offset]) for each in own}) < len(own)
    ]
    words = f"two fields of {', '.join(own[0].name for own in twice[:5])} for the same member, level and time"
    if len(twice) == len(variables):
        raise UnsoundError(f"it has {words}")
    notes += [f"passed over, as there are {words}"] * bool(twice)
    return [own for own in variables.values() if own not in twice]


def _apart_from(earlier: list["xr.Dataset"], part: "xr.Dataset") -> "xr.Dataset":
    """With other names for what would clash: its variable, and levels or a grid of its own."""
    taken = {name: each for other in earlier for name, each in other.variables.items()}
    (name,) = part.data_vars
    grid = [key for key in (*part.dims, *part.coords) if key in ("latitude", "longitude", "x", "y", "values")]
    level = [key for key in part.coords if key not in (*_SHARED, *grid)]
    renamed: dict[Any, str] = {}
    for keys in (grid, level):
        for suffix in ("", *(f"_{count}" for count in range(2, len(earlier) + 2))):
            names = {key: f"{key}{suffix}" for key in keys}
            tried = part.rename(names)
            if all(tried[key].variable.equals(taken[key]) for key in names.values() if key in taken):
                renamed |= names
                break
    choices = (name, f"{name}_{part[name].attrs.get('GRIB_typeOfLevel')}", f"{name}_{len(earlier) + 1}")
    part = part.rename(renamed | {name: next(each for each in choices if each not in taken)})
    # GRIB gives only one side of a layer, and in a unit of its own: that is no depth, height or pressure.
    layers = [renamed[key] for key in level if str(key).endswith("Layer")]
    for key in layers:
        part[key].attrs = {"long_name": "layer index"}
    own = [str(key) for key in part.coords if not (key in layers and part[key].size == 1)]
    for variable in part.data_vars.values():  # In the merged file, a single level would otherwise be every variable's.
        variable.encoding = {"coordinates": " ".join(own)}
    return part


class _Fields(Mapping[Any, Mapping[str, Any]]):
    """One variable's messages by their offsets, as cfgrib takes them; each is read only when it is asked for."""

    def __init__(self, stream: Any, numbers: dict[Any, int | None]) -> None:
        self._stream, self.numbers = stream, numbers

    def __getitem__(self, offset: Any) -> Mapping[str, Any]:
        return _Renumbered(self._stream[offset], self.numbers[offset], self._stream[next(iter(self.numbers))])

    def __iter__(self) -> Iterator[Any]:
        return iter(self.numbers)

    def __len__(self) -> int:
        return len(self.numbers)


class _Renumbered(Mapping[str, Any]):
    """A message as that member. Where a control differs from the others, which cfgrib refuses, it is as the first."""

    def __init__(self, keys: Any, number: int | None, first: Any) -> None:
        self._keys, self._number, self._first = keys, number, first

    def __getitem__(self, key: str) -> Any:
        if key.partition(":")[0] == "number" and self._number is not None:
            return self._number
        return (
            self._first if key in ("dataType", "edition", "centre", "centreDescription", "subCentre") else self._keys
        )[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)
