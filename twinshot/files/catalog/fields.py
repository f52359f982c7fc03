"""Records from named fields: an OMM in any of its encodings, or a row of a plain table."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

from sgp4.api import WGS72, Satrec

from ocp.astro.earth import EARTH
from ocp.dates import AmbiguousError, julian_day, parse_epoch
from ocp.errors import InputError, checked_number
from twinshot.files.catalog.records import Mean, Record, Skipped, object_id
from twinshot.files.tables import Columns

_SGP4_EPOCH = 2433281.5  # 1949-12-31, as a Julian day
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
    "arg_of_pericenter": ("argofpericenter", "argpdeg", "argp", "argofperigee"),
    "mean_anomaly": ("meananomaly",),
    "bstar": ("bstar",),
    "decay_date": ("decaydate",),
    "theory": ("meanelementtheory",),
    "center": ("centername",),
    "time_system": ("timesystem",),
}
COLUMNS = Columns(_SPELLINGS, frozenset(list(_SPELLINGS)[4:13]))


def check_headings(line: str, delimiter: str) -> None:
    names = {COLUMNS.name(heading) for heading in line.split(delimiter)}
    missing = [name for name in ("inclination_deg", "raan_deg") if name not in names]
    if not {"altitude_km", "semi_major_axis_km", "mean_motion"} & names:
        missing.append("altitude_km")
    if missing:
        raise InputError(
            f"it has no column {' or '.join(missing)}. A table needs altitude_km, inclination_deg and raan_deg."
        )


def record_from(fields: Mapping[str, Any], place: str, row: int) -> Record | Skipped:
    """An object without a catalogue number goes by its designator, its name or its row."""
    name = re.sub(r"^'(?=[=+@-])", "", str(fields.get("name", "")))
    identity = object_id(re.sub(r"^'(?=[=+@-])", "", str(fields.get("id", fields.get("designator", name or row)))))
    try:
        if "fault" in fields:
            raise InputError(fields["fault"])
        epoch = parse_epoch(str(fields["epoch"])) if "epoch" in fields else None
        if "decay_date" in fields and str(fields["decay_date"]).lower() not in ("null", "none", "nan"):
            return Skipped(identity, name, place, f"decayed: on {fields['decay_date']}, says the catalogue")
        if "mean_motion" not in fields and "mean_anomaly" not in fields:
            return Record(identity, name, place, epoch, orbit=_orbit(fields))
        if epoch is None:
            raise InputError("epoch is missing.")
        return Record(identity, name, place, epoch, _satellite(fields, sum(julian_day(epoch)) - _SGP4_EPOCH))
    except AmbiguousError as error:
        raise AmbiguousError(f"{place}: {error}") from None
    except InputError as error:
        return Skipped(identity, name, place, f"damaged: {str(error).rstrip('.')}")


def _number(fields: Mapping[str, Any], name: str, low: float, high: float, absent: float | None = None) -> float:
    value = fields.get(name, absent)
    if value is None:
        raise InputError(f"{name} is missing.")
    if isinstance(value, str) and re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", value):
        value = float(value)
    return checked_number(name, value, within=(low, high))


def _orbit(fields: Mapping[str, Any]) -> Mean:
    if "altitude_km" not in fields and "semi_major_axis_km" in fields:
        altitude = _number(fields, "semi_major_axis_km", EARTH.radius_km, 1e6) - EARTH.radius_km
    else:
        altitude = _number(fields, "altitude_km", 0, 1e5)
    shape = _number(fields, "eccentricity", 0, 0.999, absent=0.0)
    argp = _number(fields, "arg_of_pericenter", -360, 360) if fields.get("arg_of_pericenter") is not None else None
    return altitude, shape, _number(fields, "inclination_deg", 0, 180), _number(fields, "raan_deg", -360, 360), argp


def _satellite(fields: Mapping[str, Any], epoch: float) -> Satrec:
    for name, usable in (
        ("theory", ("SGP4", "SGP/SGP4", "SGP", "TLE")),
        ("center", ("EARTH",)),
        ("time_system", ("UTC",)),
    ):
        if str(fields.get(name, usable[0])).upper() not in usable:
            raise InputError(f"its {name} is {fields[name]}, and only {usable[0]} is supported.")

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
