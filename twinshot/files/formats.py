"""The formats of orbit data that are told by a mark near their start, whether or not they are read."""

import re

EPHEMERIDES = {
    "OEM": "a CCSDS OEM",
    "OPM": "a CCSDS OPM",
    "OCM": "a CCSDS OCM",
    "STK": "an STK ephemeris",
    "Starlink": "a Starlink ephemeris",
    "Horizons": "a Horizons table",
}
UNREAD = {
    "SP3": "an SP3 file, whose states are Earth-fixed",
    "CPF": "an ILRS prediction (CPF), whose states are Earth-fixed",
    "RINEX": "a RINEX file",
    "CDM": "a CCSDS conjunction message (CDM)",
    "TDM": "a CCSDS tracking message (TDM)",
    "RDM": "a CCSDS re-entry message (RDM)",
    **{name: f"a CCSDS attitude message ({name})" for name in ("AEM", "APM", "ACM")},
}
_MARKS = {
    **{
        name: rf"^\s*CCSDS_{name}_VERS|<(\w+:)?{name}\b"
        for name, text in (EPHEMERIDES | UNREAD).items()
        if "CCSDS" in text
    },
    "STK": r"^\s*stk\.v\.|^\s*BEGIN\s+Ephemeris\b",
    "Starlink": r"^\s*(ephemeris_start\s*:|UVW\s*$)",
    "Horizons": r"\$\$SOE|^\s*Center body name\s*:|Ephemeris / .*/ Horizons|JPL Horizons API",
    "SP3": r"\A\s*#[a-d][PV][ \d]\d{3} ",
    "CPF": r"\A\s*H1 +CPF\b",
    "RINEX": r"RINEX VERSION / TYPE",
}
_HEAD = 30_000


def format_of(text: str) -> str | None:
    """A key of EPHEMERIDES or of UNREAD; None for anything else."""
    head = re.sub(r"\n\s+", "\n", text[:_HEAD])  # or a run of blank lines takes each pattern quadratic time
    return next((name for name, mark in _MARKS.items() if re.search(mark, head, re.MULTILINE | re.IGNORECASE)), None)
