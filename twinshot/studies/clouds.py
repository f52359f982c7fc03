"""A catalogue and a spacecraft, as the cloud of transfers that a matrix or a tour works on."""

from __future__ import annotations

from typing import Any

from formulations.missions.edelbaum.cloud import Cloud, template_for
from formulations.missions.gauss.cloud import GaussCloud
from ocp.astro.spacecraft import Spacecraft
from ocp.astro.transfer import GAUSS
from twinshot.files.catalog.catalog import Catalog, objects_of


def cloud_of(
    catalog: Catalog, spacecraft: Spacecraft, min_altitude_km: float | None, **settings: Any
) -> tuple[Catalog, Cloud | GaussCloud]:
    """`settings` are a `Transfer`'s. The catalogue comes back with the objects that the model takes."""
    objects_of(catalog)
    template = template_for(spacecraft, min_altitude_km, epoch=catalog.epoch, **settings)
    if template.model != GAUSS:
        return catalog, Cloud.of(catalog.objects, template)
    catalog = catalog.with_eccentric()
    return catalog, GaussCloud.of(catalog.objects, template)
