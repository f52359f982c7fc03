"""What a column's heading or a record's key names, and in which unit."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

# The units and the time scale that we read, and then others, in lower case without punctuation.
_OURS = {
    "km": ("km", "kilometers", "kilometres"),
    "degrees": ("deg", "degs", "degree", "degrees"),
    "kg/m³": ("kgm3", "kgm"),
    "au": ("au",),
    "rev/day": ("revday", "revsday", "revd", "revperday", "revsperday"),
    "UTC": ("utc", "utcg", "gmt", "z"),
}
_OTHERS = (
    "rad rads radian radians arcsec m meters metres mi miles nmi nm ft er gcm3 gcm gcc gm3 kgkm3 slugft3 lbft3 lbmft3 "
    "sfu nt radmin degday tt tai tdb gps jd mjd mjd2000"
)
_DELIMITERS = ",;\t|"
_UNITS = frozenset(_OTHERS.split()).union(*_OURS.values())


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().replace("°", "deg").replace("b*", "bstar")
    return re.sub("[^a-z0-9]", "", text)


def is_unit(text: str) -> bool:
    return _plain(text) in _UNITS


class Columns:
    """The fields that a reader knows, and how a file's headings map to them.

    `spellings` has each field's headings, in lower case without punctuation. `numbers` are the numeric fields, and
    `units` has each unit's fields. An `optional` field in another unit is reported, so that it is not taken as absent.
    """

    def __init__(
        self,
        spellings: Mapping[str, tuple[str, ...]],
        numbers: frozenset[str],
        units: Mapping[str, tuple[str, ...]] | None = None,
        optional: Collection[str] = (),
    ) -> None:
        self._fields = {spelling: field for field, each in spellings.items() for spelling in each}
        self._units = {field: unit for unit, each in (units or {}).items() for field in each}
        self.numbers = numbers
        self._meaning = lru_cache(maxsize=4096)(self._read)
        self._layout = lru_cache(maxsize=64)(
            lambda headings: (self.names(headings), self.unit_fault(headings, optional))
        )

    def _read(self, heading: str) -> tuple[str | None, bool]:
        """The field, and whether it is in our unit."""
        if field := self._fields.get(_plain(heading)):
            return field, True
        for gap in re.finditer(r"[\s_.,(\[/-]+", heading[:100]):
            field, unit = self._fields.get(_plain(heading[: gap.start()])), heading[gap.end() :]
            if field in self._units and is_unit(unit):
                return field, self.takes(field, unit)
        return None, False

    def unit(self, field: str | None) -> str | None:
        return self._units.get(field or "")

    def takes(self, field: str | None, unit: str) -> bool:
        return field not in self._units or _plain(unit) in _OURS[self._units[field]]

    def name(self, heading: object) -> str | None:
        """For a heading in any case and spacing, such as "Altitude (km)"; None if we do not use it."""
        field, is_ours = self._meaning(str(heading))
        return field if is_ours else None

    def names(self, headings: Collection[str]) -> list[str | None]:
        """A capital letter beside its small one means something else, as the aphelion Q does beside q."""
        capitals = {each.upper() for each in headings if len(each) == 1 and each.islower()}
        return [None if each in capitals else self.name(each) for each in headings]

    def find_header(self, text: str) -> tuple[int, str] | None:
        """The header's line and the delimiter. Titles and comments may stand above it."""
        for index, line in enumerate(text.split("\n", 60)[:60]):
            for delimiter in _DELIMITERS:
                if len({self.name(cell) for cell in line.split(delimiter)} & self.numbers) >= 2:
                    return index, delimiter
        return None

    def unit_fault(self, headings: Collection[str], among: Collection[str] | None = None) -> str | None:
        """What is wrong, if a field comes only in a unit that we do not read."""
        for heading in headings:
            field, is_ours = self._meaning(heading)
            if field and not is_ours and (among is None or field in among) and field not in self.names(headings):
                return f"its {heading.strip()!r} is not in {self._units[field]}"
        return None

    def known(self, entry: Mapping[str, Any]) -> dict[str, Any]:
        """The entry's non-empty values under our names for them, with a "fault" if one is in another unit."""
        names, fault = self._layout(tuple(entry))
        pairs = zip(names, entry.values(), strict=True)
        fields = {name: value.strip() if isinstance(value, str) else value for name, value in pairs if name}
        if fault:
            fields["fault"] = f"{fault}; convert it, and name it so"
        return {name: value for name, value in fields.items() if value not in (None, "")}
