"""What SGP4 says of an element set, beyond its states."""

import math
from typing import Any

from sgp4.api import WGS72, Satrec

SGP4_EPOCH = 2433281.5  # 1949-12-31, as a Julian day
_THEORIES = {3: "PPT3", 4: "SGP4-XP", 5: "SDP8", 6: "SP"}


def _code(ephemeris_type: object) -> str:
    return str(ephemeris_type).strip().removesuffix(".0")


def theory_warning(ephemeris_type: object) -> str | None:
    if _code(ephemeris_type) != "2":
        return None
    return (
        "ephemeris type 2 is read as public element sets are, with Kozai's mean motion. Some tools mean Brouwer's by "
        "it, which moves the altitude by up to 7 km"
    )


def why_unsupported_theory(ephemeris_type: object) -> str | None:
    """Why an element set of this type cannot be used, if it cannot."""
    code = _code(ephemeris_type)
    if code in ("", "0", "1", "2"):  # SGP's and SGP4's, which are published as one
        return None
    name = _THEORIES.get(int(code), "unknown") if code.isdecimal() else "unknown"
    drag = ", whose drag field is Cd·A/m and not B*" * (code == "4")
    return f"its ephemeris type is {code} ({name}){drag}, and only SGP4 is supported"


def mean_size_km(satellite: Any) -> float:
    satellite.sgp4_tsince(0.0)
    return float(satellite.am * satellite.radiusearthkm)


def decay_km_day(satellite: Any) -> float:
    """Of the mean semi-major axis at the epoch, by drag alone; NaN unless B* is positive."""
    if not satellite.bstar > 0:
        return math.nan
    epoch, without = satellite.jdsatepoch - SGP4_EPOCH + satellite.jdsatepochF, Satrec()
    orbit = satellite.ecco, satellite.argpo, satellite.inclo, satellite.mo, satellite.no_kozai, satellite.nodeo
    without.sgp4init(WGS72, "i", 0, epoch, 0.0, 0.0, 0.0, *orbit)
    for each in (satellite, without):
        each.sgp4_tsince(1.0)
    return float(1440 * (without.am - satellite.am) * satellite.radiusearthkm)
