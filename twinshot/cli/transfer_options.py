"""The options that describe a spacecraft and a transfer."""

from __future__ import annotations

import logging
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from ocp.astro.orbits.earth import EARTH, Earth
from ocp.dates import iso, parse_epoch
from ocp.errors import InputError
from twinshot.cli.model_options import AtmosphereOptions
from twinshot.cli.options import Options, Text, numbers_in, option

if TYPE_CHECKING:
    from ocp.astro.air.atmosphere import Atmosphere
    from ocp.astro.orbits.elements import Orbit
    from ocp.astro.spacecraft import Spacecraft
    from ocp.astro.transfers.transfer import CircularOrbit, Transfer
    from twinshot.files.catalog.catalog import Catalog

log = logging.getLogger("twinshot")

_ORBIT = (
    "altitude,inclination,node in km and degrees, such as 400,51,0; or a,e,inclination,node,perigee; or geo. "
    "Only the node and the perigee may be free, and a catalogue number needs --catalog"
)


CRAFT = ("mass", "thrust", "isp", "area", "cd")


class BodyOptions(Options):
    mass: float | None = option("Initial mass.", "KG", panel="Spacecraft")
    area: float = option("Frontal area; 0 is no drag.", "M2", 0.0, panel="Spacecraft")
    cd: float = option("Drag coefficient.", "NUMBER", 2.2, panel="Spacecraft")


class StartsOptions(Options):
    starts: int = option("How many different first guesses to try, in search of a better optimum.", "N", 1, ge=1)


class SpacecraftOptions(BodyOptions):
    thrust: float | None = option("Full thrust.", "N", panel="Spacecraft")
    isp: float | None = option("Specific impulse; inf is constant acceleration.", "S", panel="Spacecraft")
    time_limit: float | None = option("Give up after this long, compiling apart.", "S", gt=0)

    def spacecraft(self) -> Spacecraft:
        from ocp.astro.spacecraft import Spacecraft

        self.require("mass", "thrust", "isp")
        assert self.mass is not None and self.thrust is not None and self.isp is not None
        return Spacecraft(
            self.mass,
            self.thrust,
            self.isp,
            self.area,
            getattr(self, "sail_area", None),
            self.cd,
            getattr(self, "duty_cycle", 1.0),
        )


class FloorOptions(SpacecraftOptions):
    sail_area: float | None = option("Frontal area with the drag sail open.", "M2", panel="Spacecraft")
    min_altitude: Text = option("The floor, or none.", "KM", "200")

    def floor_km(self) -> float | None:
        if self.min_altitude.lower() == "none":
            return None
        return numbers_in(self.min_altitude, "--min-altitude", "a number of km, or none", (1,))[0]


class ModelOptions(FloorOptions, AtmosphereOptions):
    model: str | None = option(
        "edelbaum, or gauss for any orbit and free steering. By default the simplest that will do.", "NAME"
    )
    eclipse: bool = option("No thrust in the Earth's shadow. Needs --epoch or a catalogue.", "", False)
    duty_cycle: float = option(
        "The most of each revolution that the engine may run for.", "SHARE", 1.0, panel="Spacecraft"
    )

    def needs_gauss(self) -> bool:
        return str(self.model).lower() == "gauss" or self.eclipse or self.duty_cycle < 1

    def model_settings(self, air: Atmosphere | None = None) -> dict[str, Any]:
        """The model, eclipses and atmosphere, as keywords for a transfer, a matrix or a tour."""
        return {"model": self.model and self.model.lower(), "eclipse": self.eclipse, "atmosphere": air or self.air()}


