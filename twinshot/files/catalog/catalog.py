"""A catalogue file of any format, as mean orbits at one epoch."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import TYPE_CHECKING

from ocp.astro.orbits.elements import Orbit
from ocp.astro.transfers.transfer import EDELBAUM, GAUSS, CircularOrbit
from ocp.dates import parse_epoch
from ocp.errors import InputError, checked_number, unknown_name
from twinshot.files.catalog.entries import read_entries
from twinshot.files.catalog.identity import are_different_objects
from twinshot.files.catalog.records import (
    OBJECT_COLUMNS,
    CatalogObject,
    Damaged,
    NoOrbitError,
    ObjectId,
    OrbitRecord,
    Skipped,
    TooEccentric,
    object_id,
    orbit_of,
    row_of,
)

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("twinshot")

STRAINING_ECCENTRICITY = 0.01  # about 70 km of swing in altitude, and 50 m/s that the model does not count
_STALE_DAYS = 60


class _DefaultLimit(float):
    """A limit that the user did not set, and that the gauss model therefore lifts."""


MAX_ECCENTRICITY = _DefaultLimit(0.1)


@dataclass(frozen=True, repr=False)
class Catalog:
    """Objects' mean orbits at one epoch, as `read_catalog` returns them.

    `len(catalog)` counts the objects, and `catalog[id]` gives one, or raises InputError.

    Attributes
    ----------
    objects
        Each usable object, as a `CatalogObject`.
    skipped
        Each entry that was left out, as a `Skipped` with its reason.
    epoch
        The instant at which the orbits hold, in UTC; None if neither the file nor the call gave one.
    """

    objects: tuple[CatalogObject, ...]
    skipped: tuple[Skipped, ...]
    epoch: datetime | None
    _eccentric: tuple[CatalogObject, ...] = ()  # skipped by the default limit alone

    def __len__(self) -> int:
        return len(self.objects)

    def __getitem__(self, identity: ObjectId) -> CatalogObject:
        wanted = object_id(identity)
        for candidate in self.objects:
            if candidate.id == wanted:
                return candidate
        raise _missing(wanted, self.skipped, [candidate.id for candidate in self.objects])

    def orbit(self, id: ObjectId, *, model: str = EDELBAUM) -> CircularOrbit | Orbit:
        """Give an object's orbit as an end for a `Transfer`.

        Parameters
        ----------
        id
            The object's catalogue number, or the label that it has in place of one.
        model
            "edelbaum", which takes the orbit as circular and warns if its eccentricity is over 0.01; or "gauss".

        Returns
        -------
        A `CircularOrbit` for the edelbaum model, and for the gauss model an `Orbit` with the object's place.

        Raises
        ------
        InputError
            If the object is absent or was skipped, or the model is unknown.
        """
        found = (self.with_eccentric() if model == GAUSS else self)[id]
        if model == GAUSS:
            return orbit_of(found)
        if model != EDELBAUM:
            raise unknown_name("model", model, (EDELBAUM, GAUSS))
        if found.eccentricity > STRAINING_ECCENTRICITY:
            log.warning(
                "Object %s has an eccentricity of %.4f, which strains the near-circular model: "
                "the cost of matching it is not counted. The gauss model counts it.",
                found.id,
                found.eccentricity,
            )
        return CircularOrbit(found.altitude_km, found.inclination_deg, found.raan_deg)

    def with_eccentric(self) -> Catalog:
        """With the objects that only the default limit on eccentricity left out."""
        back = {each.id for each in self._eccentric}
        skipped = (each for each in self.skipped if not (each.id in back and isinstance(each, TooEccentric)))
        return Catalog(self.objects + self._eccentric, tuple(skipped), self.epoch)

    def warn_of_eccentricity(self) -> None:
        if count := sum(each.eccentricity > STRAINING_ECCENTRICITY for each in self.objects):
            log.warning(
                "%d object(s) have an eccentricity over %g, which strains the near-circular model.",
                count,
                STRAINING_ECCENTRICITY,
            )

    def select(
        self,
        *,
        altitude_km: tuple[float, float] = (0, math.inf),
        inclination_deg: tuple[float, float] = (0, 180),
        name: str = "",
    ) -> Catalog:
        """Keep the objects that pass all three filters.

        Parameters
        ----------
        altitude_km
            The least and the greatest mean altitude, in km.
        inclination_deg
            The least and the greatest inclination, in degrees.
        name
            Text that the object's name must contain, in any letter case.

        Returns
        -------
        A new catalogue, with the same epoch and skipped entries.

        Raises
        ------
        InputError
            If a range does not run from low to high.
        """
        for label, (low, high) in (("altitude", altitude_km), ("inclination", inclination_deg)):
            if not low <= high:
                raise InputError(f"The {label} range must run from low to high; got {low:g} to {high:g}.")

        def is_kept(each: CatalogObject) -> bool:
            return (
                altitude_km[0] <= each.altitude_km <= altitude_km[1]
                and inclination_deg[0] <= each.inclination_deg <= inclination_deg[1]
                and name.casefold() in each.name.casefold()
            )

        objects, eccentric = (tuple(filter(is_kept, each)) for each in (self.objects, self._eccentric))
        return replace(self, objects=objects, _eccentric=eccentric)

    @property
    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each object, and a column for each element of a `CatalogObject`."""
        import pandas as pd

        return pd.DataFrame(map(row_of, self.objects), columns=OBJECT_COLUMNS)

    def __repr__(self) -> str:
        return f"<Catalog: {len(self)} objects, {len(self.skipped)} skipped>"


