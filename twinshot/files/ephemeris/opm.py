"""CCSDS Orbit Parameter Messages: one state, with the spacecraft's size and its planned manoeuvres."""

from dataclasses import replace

import numpy as np

from ocp.astro.orbits import frames
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.errors import InputError
from twinshot.files.ephemeris import ccsds


def read(text: str, wanted: object = None) -> Ephemeris:
    return Ephemeris.joined([_message(each) for each in ccsds.messages_in(text, wanted)])


def _message(text: str) -> Ephemeris:
    pairs = list(ccsds.keywords(text))
    keys = dict(pairs)
    if missing := [key for key in ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM", "EPOCH") if key not in keys]:
        raise InputError(f"it lacks {missing[0]}, or is cut off before it.")
    if sum(key == "EPOCH" for key, _ in pairs) > 1:
        raise InputError("it has several states under one header. Begin each message with its CCSDS_OPM_VERS line.")
    ccsds.refuse_another_centre(keys["CENTER_NAME"])
    frames.instants(0.0, scale := keys["TIME_SYSTEM"].upper())

    def instant(value: str) -> float:
        return frames.instants(ccsds.clock(value), scale) + (":59:60" in value)

    state = [ccsds.number(keys, key, unit) for key, unit in zip(ccsds.STATE, ccsds.STATE_UNITS, strict=True)]
    manoeuvres: list[list[float]] = []
    for key, value in pairs:
        if key == "MAN_EPOCH_IGNITION":
            manoeuvres.append([instant(value)] * 2)
        elif key.startswith("MAN_") and not manoeuvres:
            raise InputError(f"its {key} has no MAN_EPOCH_IGNITION before it.")
        elif key == "MAN_DURATION":
            manoeuvres[-1][1] += ccsds.number({key: value}, key, "s")
    frozen = instant(keys["REF_FRAME_EPOCH"]) if "REF_FRAME_EPOCH" in keys else None
    times = np.array([instant(keys["EPOCH"])])
    found = ccsds.in_frame(keys.get("OBJECT_NAME", ""), keys["REF_FRAME"], frozen, times, np.array([state]))
    drag = ccsds.drag_m2_kg(keys, "MASS", "DRAG_AREA", "DRAG_COEFF")
    return replace(found, drag_m2_kg=np.array([drag]), manoeuvres=np.reshape(manoeuvres, (-1, 2)))