class TransferOptions(ModelOptions):
    example = "twinshot compare --from 400,51,0 --to 1100,51,10 --mass 15 --thrust 0.01 --isp 2500 --out run"
    uses_epoch: ClassVar[bool] = False  # even without a catalogue
    # For the explorer
    editable: ClassVar[tuple[str, ...]] = (
        "from_",
        "to",
        "days",
        "min_altitude",
        "raan_turns",
        "model",
        "eclipse",
        "epoch",
        *CRAFT,
        "sail_area",
        "duty_cycle",
    )
    duration_field: ClassVar[str] = "days"
    has_least_time: ClassVar[bool] = True

    from_: Text | None = option(
        "Departure: altitude, inclination, node; or mean a, e, inclination, node, perigee; or a catalogue number.",
        "KM,DEG,DEG",
    )
    to: Text | None = option("Target, likewise, or geo. Its node and perigee may be free.", "KM,DEG,DEG")
    catalog: Path | None = option("TLEs, an OMM or a table of orbits.", "FILE")
    epoch: Text | None = option(
        "Departure time, for eclipses, space weather or a catalogue; by default the later of the two objects' epochs.",
        "UTC",
    )
    days: float | None = option("Duration, for least propellant. Without it: least time.", "DAYS")
    raan_turns: int | None = option("Whole turns added to the short node gap. Without it: the cheaper way round.", "N")
    no_j2: bool = option("Switch off the drift of the nodes.", "", False)

    def problem(self, air: Atmosphere | None = None) -> Transfer:
        from ocp.astro.transfers.transfer import Transfer

        self.require("from_", "to", "mass", "thrust", "isp")
        air, earth = air or self.air(), Earth(j2=0) if self.no_j2 else EARTH
        is_dated = self._is_gauss() or air.weather is not None
        return Transfer(
            self.spacecraft(),
            *self._orbits(is_dated, earth),
            duration_days=self.days,
            min_altitude_km=self.floor_km(),
            raan_turns=self.raan_turns,
            earth=earth,
            **self.model_settings(air),
            epoch=self._departure_time() if is_dated else None,
        )

    def _is_gauss(self) -> bool:
        has_elements = any(str(text).count(",") == 4 for text in (self.from_, self.to))
        return self.needs_gauss() or has_elements

    def _departure_time(self) -> str | datetime | None:
        return self.epoch or (self.objects.epoch if self.objects is not None else None)

    def _ids(self) -> list[str]:
        return [
            text
            for text in (self.from_, self.to)
            if self.catalog is not None and text and "," not in text and text.lower() != "geo"
        ]

    @cached_property
    def objects(self) -> Catalog | None:
        """The catalogue's objects that --from and --to name."""
        if self.catalog is None:
            return None
        from twinshot.files.catalog.catalog import read_catalog
        from twinshot.files.catalog.records import Damaged

        catalog = read_catalog(self.catalog, epoch=self.epoch, ids=self._ids(), max_eccentricity=1)
        for entry in [entry for entry in catalog.skipped if isinstance(entry, Damaged)][:5]:
            log.warning("%s, %s: %s.", self.catalog, entry.place, entry.reason)
        return catalog

    def source_lines(self) -> list[str]:
        if self.catalog is None or self.objects is None:
            return []
        names = " and ".join(f"{each.id} {each.name}".strip() for each in self.objects.objects)
        when = f", at {self.objects.epoch:%Y-%m-%d %H:%M} UTC" if self.objects.epoch else ""
        return [f"{names}, in {self.catalog.name}{when}"]

    def _orbits(self, is_dated: bool, earth: Earth) -> list[CircularOrbit | Orbit]:
        given = {"--from": str(self.from_), "--to": str(self.to)}
        ids = self._ids()
        if not ids and (self.catalog is not None or (self.epoch is not None and not (self.uses_epoch or is_dated))):
            raise InputError(
                "--catalog and --epoch go with catalogue numbers, as in --catalog debris.tle --from 36083 --to 35806. "
                "--epoch also goes with --eclipse and --space-weather."
            )
        if (catalog := self.objects) is not None:
            orbits = {
                identity: catalog.orbit(identity, model="gauss" if self._is_gauss() else "edelbaum") for identity in ids
            }
        return [orbits[text] if text in ids else _orbit_in(text, flag, earth) for flag, text in given.items()]

    @staticmethod
    def flags_for(transfer: Transfer) -> dict[str, Any]:
        """The flags that give a transfer's orbits, model and date without a catalogue."""
        flags: dict[str, Any] = {
            name: ",".join(
                "free" if value is None else str(value) for value in list(vars(orbit).values())[:5]
            ).removesuffix(",free" * (len(vars(orbit)) == 3))
            for name, orbit in (("from_", transfer.departure), ("to", transfer.target))
        }
        if transfer.model == "gauss":
            flags |= {"model": "gauss", "eclipse": transfer.eclipse, "epoch": None}
        return flags | ({"epoch": iso(parse_epoch(transfer.epoch))} if transfer.epoch else {})

    def on_top_of(self, transfer: Transfer) -> Transfer:
        """The transfer of these options, with those that were not given taken from a saved one."""
        craft = transfer.spacecraft
        saved = {"mass": craft.mass_kg, "thrust": craft.thrust_n, "isp": craft.isp_s, "area": craft.area_m2}
        saved_too = {"sail_area": craft.sail_area_m2, "cd": craft.drag_coefficient, "duty_cycle": craft.duty_cycle}
        limits = {
            "days": transfer.duration_days,
            "min_altitude": str(transfer.min_altitude_km),
            "no_j2": transfer.earth.j2 == 0,
        }
        everything = {**saved, **saved_too, **limits, **self.flags_for(transfer)}
        taken = {name: value for name, value in everything.items() if name not in self.model_fields_set}
        air = self.air() if self.names_its_air else transfer.atmosphere
        if transfer.model != "gauss" and not air.weather:  # the saved date was only for the saved air
            taken.pop("epoch", None)
        return self.model_copy(update=taken).problem(air)


def _orbit_in(text: str, flag: str, earth: Earth) -> CircularOrbit | Orbit:
    from ocp.astro.orbits.elements import Orbit, geostationary_km
    from ocp.astro.transfers.transfer import CircularOrbit

    parts = [part.strip() for part in text.lower().split(",")]
    if parts == ["geo"]:
        return CircularOrbit(geostationary_km(earth) - earth.radius_km, 0.0)
    is_free = [part == "free" and place >= (3 if len(parts) == 5 else 2) for place, part in enumerate(parts)]
    known = ",".join("0" if free else part for part, free in zip(parts, is_free, strict=True))
    numbers = numbers_in(known, flag, _ORBIT, (2, 3, 5), typed=text)
    values: list[Any] = [None if free else number for number, free in zip(numbers, is_free, strict=True)]
    return (Orbit if len(parts) == 5 else CircularOrbit)(*values)