def read_catalog(
    path: str | os.PathLike[str],
    *,
    epoch: str | date | None = None,
    ids: Iterable[ObjectId] | None = None,
    max_eccentricity: float = MAX_ECCENTRICITY,
) -> Catalog:
    """Read a catalogue of orbits, and bring them all to one epoch.

    Of several records for one object the newest counts. An entry that is damaged, unsupported, decayed or too eccentric
    is listed in the result's `skipped`.

    Parameters
    ----------
    path
        A file of TLEs, an OMM (CSV, JSON, XML or KVN), or a table as text or .xlsx with the columns `altitude_km`,
        `inclination_deg` and `raan_deg`. The format is told by content.
    epoch
        The date, in UTC, to bring the orbits to. By default it is the latest of their own epochs.
    ids
        The ids of the only objects to keep.
    max_eccentricity
        Objects more eccentric than this are skipped. The default of 0.1 does not apply in the gauss model, but a
        value that is given does.

    Returns
    -------
    The objects' mean elements.

    Raises
    ------
    InputError
        If the file cannot be read or has no sound entry, or one of `ids` is absent.
    """
    checked_number("The largest eccentricity", max_eccentricity, within=(0, 1))
    entries = read_entries(path)
    skipped = [entry for entry in entries if isinstance(entry, Skipped)]
    histories: dict[ObjectId, list[OrbitRecord]] = {}
    for record in (entry for entry in entries if isinstance(entry, OrbitRecord)):
        histories.setdefault(record.id, []).append(record)
    newest = {identity: _newest(path, records) for identity, records in histories.items()}
    if ids is not None:
        wanted = [object_id(identity) for identity in ids]
        for identity in wanted:
            if identity not in newest:
                raise _missing(identity, skipped, list(newest))
        newest = {identity: newest[identity] for identity in wanted}
    epochs = [record.epoch for record in newest.values() if record.epoch]
    common = parse_epoch(epoch) if epoch is not None else max(epochs, default=None)
    if common and (stale := sum(abs((common - own).days) > _STALE_DAYS for own in epochs)):
        log.warning(
            "%d element set(s) are over %d days from the epoch, so their nodes are uncertain.", stale, _STALE_DAYS
        )
    objects, eccentric = [], []
    for record in newest.values():
        try:
            found = _at_epoch(record, histories[record.id], common)
        except NoOrbitError as error:
            skipped.append(error.kind.because(record.id, record.name, record.place, error.detail))
            continue
        if found.eccentricity > max_eccentricity:
            detail = f"{found.eccentricity:.4f} is over {max_eccentricity:g}"
            skipped.append(TooEccentric.because(record.id, record.name, record.place, detail))
            eccentric += [found] * isinstance(max_eccentricity, _DefaultLimit)
        else:
            objects.append(found)
    return Catalog(tuple(objects), tuple(skipped), common, tuple(eccentric))


def _newest(path: str | os.PathLike[str], records: list[OrbitRecord]) -> OrbitRecord:
    """The newest of one object's records."""
    newest = records[0]
    for record in records[1:]:
        if record.epoch is None or newest.epoch is None:
            if record.orbit != newest.orbit:
                raise InputError(f"{path}: {newest.place} and {record.place} both give object {record.id}. Remove one.")
        elif record.epoch > newest.epoch:
            newest = record
        elif record.epoch == newest.epoch and are_different_objects(record, newest):
            places = newest.place, record.place
            log.warning("%s: %s and %s give object %s two orbits at once. The first is used.", path, *places, record.id)
    return newest


def _at_epoch(newest: OrbitRecord, records: list[OrbitRecord], epoch: datetime | None) -> CatalogObject:
    """The object at `epoch`: from its newest record, or from the nearest if that one does not reach back so far."""
    try:
        return newest.at(epoch)
    except InputError:
        if epoch is None or newest.epoch is None or epoch >= newest.epoch:
            raise
        return min(records, key=lambda each: abs((each.epoch or epoch) - epoch)).at(epoch)


def _missing(identity: ObjectId, skipped: Sequence[Skipped], known: list[ObjectId]) -> InputError:
    for entry in skipped:
        if entry.id == identity:
            return InputError(f"Object {identity} ({entry.place}) cannot be used: {entry.reason}.")
    examples = ", ".join(map(str, known[:3]))
    damaged = [entry for entry in skipped if isinstance(entry, Damaged)]
    doubt = f" Or it may be the one at {damaged[0].place}: {damaged[0].reason}." if damaged else ""
    return InputError(
        f"Object {identity} is not in the catalogue, whose {len(known)} objects include {examples}.{doubt}"
    )
