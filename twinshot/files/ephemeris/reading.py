"""An ephemeris file of any format, told apart by content."""

import os

import numpy as np

from ocp.astro.orbits import frames
from ocp.astro.orbits.ephemeris import Ephemeris, drag_from_bstar
from ocp.errors import InputError
from twinshot.files.catalog.element_sets import decay_km_day, mean_size_km
from twinshot.files.catalog.entries import MOST_MEGABYTES, entries_in
from twinshot.files.catalog.fields import COLUMNS
from twinshot.files.catalog.records import Damaged, ObjectId, OrbitRecord, Skipped, object_id
from twinshot.files.ephemeris import ccsds, horizons, ocm, oem, opm, starlink, stk
from twinshot.files.formats import EPHEMERIDES, format_of
from twinshot.files.text import errors_prefixed, log, read_text

_MESSAGES = {"OEM": oem.read, "OPM": opm.read, "OCM": ocm.read}


def read_ephemeris(path: str | os.PathLike[str], *, id: ObjectId | None = None) -> Ephemeris:
    """Read one object's states about the Earth, to start `propagate` from or to compare it against.

    Parameters
    ----------
    path
        A CCSDS OEM, OPM or OCM; an ephemeris from STK, Starlink or JPL Horizons; or TLEs or OMMs, each of which
        gives SGP4's state at its own epoch. The format is told by content.
    id
        Which object to take from a file of several: a catalogue number, or in an OEM, OPM or OCM its name or
        designator.

    Returns
    -------
    The states in order of time, in the GCRF, with any drag data and manoeuvres that the file gives.

    Raises
    ------
    InputError
        If the file cannot be read, is cut off, has an unsupported centre, frame or time scale, or holds several
        objects of which `id` names none.
    """
    text = read_text(path, MOST_MEGABYTES, COLUMNS)
    with errors_prefixed(f"Cannot read {path}"):
        if (form := format_of(text)) in _MESSAGES:
            return _MESSAGES[form](ccsds.as_kvn(text, form), id)
        if form in EPHEMERIDES:
            return {"STK": stk, "Starlink": starlink, "Horizons": horizons}[form].read(text)
    return _from_element_sets(path, entries_in(text, path, [*EPHEMERIDES.values()]), id)


def _from_element_sets(
    path: str | os.PathLike[str], entries: list[OrbitRecord | Skipped], identity: ObjectId | None
) -> Ephemeris:
    # A damaged row's label, such as Total, names no object.
    sound = {entry.id for entry in entries if not isinstance(entry, Damaged)}
    for stray in (entry for entry in entries if isinstance(entry, Damaged) and entry.id not in sound):
        log.warning("%s, %s is left out: %s.", path, stray.place, stray.reason.removeprefix("damaged: "))
    ids = list(dict.fromkeys(entry.id for entry in entries if entry.id in sound))
    wanted = ids[0] if identity is None and len(ids) == 1 else object_id(identity)
    if all(entry.id != wanted for entry in entries) or wanted is None:
        cause = f"holds {len(ids)} objects" if identity is None else f"has no object {wanted}"
        raise InputError(f"{path} {cause}. Choose one by its id, such as {ids[0] if ids else 25544}.")
    if isinstance(last := entries[-1], Damaged) and last.id in (wanted, None):
        raise InputError(f"{path} is cut off, or its end is damaged: {last.place}, {last.reason}. Download it again.")
    usable, reason = [], ""
    for entry in (entry for entry in entries if entry.id == wanted):
        if isinstance(entry, OrbitRecord) and (entry.satellite is None or entry.epoch is None):
            raise InputError(f"{path} is a table of mean orbits, with no place on them. Give TLEs, an OMM or an OEM.")
        if fault := _why_unusable(entry):
            log.warning("%s, %s: %s.", path, entry.place, fault)
            reason = f" At {entry.place}: {fault}."
        elif isinstance(entry, OrbitRecord):
            usable.append(entry)
    if not usable:
        raise InputError(f"{path} has no usable element set for object {wanted}.{reason}")
    return ephemeris_of(usable)


def _why_unusable(entry: OrbitRecord | Skipped) -> str | None:
    if isinstance(entry, Skipped):
        return entry.reason
    if entry.decayed and entry.epoch and entry.epoch > entry.decayed:
        return f"decayed: on {entry.decayed:%Y-%m-%d}, says the catalogue"
    return "SGP4 finds that the object has decayed" if entry.satellite.sgp4_tsince(0.0)[0] else None


def ephemeris_of(records: list[OrbitRecord]) -> Ephemeris:
    """Each element set gives SGP4's state at its own epoch, where it is best."""
    clocks = np.array([frames.clock_of(each.epoch) for each in records if each.epoch])
    satellites = [each.satellite for each in records]
    return Ephemeris.of(
        f"{records[-1].id} {records[-1].name}".strip(),
        frames.OF_DATE,
        frames.instants(clocks),
        np.array([np.ravel(each.sgp4_tsince(0.0)[1:]) for each in satellites]),
        drag_from_bstar(np.array([each.bstar for each in satellites])),
        np.array(list(map(decay_km_day, satellites))),
        np.array(list(map(mean_size_km, satellites))),
    )
