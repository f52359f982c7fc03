"""A catalogue and a spacecraft, as the cloud of transfers that a matrix or a tour works on."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.missions.edelbaum.cloud import Cloud, template_for
from formulations.missions.gauss.cloud import GaussCloud
from ocp.astro.flight_length import least_days, refuse_a_long_flight
from ocp.astro.orbits.elements import Orbit
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfers.transfer import GAUSS
from ocp.errors import InputError
from twinshot.files.catalog.catalog import Catalog

_SAMPLE = 22
_ANY_PLACE = Orbit(1e6, 0, 90, 0, 0, 0)  # a placeholder that can be met


def cloud_of(
    catalog: Catalog,
    spacecraft: Spacecraft,
    min_altitude_km: float | None,
    *,
    rendezvous: bool = False,
    standoff_km: float = 0.0,
    **settings: Any,
) -> tuple[Catalog, Cloud | GaussCloud]:
    """`settings` are a `Transfer`'s. The catalogue comes back with the objects that the model takes."""
    if not isinstance(catalog, Catalog):
        raise InputError(f"Expected a Catalog, as read_catalog(path) gives; got {catalog!r}.")
    template = template_for(spacecraft, min_altitude_km, epoch=catalog.epoch, **settings)
    target = _ANY_PLACE if rendezvous else template.target
    template = replace(template, target=target, rendezvous=rendezvous, standoff_km=standoff_km)
    catalog = catalog.with_eccentric() if template.model == GAUSS else catalog
    cloud = (GaussCloud if template.model == GAUSS else Cloud).of(catalog.objects, template)
    # A sample of pairs shows a spacecraft that is too weak for the whole cloud.
    usable = np.flatnonzero(cloud.is_above_floor)[:_SAMPLE].tolist()
    transfers = sorted((cloud.transfer(*pair, 0.0, None) for pair in itertools.pairwise(usable)), key=least_days)
    if transfers:
        refuse_a_long_flight(transfers[len(transfers) // 2])
    return catalog, cloud
