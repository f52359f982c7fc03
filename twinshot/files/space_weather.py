"""CelesTrak's space weather, as CSV or in fixed columns, with its forecasts."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.astro.air.atmosphere import FLATTENING_KM, Atmosphere
from ocp.astro.air.space_weather import SpaceWeather, date_of, day_number, nrlmsis
from ocp.dates import date_order, parse_epoch
from ocp.errors import InputError
from twinshot.files.headings import Columns
from twinshot.files.tables import read_table, without_totals
from twinshot.files.text import errors_prefixed, log, read_text

_COLUMNS = Columns(
    {
        "epoch": ("date",),
        "ap": ("apavg",),
        "flux": ("f107obs",),
        "mean_flux": ("f107obscenter81",),
        "kind": ("f107datatype",),
    },
    frozenset(("ap", "flux", "mean_flux")),
)
# Version 1.3 of the fixed form is a column wider than 1.2, so the fluxes are counted from the line's end.
_FIXED = {"ap": slice(78, 82), "flux": slice(-18, -12), "mean_flux": slice(-12, -6)}
_FIXED_LINE = re.compile(r".{112,113}([ \d]{4}\.\d){3}")
_BURST_SFU = 50  # a lone day this far over both its neighbours was measured in a radio burst, which heats no air
_LEAST_SFU = 50  # a flux under this marks a missing one
_MOST_MEGABYTES = 20  # all days since 1957 take 3
_LONGEST_GAP_DAYS, _MONTH_DAYS, _SHORTEST_MONTH_DAYS = 62, 31, 28
_TYPICAL_AP = 12.0


def read_space_weather(path: str | os.PathLike[str]) -> Atmosphere:
    """Read CelesTrak's space weather, as an atmosphere that changes with the date.

    The density is NRLMSIS's for each day's observed F10.7, its 81-day mean and Ap. Missing days are interpolated, and a
    lone spike in F10.7 is replaced, each with a warning. Where a forecast has no Ap, the mean of the others is used.

    Parameters
    ----------
    path
        A file such as SW-All.csv or SW-Last5Years.txt.

    Returns
    -------
    The air for the dates that the file covers. A problem that uses it needs an epoch.

    Raises
    ------
    InputError
        If the file cannot be read, is cut off or has a gap of over 62 days, or the extra `msis` is not installed.
    """
    text = read_text(path, _MOST_MEGABYTES, _COLUMNS)
    with errors_prefixed(f"Cannot read {path}"):
        # Of two rows for a day the later counts, but an observation always beats a forecast.
        entries = sorted(
            without_totals(_entries(text), path),
            key=lambda entry: not re.search("^PR|PREDICTED|FIT", entry[1].get("kind", ""), re.I),
        )
        order = date_order(fields.get("epoch", "") for _, fields in entries)
        rows = sorted({(row := _row(place, fields, order))[0]: row for place, fields in entries}.values())
        weather = _daily(np.array(rows).reshape(-1, 4), path)
    nrlmsis()
    return Atmosphere("space weather", weather=weather, flattening_km=FLATTENING_KM)


def _entries(text: str) -> Iterator[tuple[str, dict[str, str]]]:
    if header := _COLUMNS.find_header(text):
        yield from read_table(text, *header, _COLUMNS)
        return
    begun, ended = (len(re.findall(rf"^\s*{word} \w+\s*$", text, re.M | re.I)) for word in ("BEGIN", "END"))
    if not begun:
        raise InputError("it is not CelesTrak's space weather. Give SW-All.csv, SW-Last5Years.txt or the like.")
    if begun > ended:
        raise InputError("it is cut off before the END of its last part. Download it again.")
    part = ""
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        part = line if line.upper().startswith("BEGIN") else part
        if line[:1].isdigit():
            fields = {name: line[columns].strip() for name, columns in _FIXED.items() if line[columns].strip()}
            fault = {"fault": "its columns are out of place"} if not _FIXED_LINE.fullmatch(line) else {}
            yield f"line {number}", fields | fault | {"epoch": "-".join(line.split()[:3]), "kind": part}


def _row(place: str, fields: dict[str, str], order: str | None) -> tuple[float, ...]:
    """The day, F10.7, its centred mean, and Ap or NaN."""
    try:
        if "fault" in fields:
            raise InputError(fields["fault"])
        flux, mean, ap = float(fields["flux"]), float(fields["mean_flux"]), float(fields.get("ap", "nan"))
        if not (0 <= flux < 5000 and (mean == 0 or _LEAST_SFU <= mean <= 400)) or ap < 0 or ap > 400:
            raise InputError("its F10.7 or Ap is out of range")
        day = math.floor(day_number(parse_epoch(fields["epoch"], order)))
    except InputError as error:
        raise InputError(f"{place}: {str(error).rstrip('.')}. Download it again.") from None
    except (KeyError, ValueError):
        raise InputError(f"{place} needs a date, the observed F10.7 and its centred mean. Download it again.") from None
    return day, flux, mean, ap


def _daily(rows: np.ndarray, path: str | os.PathLike[str]) -> SpaceWeather:
    if len(rows) < 2:
        raise InputError("it holds fewer than two days.")
    days, flux, mean, ap = (rows[:, column] for column in range(4))
    gaps, has_ap = np.diff(days), ~np.isnan(ap)
    if gaps.max() > _LONGEST_GAP_DAYS:
        raise InputError(f"it has nothing for {gaps.max():g} days after {date_of(days[gaps.argmax()]):%Y-%m-%d}.")
    last_daily = days[1:][gaps == 1].max(initial=days[0] - 1)
    if (holes := (gaps > 1) & (days[1:] <= last_daily)).any():
        missing, first = (gaps[holes] - 1).sum(), f"{date_of(days[:-1][holes][0] + 1):%Y-%m-%d}"
        log.warning("%s lacks %d day(s), the first on %s. They are interpolated.", path, missing, first)
    if (lacking := (~has_ap & (days <= last_daily)).sum()) or not has_ap.any():
        log.warning("%s has no AP_AVG for %d day(s). A mean value stands in.", path, lacking or len(days))
    ap = np.where(has_ap, ap, ap[has_ap].mean() if has_ap.any() else _TYPICAL_AP)
    if not mean.any():
        raise InputError("it has no centred mean of F10.7.")
    mean = np.interp(days, days[mean > 0], mean[mean > 0])  # a forecast's last rows have none
    every = np.arange(days[0], days[-1] + (_MONTH_DAYS if gaps[-1] >= _SHORTEST_MONTH_DAYS else 1))

    def weather(flux: np.ndarray) -> SpaceWeather:
        columns = np.interp(every - 1, days, flux), np.interp(every, days, mean), np.interp(every, days, ap)
        indices = tuple(map(tuple, np.column_stack(columns).round(2).tolist()))
        return SpaceWeather(int(days[0]), int(last_daily) + 1, indices)

    # Unfinished matrices of format 3 are known by the digest of this reading.
    former = weather(np.where((flux >= _LEAST_SFU) & (flux < mean + 100), flux, mean))
    return replace(weather(_without_bursts(days, flux, mean, path)), former_digest=former.digest)


def _without_bursts(days: np.ndarray, flux: np.ndarray, mean: np.ndarray, path: str | os.PathLike[str]) -> np.ndarray:
    """The days on either side stand in for a lone spike, and the mean for a missing flux."""
    if (is_missing := flux < _LEAST_SFU).any():
        first = f"{date_of(days[is_missing][0]):%Y-%m-%d}"
        log.warning(
            "%s has no F10.7 for %d day(s), the first on %s. Its mean stands in.", path, is_missing.sum(), first
        )
    flux, is_daily = np.where(is_missing, mean, flux), np.pad(np.diff(days) == 1, 1, "reflect")
    beside = np.pad(flux, 1, "reflect")
    is_burst = (flux > np.maximum(beside[:-2], beside[2:]) + _BURST_SFU) & is_daily[1:] & is_daily[:-1]
    if is_burst.any():
        last = np.flatnonzero(is_burst)[-1]
        log.warning(
            "%s has %d lone spike(s) in F10.7, the last of %g on %s. Each is taken for a radio burst, and the mean of "
            "the days on either side stands in.",
            *(path, is_burst.sum(), flux[last], f"{date_of(days[last]):%Y-%m-%d}"),
        )
    return np.where(is_burst, (beside[:-2] + beside[2:]) / 2, flux)
