"""The options that choose objects from a catalogue."""

from __future__ import annotations

import logging
import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from twinshot.cli.options import Options, Positional, Text, numbers_in, option

if TYPE_CHECKING:
    from twinshot.files.catalog.catalog import Catalog


class CatalogOptions(Options):
    catalog: Annotated[Path | None, Positional()] = option(
        "TLEs, an OMM (CSV, JSON, XML, KVN) or a table of orbits.", "FILE"
    )
    epoch: Text | None = option(
        "The time to bring all orbits to; by default the latest in the file.", "UTC", panel="Objects"
    )
    altitude: Text | None = option("Keep only these altitudes.", "KM,KM", panel="Objects")
    inclination: Text | None = option("Keep only these inclinations.", "DEG,DEG", panel="Objects")
    max_eccentricity: float = option(
        "Skip objects that are more eccentric; in the gauss model, only if this is given.",
        "NUMBER",
        0.1,
        panel="Objects",
    )
    name: Text | None = option("Keep only names that contain this, in any case.", "TEXT", panel="Objects")

    def read(self, keeps_eccentric: bool = False) -> tuple[Catalog, int]:
        """The catalogue after the filters, and how many objects they removed."""
        from twinshot.files.catalog.catalog import read_catalog

        def limits(name: str) -> tuple[float, float]:
            if (text := getattr(self, name)) is None:
                return 0, math.inf
            low, high = numbers_in(
                text.replace(":", ","), f"--{name}", "a lowest and a highest value, such as 70,80", (2,)
            )
            return low, high

        self.require("catalog")
        assert self.catalog is not None
        most = 1 if keeps_eccentric and "max_eccentricity" not in self.model_fields_set else self.max_eccentricity
        whole = read_catalog(self.catalog, epoch=self.epoch, max_eccentricity=most)
        chosen = whole.select(
            altitude_km=limits("altitude"), inclination_deg=limits("inclination"), name=self.name or ""
        )
        return chosen, len(whole) - len(chosen)

    def read_and_warn(self, keeps_eccentric: bool = False) -> Catalog:
        catalog = self.read(keeps_eccentric)[0]
        if causes := Counter(entry.cause for entry in catalog.skipped):
            counts = ", ".join(f"{count} {cause}" for cause, count in causes.items())
            logging.getLogger("twinshot").warning("Skipped %s. `twinshot catalog` lists them.", counts)
        return catalog
