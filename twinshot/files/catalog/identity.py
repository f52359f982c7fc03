"""Objects that share a name or a placeholder for a number, told apart by their orbits."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

from ocp.errors import InputError
from twinshot.files.catalog.records import ObjectId, OrbitRecord, Skipped

_PLACEHOLDERS = (0, 99999)  # which element sets made before a launch carry
_PLANE_DEG, _FASTEST_NODE_DEG_DAY = 0.5, 10.0
_SIZE_KM, _FASTEST_FALL_KM_DAY = 2.0, 500.0


def with_distinct_ids(entries: list[OrbitRecord | Skipped]) -> list[OrbitRecord | Skipped]:
    """The entries, with an id for each record of a name that turns out to belong to several objects."""
    sharing: dict[ObjectId, list[tuple[int, OrbitRecord]]] = defaultdict(list)
    for position, entry in enumerate(entries):
        if isinstance(entry, OrbitRecord) and entry.id in (entry.name, *_PLACEHOLDERS):
            sharing[entry.id].append((position, entry))
    apart = list(entries)
    for group in sharing.values():
        records = sorted((each for _, each in group), key=lambda each: each.epoch.timestamp() if each.epoch else 0)
        if any(are_different_objects(*pair) for pair in pairwise(records)):
            for position, record in group[1:]:
                apart[position] = replace(record, id=f"{record.name or record.id} ({record.place})")
    return apart


def are_different_objects(one: OrbitRecord, other: OrbitRecord) -> bool:
    """Whether no one object could have gone from the one orbit to the other in the time between."""
    try:
        first, last = one.at(one.epoch), other.at(other.epoch)
    except InputError:
        return False
    if one.epoch is None or other.epoch is None:
        return one.orbit != other.orbit
    days = abs(one.epoch - other.epoch) / timedelta(days=1)
    turn = abs(math.remainder(first.raan_deg - last.raan_deg, 360)) - _FASTEST_NODE_DEG_DAY * days
    tilt = max(turn * math.sin(math.radians(first.inclination_deg)), abs(first.inclination_deg - last.inclination_deg))
    return tilt > _PLANE_DEG or abs(first.altitude_km - last.altitude_km) > _SIZE_KM + _FASTEST_FALL_KM_DAY * days
