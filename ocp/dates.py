"""Dates as catalogues and people write them."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta

from ocp.errors import InputError

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_J2000_JULIAN_DAY = 2451545.0
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_SLASHED = re.compile(r"(\d{1,2})[/-](\d{1,2})[/-](\d{2,4})\b")
_SPREADSHEET_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
SERIALS = (36_526, 50_000)  # 2000 to 2036; a smaller number may be a TLE's epoch, a larger a modified Julian date


class AmbiguousError(InputError):
    """A value can be read in two ways, so the whole file is in doubt."""


def date_order(texts: Iterable[str]) -> str | None:
    """Whether the day or the month comes first, where any of a file's dates shows it."""
    pairs = [(int(found[1]), int(found[2])) for text in texts if (found := _SLASHED.match(text.strip()))]
    orders = {"day" if first > 12 else "month" for first, second in pairs if (first > 12) != (second > 12)}
    if len(orders) > 1:
        raise AmbiguousError("some of its dates are day-first and some month-first. Write them year first.")
    return next(iter(orders), None)


def parse_epoch(value: str | date, order: str | None = None) -> datetime:
    """An instant in UTC. Times with no zone are UTC. `order` is the `date_order` of the file that it is from.

    A leap second counts as the last instant of its day, which is the nearest that a datetime holds.
    """
    text = value.isoformat() if isinstance(value, date) else str(value).strip().upper().removesuffix("UTC").strip()
    if re.fullmatch(r"\d{5}([.,]\d*)?", text) and SERIALS[0] <= (serial := float(text.replace(",", "."))) < SERIALS[1]:
        return _SPREADSHEET_ZERO + timedelta(milliseconds=round(serial * 86_400_000))
    if slashed := _SLASHED.match(text):
        first, second, year = map(int, slashed.groups())
        order = date_order([text]) or order
        if (order is None and first != second) or len(slashed[3]) == 3 or (year < 100 and order is None):
            raise AmbiguousError(
                f"The date {value!r} could be day-first or month-first. Write it year first, as 2026-04-27."
            )
        if year < 100 and "-" in slashed[0]:
            raise AmbiguousError(f"The date {value!r} could begin or end with its year. Write it as 2026-04-27.")
        day, month_number = (first, second) if order == "day" else (second, first)
        year += 0 if year >= 100 else 1900 if year >= 57 else 2000
        text = f"{year}-{month_number}-{day}{text[slashed.end() :]}"
    if clock := re.search(r"(\d{1,2})(:[\d:.]+) *([AP])M$", text):
        text = f"{text[: clock.start()]}{int(clock[1]) % 12 + 12 * (clock[3] == 'P'):02}{clock[2]}"
    text = re.sub(r"(?<=23:59:)60(\.\d+)?", "59.999999", text)
    if month := re.search("|".join(_MONTHS), text):  # 27 Apr 2026, or 2026-Apr-27
        number = _MONTHS.index(month[0]) + 1
        text = re.sub(r"^(\d{1,2})[ -][A-Z]+[ -](\d{4})", rf"\2-{number}-\1", text)
        text = re.sub(r"^(\d{4})-[A-Z]+-", rf"\1-{number}-", text)
    text = re.sub(r"^(\d{1,2})\.(\d{1,2})\.(\d{4})", r"\3-\2-\1", text)
    text = re.sub(r"^(\d{4})[/.-](\d{1,2})[/.-](\d{1,2})", lambda m: f"{m[1]}-{m[2]:0>2}-{m[3]:0>2}", text)
    if decimal := re.fullmatch(r"(\d{4}-\d\d-\d\d|\d{4}-\d{3})[.,](\d+)", text):  # of a day, as astronomers write it
        return parse_epoch(decimal[1]) + timedelta(days=float(f"0.{decimal[2]}"))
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
