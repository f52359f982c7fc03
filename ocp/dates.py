"""Dates as catalogues and people write them."""

import re
from datetime import UTC, date, datetime, timedelta

from ocp.errors import InputError

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_J2000_JULIAN_DAY = 2451545.0
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class AmbiguousError(InputError):
    """A value can be read in two ways, so the whole file is in doubt."""


def parse_epoch(value: str | date) -> datetime:
    """An instant in UTC. Times with no zone are UTC."""
    text = value.isoformat() if isinstance(value, date) else str(value).strip().upper().removesuffix("UTC").strip()
    if re.match(r"\d{1,2}[/-]\d{1,2}[/-]\d{2,4}\b", text):
        raise AmbiguousError(
            f"The date {value!r} could be day-first or month-first. Write it year first, as 2026-04-27."
        )
    if month := re.search("|".join(_MONTHS), text):  # 27 Apr 2026, or 2026-Apr-27
        number = _MONTHS.index(month[0]) + 1
        text = re.sub(r"^(\d{1,2})[ -][A-Z]+[ -](\d{4})", rf"\2-{number}-\1", text)
        text = re.sub(r"^(\d{4})-[A-Z]+-", rf"\1-{number}-", text)
    text = re.sub(r"^(\d{1,2})\.(\d{1,2})\.(\d{4})", r"\3-\2-\1", text)
    text = re.sub(r"^(\d{4})[/.-](\d{1,2})[/.-](\d{1,2})", lambda m: f"{m[1]}-{m[2]:0>2}-{m[3]:0>2}", text)
    text = re.sub(r"[ T]+(\d):", r"T0\1:", text)
    try:
        if day_of_year := re.match(r"(\d{4})-(\d{3})(?!\d)", text):
            text = datetime.strptime(day_of_year[0], "%Y-%j").date().isoformat() + text[day_of_year.end() :]
        instant = datetime.fromisoformat(text)
        return instant.astimezone(UTC) if instant.tzinfo else instant.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise InputError(f"{value!r} is not a date. Write it as 2026-04-27 or 2026-04-27T04:26:00.") from None


def parse_flight_epoch(value: str | date) -> datetime:
    """An instant at which the Earth's orientation is well modelled."""
    if not 1900 <= (instant := parse_epoch(value)).year < 2500:
        raise InputError(f"The epoch must lie between the years 1900 and 2500; got {value}.")
    return instant


def julian_day(instant: datetime) -> tuple[float, float]:
    """As a whole part and a fraction, which keeps microseconds."""
    since = instant - _J2000
    return _J2000_JULIAN_DAY + since.days, (since - timedelta(days=since.days)) / timedelta(days=1)


def from_julian_day(whole: float, fraction: float = 0.0) -> datetime:
    return _J2000 + timedelta(days=whole - _J2000_JULIAN_DAY) + timedelta(days=fraction)


def iso(instant: datetime) -> str:
    return instant.isoformat().replace("+00:00", "Z")
