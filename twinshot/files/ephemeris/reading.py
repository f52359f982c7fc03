"""An ephemeris file of any format, told apart by content."""

import os

import numpy as np

from ocp.astro import frames
from ocp.astro.ephemeris import Ephemeris, drag_from_bstar
from ocp.dates import julian_day
from ocp.errors import InputError
from twinshot.files.catalog.catalog import entries_in, log
from twinshot.files.catalog.element_sets import decay_km_day, mean_size_km
from twinshot.files.catalog.records import ObjectId, Record, Skipped, object_id
from twinshot.files.ephemeris import horizons, oem
from twinshot.files.text import read_text


def read_ephemeris(path: str | os.PathLike[str], *, id: ObjectId | None = None) -> Ephemeris:
    """Read a CCSDS OEM, a Horizons table, or one object's TLEs or OMMs. `id` picks it from a file of several."""
    text = horizons.unwrapped(read_text(path))
    for form in (oem, horizons):
        if form.recognises(text):
            try:
                return form.read(text)
            except InputError as error:
                raise InputError(f"Cannot read {path}: {error}") from None
    return _from_element_sets(path, entries_in(text, path), id)


def _from_element_sets(
    path: str | os.PathLike[str], entries: list[Record | Skipped], identity: ObjectId | None
) -> Ephemeris:
    """Each element set gives SGP4's state at its own epoch, where it is best."""
    ids = list(dict.fromkeys(entry.id for entry in entries if entry.id is not None))
    wanted = ids[0] if identity is None and len(ids) == 1 else object_id(identity)
    if wanted not in ids:
        cause = f"holds {len(ids)} objects" if identity is None else f"has no object {wanted}"
        raise InputError(f"{path} {cause}. Choose one by its id, such as {ids[0] if ids else 25544}.")
    if isinstance(last := entries[-1], Skipped) and last.id in (wanted, None) and last.reason.startswith("damaged"):
        raise InputError(f"{path} is cut off, or its end is damaged: {last.place}, {last.reason}. Download it again.")
    rows, name, reason = [], "", ""
    for entry in (entry for entry in entries if entry.id == wanted):
        if isinstance(entry, Skipped):
            log.warning("%s, %s: %s.", path, entry.place, entry.reason)
            reason = f" At {entry.place}: {entry.reason}."
        elif entry.decayed and entry.epoch and entry.epoch >= entry.decayed:
            log.warning("%s, %s: it is from after the object's decay.", path, entry.place)
        elif entry.satellite is None or entry.epoch is None:
            raise InputError(f"{path} is a table of mean orbits, with no place on them. Give TLEs, an OMM or an OEM.")
        else:
            error, position, velocity = entry.satellite.sgp4(*julian_day(entry.epoch))
            if error:
                log.warning("%s, %s: SGP4 finds that the object has decayed.", path, entry.place)
            else:
                own = entry.satellite.bstar, decay_km_day(entry.satellite), mean_size_km(entry.satellite)
                rows.append([frames.clock_of(entry.epoch), *position, *velocity, *own])
                name = entry.name
    if not rows:
        raise InputError(f"{path} has no usable element set for object {wanted}.{reason}")
    table = np.array(rows)
    return Ephemeris.of(
        f"{wanted} {name}".strip(),
        frames.OF_DATE,
        frames.instants(table[:, 0]),
        table[:, 1:7],
        drag_from_bstar(table[:, 7]),
        table[:, 8],
        table[:, 9],
    )
