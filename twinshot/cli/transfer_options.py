"""The options that describe a spacecraft and a transfer."""

from __future__ import annotations

import logging
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from ocp.errors import InputError
from twinshot.cli.options import Options, Text, numbers_in, option

if TYPE_CHECKING:
    from ocp.astro.spacecraft import Spacecraft
    from ocp.astro.transfer import CircularOrbit, Transfer
    from twinshot.files.catalog.catalog import Catalog

log = logging.getLogger("twinshot")

_ORBIT = "altitude,inclination,node in km and degrees, such as 400,51,0 (a catalogue number needs --catalog)"


CRAFT = ("mass", "thrust", "isp", "area", "cd")


class BodyOptions(Options):
    mass: float | None = option("Initial mass.", "KG", panel="Spacecraft")
    area: float = option("Frontal area; 0 is no drag.", "M2", 0.0, panel="Spacecraft")
    cd: float = option("Drag coefficient.", "NUMBER", 2.2, panel="Spacecraft")


class SpacecraftOptions(BodyOptions):
    thrust: float | None = option("Full thrust.", "N", panel="Spacecraft")
    isp: float | None = option("Specific impulse; inf is constant acceleration.", "S", panel="Spacecraft")
    time_limit: float | None = option("Give up after this long, compiling apart.", "S", gt=0)

    def spacecraft(self) -> Spacecraft:
        from ocp.astro.spacecraft import Spacecraft

        self.require("mass", "thrust", "isp")
        assert self.mass is not None and self.thrust is not None and self.isp is not None
        return Spacecraft(self.mass, self.thrust, self.isp, self.area, getattr(self, "sail_area", None), self.cd)


class FloorOptions(SpacecraftOptions):
    sail_area: float | None = option("Frontal area with the drag sail open.", "M2", panel="Spacecraft")
    min_altitude: Text = option("The floor, or none.", "KM", "200")

    def floor_km(self) -> float | None:
        if self.min_altitude.lower() == "none":
            return None
        return numbers_in(self.min_altitude, "--min-altitude", "a number of km, or none", (1,))[0]


class TransferOptions(FloorOptions):
    example = "twinshot compare --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500 --out run"
    uses_epoch: ClassVar[bool] = False  # even without a catalogue
    # For the explorer
    editable: ClassVar[tuple[str, ...]] = ("from_", "to", "days", "min_altitude", "raan_turns", *CRAFT, "sail_area")
    duration_field: ClassVar[str] = "days"
    has_least_time: ClassVar[bool] = True

    from_: Text | None = option(
        "Departure: altitude, inclination and node, or a number in the catalogue.", "KM,DEG,DEG"
    )
    to: Text | None = option("Target, likewise. Leave out its node to leave it free.", "KM,DEG,DEG")
    catalog: Path | None = option("TLEs, an OMM or a table of orbits.", "FILE")
    epoch: Text | None = option("Departure time for a catalogue; by default the later of the two epochs.", "UTC")
    days: float | None = option("Duration, for least propellant. Without it: least time.", "DAYS")
    raan_turns: int | None = option("Whole turns added to the short node gap. Without it: the cheaper way round.", "N")
    no_j2: bool = option("Switch off the drift of the nodes.", "", False)

    def problem(self) -> Transfer:
        from ocp.astro.earth import EARTH, Earth
        from ocp.astro.transfer import Transfer

        self.require("from_", "to", "mass", "thrust", "isp")
        return Transfer(
            self.spacecraft(),
            *self._orbits(),
            duration_days=self.days,
            min_altitude_km=self.floor_km(),
            raan_turns=self.raan_turns,
            earth=Earth(j2=0) if self.no_j2 else EARTH,
        )

    def _ids(self) -> list[str]:
        return [text for text in (self.from_, self.to) if self.catalog is not None and text and "," not in text]

    @cached_property
    def objects(self) -> Catalog | None:
        """The catalogue's objects that --from and --to name."""
        if self.catalog is None:
            return None
        from twinshot.files.catalog.catalog import read_catalog

        catalog = read_catalog(self.catalog, epoch=self.epoch, ids=self._ids(), max_eccentricity=1)
        for entry in [entry for entry in catalog.skipped if entry.reason.startswith("damaged")][:5]:
            log.warning("%s, %s: %s.", self.catalog, entry.place, entry.reason)
        return catalog

    def source_lines(self) -> list[str]:
        if self.catalog is None or self.objects is None:
            return []
        names = " and ".join(f"{each.id} {each.name}".strip() for each in self.objects.objects)
        when = f", at {self.objects.epoch:%Y-%m-%d %H:%M} UTC" if self.objects.epoch else ""
        return [f"{names}, in {self.catalog.name}{when}"]

    def _orbits(self) -> list[CircularOrbit]:
        from ocp.astro.transfer import CircularOrbit

        given = {"--from": str(self.from_), "--to": str(self.to)}
        ids = self._ids()
        if not ids and (self.catalog is not None or (self.epoch is not None and not self.uses_epoch)):
            raise InputError(
                "--catalog and --epoch go with catalogue numbers, as in --catalog debris.tle --from 36083 --to 35806."
            )
        if (catalog := self.objects) is not None:
            orbits = {identity: catalog.orbit(identity) for identity in ids}
        return [
            orbits[text]
            if text in ids
            else CircularOrbit(*numbers_in(text.lower().removesuffix(",free"), flag, _ORBIT, (2, 3)))
            for flag, text in given.items()
        ]

    @staticmethod
    def orbit_texts(transfer: Transfer) -> dict[str, str]:
        """A transfer's orbits as --from and --to would give them."""
        orbits = {"from_": transfer.departure, "to": transfer.target}
        return {
            name: ",".join(str(value) for value in vars(orbit).values() if value is not None)
            for name, orbit in orbits.items()
        }

    def on_top_of(self, transfer: Transfer) -> Any:
        """These options, with those that were not given taken from a saved transfer."""
        craft = transfer.spacecraft
        saved = {"mass": craft.mass_kg, "thrust": craft.thrust_n, "isp": craft.isp_s, "area": craft.area_m2}
        saved_too = {"sail_area": craft.sail_area_m2, "cd": craft.drag_coefficient}
        limits = {
            "days": transfer.duration_days,
            "min_altitude": str(transfer.min_altitude_km),
            "no_j2": transfer.earth.j2 == 0,
        }
        everything = {**saved, **saved_too, **limits, **self.orbit_texts(transfer)}
        return self.model_copy(
            update={name: value for name, value in everything.items() if name not in self.model_fields_set}
        )
