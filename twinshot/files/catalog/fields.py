"""Records from named fields: an OMM in any of its encodings, or a row of a plain table."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, time, timedelta
from typing import Any

from sgp4.api import WGS72, Satrec

from ocp.astro.orbits.earth import EARTH
from ocp.astro.orbits.elements import mean_anomaly
from ocp.dates import AmbiguousError, julian_day, parse_epoch
from ocp.errors import InputError, checked_number
from twinshot.files.catalog.element_sets import SGP4_EPOCH, theory_warning, why_unsupported_theory
from twinshot.files.catalog.records import Damaged, MeanElements, ObjectId, OrbitRecord, Skipped, Unsupported, object_id
from twinshot.files.headings import Columns
from twinshot.files.text import log

_SPELLINGS = {
    "id": ("id", "noradcatid", "noradid", "norad", "catalognumber", "cataloguenumber", "number"),
    "name": ("name", "objectname"),
    "designator": ("objectid",),
    "epoch": ("epoch", "epochutc"),
    "altitude_km": ("altitudekm", "altitude", "altkm", "hkm"),
    "semi_major_axis_km": ("semimajoraxiskm", "semimajoraxis", "akm", "smakm"),
    "eccentricity": ("eccentricity", "ecc", "e"),
    "inclination_deg": ("inclinationdeg", "inclination", "incdeg", "ideg"),
    "raan_deg": ("raandeg", "raan", "raofascnode"),
    "mean_motion": ("meanmotion",),
    "arg_of_pericenter": ("argofpericenter", "argpdeg", "argp", "argofperigee", "argumentofperigee"),
    "mean_anomaly": ("meananomaly",),
    "true_anomaly": ("trueanomaly",),
    "bstar": ("bstar",),
    "decay_date": ("decaydate", "userdefineddecaydate"),
    "theory": ("meanelementtheory",),
    "center": ("centername", "center", "centre"),
    "time_system": ("timesystem", "timescale"),
    "frame": ("refframe", "frame", "referenceframe"),
    "frame_epoch": ("refframeepoch",),
    "ephemeris_type": ("ephemeristype",),
    "bterm": ("bterm",),
    "microseconds": ("epochmicroseconds",),
}
_NOT_KNOWN = ("UNKNOWN", "NULL", "NONE", "NAN", "N/A", "TBA", "TBD", "TBA - TO BE ASSIGNED")
# The keywords that change what the numbers mean, and the values that we honour.
_MEANINGS = {
    "theory": ("MEAN_ELEMENT_THEORY", ("SGP4", "SGP/SGP4", "SGP", "SDP4", "SGP4/SDP4", "TLE")),
    "center": ("CENTER_NAME", ("EARTH",)),
    "time_system": ("TIME_SYSTEM", ("UTC",)),
    "frame": ("REF_FRAME", ("TEME", "TEMEOFDATE", "TEME OF DATE", "TEMEOFEPOCH")),
}
_UNITS = {
    "km": ("altitude_km", "semi_major_axis_km"),
    "degrees": ("inclination_deg", "raan_deg", "arg_of_pericenter", "mean_anomaly", "true_anomaly"),
    "rev/day": ("mean_motion",),
    "UTC": ("epoch",),
}
COLUMNS = Columns(
    _SPELLINGS,
    frozenset([*list(_SPELLINGS)[4:14], "microseconds"]),
    _UNITS,
    optional=("epoch", "arg_of_pericenter"),
)


def check_headings(line: str, delimiter: str) -> None:
    names = set(COLUMNS.names(headings := line.split(delimiter)))
    missing = [name for name in ("inclination_deg", "raan_deg") if name not in names]
    if not {"altitude_km", "semi_major_axis_km", "mean_motion"} & names:
        missing.append("altitude_km")
    if missing:
        cause = COLUMNS.unit_fault(headings) or f"it has no column {' or '.join(missing)}"
        raise InputError(f"{cause}. A table needs altitude_km, inclination_deg and raan_deg.")
    dated = [each for each in headings if re.match(r'[\s"]*(epoch|date|time|m?jd|utc)', each, re.IGNORECASE)]
    if dated and "epoch" not in names and not COLUMNS.unit_fault(headings, ["epoch"]):
        log.warning("The column %s is not read. If the orbits hold at those times, name it epoch.", dated[0].strip())


def record_from(fields: Mapping[str, Any], place: str, row: ObjectId) -> OrbitRecord | Skipped:
    """An object without a catalogue number goes by its designator, its name or its row."""
    labels = [re.sub(r"^'(?=[=+@-])", "", str(fields.get(key, ""))) for key in ("id", "designator", "name")]
    name = labels[-1]
    identity = object_id(next((label for label in labels if label and label.upper() not in _NOT_KNOWN), row))
    try:
        if "fault" in fields:
            raise InputError(fields["fault"])
        epoch = _date(fields, "epoch")
        if epoch and "microseconds" in fields and not epoch.microsecond:
            epoch += timedelta(microseconds=_number(fields, "microseconds", 0, 999_999))
        if reason := _why_unsupported(fields, epoch):
            return Unsupported.because(identity, name, place, reason)
        decayed = _date(fields, "decay_date")
        if decayed and decayed.time() == time():  # a date alone means some time on that day
            decayed += timedelta(days=1, microseconds=-1)
        if _is_table_row(fields):
            orbit = _orbit(fields)
            anomaly = _mean_anomaly_deg(fields, orbit[1])
            return OrbitRecord(identity, name, place, epoch, orbit=orbit, decayed=decayed, mean_anomaly_deg=anomaly)
        if epoch is None:
            raise InputError("epoch is missing.")
        satellite = _satellite(fields, sum(julian_day(epoch)) - SGP4_EPOCH)
        doubt = theory_warning(fields.get("ephemeris_type", 0))
        return OrbitRecord(identity, name, place, epoch, satellite, decayed=decayed, doubt=doubt)
    except AmbiguousError as error:
        raise AmbiguousError(f"{place}: {error}") from None
    except InputError as error:
        return Damaged.because(identity, name, place, str(error).rstrip("."))


def _is_table_row(fields: Mapping[str, Any]) -> bool:
    """Whether the fields are a plain table's orbit, and not an element set for SGP4."""
    has_size = bool({"altitude_km", "semi_major_axis_km"} & fields.keys())
    if "mean_motion" in fields:
        return has_size and not {"mean_anomaly", "bstar"} & fields.keys()
    return has_size or "mean_anomaly" not in fields


