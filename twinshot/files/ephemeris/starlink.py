"""Starlink's ephemerides, in the modified ITC form: each state in EME2000 and UTC is followed by its covariance."""

import re

import numpy as np

from ocp.astro.orbits import frames
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.errors import InputError
from twinshot.files.ephemeris import ccsds
from twinshot.files.text import log

_STATE = re.compile(r"^[ \t]*(\d{4})(\d{3})(\d\d)(\d\d)(\d\d(?:\.\d*)?)(?!\S)(.*)", re.MULTILINE)


def read(text: str) -> Ephemeris:
    clocks, states = [], []
    for found in _STATE.finditer(text):
        try:
            clocks.append(ccsds.clock("{}-{}T{}:{}:{}".format(*found.groups())))
            states.append(np.array(found[6].split(), dtype=float).reshape(6))
            if found.end() == len(text):
                raise ValueError
        except ValueError:
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"line {line} is cut off or damaged: it needs a time and six numbers.") from None
    if not states:
        raise InputError("it holds no states, each with a time such as 2026254014942.000. Download it again.")
    stop = re.search(r"ephemeris_stop\s*:\s*(\d[\d-]+ [\d:]+)", text[:2000], re.IGNORECASE)
    if stop and max(clocks) < ccsds.clock(stop[1]) - 1:
        log.warning("The ephemeris ends before its ephemeris_stop, %s, so it may be cut off.", stop[1])
    return Ephemeris.of("Starlink ephemeris", "EME2000", frames.instants(np.array(clocks)), np.array(states))
