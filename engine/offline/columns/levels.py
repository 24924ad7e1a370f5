"""Each row's level, from a column of the same kind as its variable's levels, and from no other."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from assimilab.engine.core.declaration import plural, quoted
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.files.headings import Heading, plain_name
from assimilab.engine.files.units import UnitError, conversion, is_blank, is_unit, measures
from assimilab.engine.offline.axes import Stencil
from assimilab.engine.offline.columns.sheet import Column, Parsed, Sheet, groups, is_code
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.layout.levels import SETTABLE, Kind, Levels, kind_in
from assimilab.engine.offline.layout.variables import Variable
from assimilab.engine.offline.reading import paired

_PLAIN = ("level", "lev", "levels", "vertical", "vert", "layer")
_NAMES = {
    Kind.PRESSURE: (
        "plev",
        "pressure level",
        "isobaricInhPa",
        "isobaric",
        "pressure",
        "air pressure",
        "pres",
        "press",
        "p",
    ),
    Kind.HEIGHT: ("height", "hgt", "height above ground", "height above ground level", "agl"),
    Kind.ALTITUDE: ("altitude", "alt", "height above sea", "height above sea level", "geopotential height"),
    Kind.DEPTH: ("depth",),
    Kind.MODEL: ("model level", "model level number", "hybrid", "bottom top"),
    Kind.LENGTH: ("z",),
}
_KIND_COLUMNS = ("level type", "type of level", "level kind", "vertical type", "level unit", "level units", "vert unit")
_REFERENCE = re.compile(r"(?i)\b(m?a\.?[gs]\.?l\.?|a?msl|(above|below)[ _].*|from 1)(?!\w)")
_SURFACE = re.compile(r"(?i)\s*(sfc|surf|surface|ground|undefined)\b")
_OTHER_KIND = "a level of another kind"


class _Given(NamedTuple):
    """The cells of one column that are of one kind and unit."""

    parsed: Parsed
    rows: np.ndarray
    kind: Kind
    unit: str

    def fits(self, axis: Levels) -> bool:
        is_its_own = plain_name(self.parsed.column.name) == plain_name(axis.name) and not _REFERENCE.search(
            self.parsed.column.note
        )
        if is_its_own and (not self.unit or measures(self.unit, axis.unit) or self.unit == axis.unit):
            return True
        return axis.takes(self.kind) and not (
            self.kind is Kind.UNKNOWN and self.unit and not measures(self.unit, axis.unit)
        )


class LevelReader:
    def __init__(self, sheet: Sheet, ensemble: Ensemble) -> None:
        self._sheet = sheet
        self._columns = dict(self._find({axis.name for each in ensemble.variables.values() for axis in each.verticals}))
        self._given = [given for column, kind in self._columns.items() for given in self._split(column, kind)]

    def of(self, variable: Variable, own: np.ndarray) -> tuple[Floats, Stencil]:
        """For the rows that observe it: their levels in its own terms, and where those lie."""
        sheet, main, count = self._sheet, variable.levels, np.count_nonzero(own)
        level = np.full(count, np.nan)
        stencil = Stencil(np.zeros((count, 2), np.int64), np.zeros((count, 2)), np.ones(count, bool))
        stencil.weights[:, 0] = 1
        if main is None:
            self._remark_on_none(variable, own)
            return level, stencil
        if len(main) > 1 and not self._columns:
            raise sheet.missing(main.name, f", as the ensemble has {len(main)} levels")
        fitting = [given for given in self._given if any(map(given.fits, variable.verticals))]
        for given in sorted(fitting, key=lambda each: plain_name(each.parsed.column.name) != plain_name(main.name)):
            rows = given.rows[own] & np.isnan(level)
            among = own.copy()
            among[own] = rows
            numbers = sheet.accept(given.parsed, among)[among]
            tried = [self._on(axis, given, numbers) for axis in variable.verticals if given.fits(axis)]
            axis, found, around = max(tried, key=lambda each: each[2].inside.sum())
            level[rows] = (
                found
                if axis is main
                else np.where(np.isnan(found), np.nan, (main.values[around.indices] * around.weights).sum(axis=1))
            )
            for whole, part in zip(stencil, around, strict=True):
                whole[np.flatnonzero(rows)[np.isfinite(found)]] = part[np.isfinite(found)]
            if np.isfinite(found).any():
                self._say(given, axis, int(np.isfinite(found).sum()))
        rows = np.flatnonzero(own)
        self._leave_out_other_kinds(variable, main, rows[np.isnan(level)], fitting)
        level = np.nan_to_num(level, nan=main.values[0]) if len(main) == 1 else level
        sheet.leave_out(rows[np.isnan(level)], "no level")
        sheet.leave_out(rows[~stencil.inside], "outside the levels", f"{variable.name} has {main.describe()}")
        return level, stencil

    def _find(self, axes: set[str]) -> Iterator[tuple[Column, Kind]]:
        """Every column that may hold levels, with the kind that its name has."""
        sheet = self._sheet
        stated = {role: sheet.find(role) for role in ("level", *SETTABLE) if sheet.is_stated(role)}
        yield from ((column, SETTABLE.get(role, Kind.UNKNOWN)) for role, column in stated.items() if column)
        if "level" in stated or any(stated.values()):
            return
        named = {plain_name(name): kind for kind, names in {Kind.UNKNOWN: _PLAIN, **_NAMES}.items() for name in names}
        named = {name: kind for name, kind in named.items() if kind.name.lower() not in stated}
        named |= {plain_name(name): Kind.UNKNOWN for name in axes if plain_name(name) not in named}
        for name, kind in named.items():
            for column in (each for each in sheet.free if each.place not in sheet.replaced):
                heading = Heading(column.name, column.note)
                if plain_name(column.name) != name:
                    heading = heading.as_one_of(
                        [name],
                        lambda note: (
                            _REFERENCE.search(note.replace("_", " ")) or measures(note, "m") or measures(note, "Pa")
                        ),
                    )  # type: ignore[assignment]
                if heading and (name != "p" or measures(heading.note, "Pa")):
                    yield column._replace(name=heading.name, note=heading.note.replace("_", " ")), kind

    def _split(self, column: Column, named: Kind) -> Iterator[_Given]:
        """A unit may follow each number, and a further column may tell each row's kind."""
        sheet = self._sheet
        parsed = sheet.parse_numbers(column, suffixed=True)
        numbers = parsed.numbers
        numbers[is_code(numbers) & ((numbers <= -999) | (numbers >= 9999))] = np.nan
        cells = sheet.texts(column) if parsed.errors else []
        parsed = parsed._replace(
            errors={row: error for row, error in parsed.errors.items() if not _SURFACE.match(cells[row])}
        )
        is_given = np.isfinite(numbers)
        is_given[list(parsed.errors)] = True
        tellers = [
            each
            for each in sheet.free
            if plain_name(each.name) in map(plain_name, _KIND_COLUMNS) and named is Kind.UNKNOWN
        ]
        suffixes = np.full(len(sheet), "", dtype=object) if parsed.suffixes is None else parsed.suffixes
        stated = paired(sheet.settings.table.units).get("level", "")
        for words, indices in groups(suffixes, *(np.array(sheet.texts(each), dtype=object) for each in tellers)):
            said = [each for each in (stated, *words, column.note) if not is_blank(each)]
            notes = [
                _REFERENCE.sub("", Heading.of(each).note or each).strip(" ,") or "m" * each.lower().startswith("m")
                for each in said
            ]
            unit = next(
                (each for each in notes if is_unit(each) and not measures(each, "1")),
                "hPa" * ("inhpa" in f"{column.name}{said}".lower()),
            )
            kind = kind_in(" ".join(said), unit)
            if named is not Kind.UNKNOWN and (
                kind is Kind.UNKNOWN or named is Kind.MODEL or (kind is Kind.LENGTH and named is not Kind.PRESSURE)
            ):
                kind = named
            rows = np.zeros(len(sheet), bool)
            rows[indices] = not any(map(_SURFACE.match, words))
            yield _Given(parsed, rows & is_given, kind, unit)

    def _on(self, axis: Levels, given: _Given, numbers: Floats) -> tuple[Levels, Floats, Stencil]:
        unit = axis.unit or ("Pa" if axis.values.max() > 1100 else "hPa") * (given.kind is Kind.PRESSURE)
        highest = np.nanmax(numbers, initial=0)
        if not given.unit and axis.is_logarithmic and axis.values.max() > 50_000 and 200 <= highest <= 1100:
            doubt = f"its numbers look like hPa, but {quoted(axis.name)} is in {axis.unit}; put the unit in its heading"
            raise self._sheet.refusal(int(given.rows.argmax()), given.parsed.column, doubt)
        try:
            found = conversion(given.unit, unit).of_value(numbers)
        except UnitError as error:
            raise self._sheet.refusal(
                int(given.rows.argmax()), given.parsed.column, f"{error}, which the ensemble's levels have"
            ) from None
        found = axis.sign * np.abs(found) if given.kind is axis.kind is Kind.DEPTH else found
        found = found - (axis.is_index and "from 1" in given.parsed.column.note)
        return axis, found, axis.stencil(found, axis.reach)

    def _say(self, given: _Given, axis: Levels, count: int) -> None:
        sheet, column = self._sheet, given.parsed.column
        is_assumed = axis.kind in (Kind.UNKNOWN, Kind.LENGTH) and given.kind not in (Kind.UNKNOWN, axis.kind)
        kind = (
            f"taken for {given.kind.value}"
            if is_assumed
            else f"{axis.kind.value}{f' in {axis.unit}' * bool(axis.unit)}"
        )
        sheet.say("Levels", f"{column.heading}, against {axis.name} ({kind})")
        if given.unit and axis.unit and conversion(given.unit, axis.unit).scale != 1:
            sheet.say("Units", f"{plural(count, 'level')} converted from {given.unit} to {axis.unit}")
        sheet.replaced.add(column.place)

    def _leave_out_other_kinds(self, variable: Variable, main: Levels, rows: Integers, fitting: list[_Given]) -> None:
        """Beside what is measured near the ground, an altitude is the station's own."""
        sheet = self._sheet
        for given in (each for each in self._given if not any(each is other for other in fitting)):
            is_of_station = given.kind in (Kind.ALTITUDE, Kind.LENGTH) or (
                given.kind is Kind.PRESSURE and bool(fitting)
            )
            if main.is_near_the_surface and is_of_station:
                sheet.say("Levels", f"{given.parsed.column.heading} is taken for the station's own, and not read")
                continue
            kind = given.kind.value if given.kind is not Kind.UNKNOWN else given.unit
            problem = (
                f"it is {kind}, but {quoted(variable.name)} has {main.describe()}, and the two cannot be compared. "
                "If they are the same, say so in ensemble.levels or table.columns"
            )
            sheet.reject([(rows[given.rows[rows]], problem)], given.parsed.column, _OTHER_KIND)

    def _remark_on_none(self, variable: Variable, own: np.ndarray) -> None:
        sheet = self._sheet
        for given in (each for each in self._given if (each.rows & own).any()):
            heading, numbers = given.parsed.column.heading, given.parsed.numbers[given.rows & own & sheet.is_live]
            sheet.say("Levels", f"{heading} is not read for {variable.name}, which has no level")
            if (
                given.kind in (Kind.PRESSURE, Kind.DEPTH, Kind.UNKNOWN)
                and np.isfinite(numbers).any()
                and np.nanmax(numbers) > 1.5 * np.nanmin(numbers) + 5
            ):
                sheet.warnings.append(
                    f"The rows of {variable.name} have {heading} from {np.nanmin(numbers):g} to "
                    f"{np.nanmax(numbers):g}, but it has no level, so all were taken for the same one."
                )