def _date(fields: Mapping[str, Any], name: str) -> datetime | None:
    value = str(fields.get(name, "null"))
    return None if value.lower() in ("null", "none", "nan", "nat") else parse_epoch(value, fields.get("date_order"))


def _why_unsupported(fields: Mapping[str, Any], epoch: datetime | None) -> str | None:
    """The reason, if the record's theory, centre, time scale or frame is not supported."""
    for name, (keyword, usable) in _MEANINGS.items():
        if str(fields.get(name, usable[0])).upper() not in usable:
            return f"its {keyword} is {fields[name]}, and only {usable[0]} is supported"
    if epoch and (frozen := _date(fields, "frame_epoch")) and abs(frozen - epoch) > timedelta(days=1):
        return f"its REF_FRAME_EPOCH is {fields['frame_epoch']}, and only the frame of its own epoch is supported"
    if "bterm" in fields and not _number(fields, "bstar", -10, 10, absent=0.0) and _number(fields, "bterm", -1e3, 1e3):
        return "it gives BTERM, which belongs to SGP4-XP, and only SGP4 is supported"
    return why_unsupported_theory(fields.get("ephemeris_type", 0))


def _number(fields: Mapping[str, Any], name: str, low: float, high: float, absent: float | None = None) -> float:
    value = fields.get(name, absent)
    if value is None:
        raise InputError(f"{name} is missing.")
    if isinstance(value, str) and re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", value):
        value = float(value)
    return checked_number(name, value, within=(low, high))


def _orbit(fields: Mapping[str, Any]) -> MeanElements:
    if "altitude_km" not in fields and "semi_major_axis_km" in fields:
        altitude = _number(fields, "semi_major_axis_km", EARTH.radius_km, 1e6) - EARTH.radius_km
    else:
        altitude = _number(fields, "altitude_km", 0, 1e5)
    shape = _number(fields, "eccentricity", 0, 0.999, absent=0.0)
    argp = _number(fields, "arg_of_pericenter", -360, 360) if fields.get("arg_of_pericenter") is not None else None
    return altitude, shape, _number(fields, "inclination_deg", 0, 180), _number(fields, "raan_deg", -360, 360), argp


def _mean_anomaly_deg(fields: Mapping[str, Any], eccentricity: float) -> float | None:
    """None if the row has no usable anomaly. Only a rendezvous needs one, so the row still counts."""
    with suppress(InputError):
        return _number(fields, "mean_anomaly", -360, 360)
    with suppress(InputError):
        return math.degrees(mean_anomaly(eccentricity, math.radians(_number(fields, "true_anomaly", -360, 360))))
    return None


def _satellite(fields: Mapping[str, Any], epoch: float) -> Satrec:
    def angle(name: str) -> float:
        return math.radians(_number(fields, name, -360, 360))

    satellite = Satrec()
    # The catalogue number stays outside, because sgp4 takes none above 339999.
    satellite.sgp4init(
        WGS72,
        "i",
        0,
        epoch,
        _number(fields, "bstar", -10, 10, absent=0.0),
        0.0,
        0.0,
        _number(fields, "eccentricity", 0, 0.999),
        angle("arg_of_pericenter"),
        math.radians(_number(fields, "inclination_deg", 0, 180)),
        angle("mean_anomaly"),
        _number(fields, "mean_motion", 0.01, 20) * 2 * math.pi / 1440,
        angle("raan_deg"),
    )
    return satellite
