"""STK's ephemeris files (.e) of positions and velocities."""

import re
from collections.abc import Collection

import numpy as np

from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import SECONDS_PER_DAY
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.errors import InputError
from twinshot.files.ephemeris import ccsds
from twinshot.files.text import log

_KM = {"METERS": 1e-3, "KILOMETERS": 1.0, "FEET": 3.048e-4, "NAUTICALMILES": 1.852}
_SECONDS = {"EPSEC": 1.0, "EPMIN": 60.0, "EPHR": 3600.0, "EPDAY": SECONDS_PER_DAY}
_DATES = {"UTCG": "UTC", "ISO-YMD": "UTC", "ISO-YD": "UTC", "TAIG": "TAI", "TDTG": "TT", "TDBG": "TDB", "GPSG": "GPS"}
_FRAMES = {"J2000": "J2000", "ICRF": "ICRF", "INERTIAL": "ICRF"}
_FRAMES |= {
    f"{kind}OF{when}": frame
    for kind, frame in (("MEAN", "MOD"), ("TRUE", "TOD"), ("TEME", "TEME"))
    for when in ("DATE", "EPOCH")
}
_COUNTS = {"EPHEMERISTIMEPOSVEL": 6, "EPHEMERISTIMEPOSVELACC": 9}
_TABLE = re.compile(r"^[ \t]*(Ephemeris(?:[A-Z]*Time\w*))[ \t]*$", re.MULTILINE | re.IGNORECASE)


def read(text: str) -> Ephemeris:
    text = re.sub("#.*", "", text)
    if not (table := _TABLE.search(text)):
        raise InputError("it is one of STK's files, but holds no ephemeris. Export one with EphemerisTimePosVel.")
    if (count := _COUNTS.get(table[1].upper())) is None:
        raise InputError(f"its table is {table[1]}, which is not read. Export it as EphemerisTimePosVel.")
    if not (end := re.search(r"^\s*END\s+Ephemeris", text, re.MULTILINE | re.IGNORECASE)):
        raise InputError("it is cut off before END Ephemeris. Export it again.")
    if _TABLE.search(text, table.end()):
        raise InputError("it holds several ephemerides. Give each a file of its own.")
    pairs = re.findall(r"^[ \t]*([A-Z]\w+)[ \t]+(\S.*)", text[: table.start()], re.MULTILINE | re.IGNORECASE)
    keys = {key.upper(): value.strip() for key, value in pairs}

    def choice(key: str, known: Collection[str], default: str) -> str:
        if (value := keys.get(key.upper(), default)).upper() not in known:
            raise InputError(f"its {key} is {value}, which is not read. Export it with one of {', '.join(known)}.")
        return value.upper()

    ccsds.refuse_another_centre(keys.get("CENTRALBODY", "Earth"))
    frame, form = choice("CoordinateSystem", _FRAMES, "Fixed"), choice("TimeFormat", [*_SECONDS, *_DATES], "EpSec")
    scale = keys.get("TIMESCALE", "UTC").upper()

    def instant(key: str) -> float:
        if key.upper() not in keys:
            raise InputError(f"it lacks {key}.")
        return frames.instants(ccsds.clock(keys[key.upper()]), scale)

    # The covariance, if any, follows the states.
    body = re.split(r"^[ \t]*(?:Covariance|StateError|BEGIN)", text[table.end() : end.start()], flags=re.M | re.I)[0]
    rows = [line.split() for line in body.split("\n") if line.strip()]
    km = _KM[choice("DistanceUnit", _KM, "Meters")]
    try:
        if not rows or (form in _SECONDS and any(len(row) != 1 + count for row in rows)):
            raise ValueError
        states = km * np.array([row[-count:][:6] for row in rows], dtype=float)
        since = np.array([row[0] for row in rows], dtype=float) if form in _SECONDS else None
    except ValueError:
        raise InputError(f"each row of its table needs a time and {count} numbers.") from None
    if since is None:
        instants = frames.instants(np.array([ccsds.clock(" ".join(row[:-count])) for row in rows]), _DATES[form])
    else:
        instants = instant("ScenarioEpoch") + since * _SECONDS[form]
    declared = int(ccsds.number(keys, "NUMBEROFEPHEMERISPOINTS", "n/a", len(rows)))
    if declared != len(rows):  # STK reads no more than that many
        log.warning("The ephemeris declares %d points and has %d, so the fewer count.", declared, len(rows))
    frozen, kept = instant("CoordinateSystemEpoch") if frame.endswith("EPOCH") else None, slice(max(declared, 1))
    return ccsds.in_frame("STK ephemeris", _FRAMES[frame], frozen, instants[kept], states[kept])
