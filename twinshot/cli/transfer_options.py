"""The options that describe a spacecraft and a transfer."""

from __future__ import annotations

import logging
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from ocp.astro.orbits.earth import EARTH, Earth
from ocp.dates import iso, parse_epoch
from ocp.errors import InputError
from twinshot.cli.model_options import AtmosphereOptions
from twinshot.cli.options import Options, Text, numbers_in, option
from twinshot.cli.orbit_text import hours_in, names_a_file, orbit_in, text_of

if TYPE_CHECKING:
    from ocp.astro.air.atmosphere import Atmosphere
    from ocp.astro.orbits.elements import Orbit
    from ocp.astro.orbits.ephemeris import Ephemeris
    from ocp.astro.spacecraft import Spacecraft
    from ocp.astro.transfers.transfer import CircularOrbit, Disposal, Transfer
    from twinshot.files.catalog.catalog import Catalog

log = logging.getLogger("twinshot")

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
        "rendezvous",
        "standoff",
        "phase_turns",
        "longitude",
        "from_longitude",
        "local_time",
        "max_altitude",
        "to_perigee",
    )
    duration_field: ClassVar[str] = "days"
    has_least_time: ClassVar[bool] = True

    from_: Text | None = option(
        "Departure: altitude, inclination, node; or mean a, e, inclination, node, perigee and perhaps true anomaly; "
        "or geo, a catalogue number or an ephemeris. The inclination may be sso.",
        "KM,DEG,DEG|FILE",
    )
    to: Text | None = option("Target, likewise. Its node and perigee may be free.", "KM,DEG,DEG|FILE")
    catalog: Path | None = option("TLEs, an OMM or a table of orbits.", "FILE")
    epoch: Text | None = option(
        "Departure time, for eclipses, space weather, a longitude, a local time or a catalogue; by default the later "
        "of the two objects' epochs, or an ephemeris's last.",
        "UTC",
    )
    days: float | None = option("Duration, for least propellant. Without it: least time.", "DAYS")
    raan_turns: int | None = option("Whole turns added to the short node gap. Without it: the cheaper way round.", "N")
    no_j2: bool = option("Switch off the drift of the nodes.", "", False)

    rendezvous: bool = option("Arrive at the target itself, and not only on its orbit.", "", False, panel="Target")
    standoff: float = option("Stop this far behind the target of a rendezvous.", "KM", 0.0, panel="Target")
    phase_turns: int | None = option(
        "Whole revolutions gained on the target, beyond the short phase gap. Without it: the cheapest number.",
        "N",
        panel="Target",
    )
    longitude: float | None = option("With --to geo: the longitude to reach, east.", "DEG", panel="Target")
    from_longitude: float | None = option("With --from geo: the longitude to leave, east.", "DEG", panel="Target")
    local_time: Text | None = option(
        "The mean solar time of the target's ascending node, at arrival.", "HH:MM", panel="Target"
    )
    max_altitude: float | None = option("A ceiling over the mean apogee.", "KM", panel="Target")
    to_perigee: float | None = option("In place of --to: any orbit with so low a perigee.", "KM", panel="Target")

    def problem(self, air: Atmosphere | None = None) -> Transfer:
        from ocp.astro.transfers.transfer import Transfer

        self.require("from_", *["to"] * (self.to_perigee is None), "mass", "thrust", "isp")
        air, earth = air or self.air(), Earth(j2=0) if self.no_j2 else EARTH
        is_dated = self._is_gauss() or air.weather is not None or self.local_time is not None or bool(self.files)
        has_idle_epoch = self.epoch is not None and not (self.uses_epoch or is_dated)
        if not self._ids() and (self.catalog is not None or has_idle_epoch):
            raise InputError(
                "--catalog and --epoch go with catalogue numbers, as in --catalog debris.tle --from 36083 --to 35806. "
                "--epoch also goes with --eclipse, --space-weather, --longitude, --local-time and an ephemeris."
            )
        return Transfer(
            self.spacecraft(),
            self._departure(earth),
            self._target(earth),
            duration_days=self.days,
            min_altitude_km=self.floor_km(),
            raan_turns=self.raan_turns,
            earth=earth,
            **self.model_settings(air),
            epoch=self.departure_time() if is_dated else None,
            rendezvous=self.rendezvous,
            standoff_km=self.standoff,
            phase_turns=self.phase_turns,
            longitude_deg=self.longitude,
            local_time_h=None if self.local_time is None else hours_in(self.local_time),
            max_altitude_km=self.max_altitude,
        )

    def _is_gauss(self) -> bool:
        has_elements = any(str(text).count(",") in (4, 5) for text in (self.from_, self.to))
        has_target = self.rendezvous or {self.longitude, self.max_altitude, self.to_perigee} != {None}
        has_file = bool(self.files) and str(self.model).lower() != "edelbaum"
        return self.needs_gauss() or has_elements or has_target or has_file

    def departure_time(self) -> str | datetime | None:
        """--epoch; or else the date of the departure's file or catalogue; or else the target's."""
        if self.from_ in self._ids() or not self.files:
            return self.epoch or (self.objects.epoch if self.objects is not None else None) or self._files_time()
        return self.epoch or self._files_time()

    def _files_time(self) -> datetime | None:
        return next((ephemeris.last_epoch for ephemeris in self.files.values()), None)

    def _ids(self) -> list[str]:
        texts = (text for text in (self.from_, self.to) if self.catalog is not None and text)
        return [text for text in texts if "," not in text and text.lower() != "geo" and text not in self.paths]

    @property
    def paths(self) -> list[str]:
        """The files that --from and --to name."""
        return [text for text in (self.from_, self.to) if text and names_a_file(text, self.catalog is not None)]

    @cached_property
    def files(self) -> dict[str, Ephemeris]:
        if not self.paths:
            return {}
        from twinshot.files.ephemeris.reading import read_ephemeris

        return {path: read_ephemeris(path) for path in self.paths}

    @cached_property
    def objects(self) -> Catalog | None:
        """The catalogue's objects that --from and --to name."""
        if self.catalog is None:
            return None
        from twinshot.files.catalog.catalog import read_catalog
        from twinshot.files.catalog.records import Damaged

        epoch = self.epoch or (self._files_time() if self.from_ in self.files else None)
        catalog = read_catalog(self.catalog, epoch=epoch, ids=self._ids(), max_eccentricity=1)
        for entry in [entry for entry in catalog.skipped if isinstance(entry, Damaged)][:5]:
            log.warning("%s, %s: %s.", self.catalog, entry.place, entry.reason)
        return catalog

    def source_lines(self) -> list[str]:
        sources = [f"{ephemeris.name}, in {Path(path).name}" for path, ephemeris in self.files.items()]
        if self.catalog is not None and self.objects is not None:
            names = " and ".join(f"{each.id} {each.name}".strip() for each in self.objects.objects)
            sources.insert(int(self.from_ in self.files), f"{names}, in {self.catalog.name}")
        time = self.departure_time()
        return [line + (f", at {parse_epoch(time):%Y-%m-%d %H:%M} UTC" if time else "") for line in sources]

    def _departure(self, earth: Earth) -> CircularOrbit | Orbit:
        from ocp.astro.orbits.elements import Orbit

        is_geo, matches_phase = str(self.from_).lower() == "geo", self.rendezvous or self.longitude is not None
        if self.from_longitude is None:
            if is_geo and matches_phase:
                raise InputError("--from geo has no place to start from. Give one, with --from-longitude.")
            return self._orbit(str(self.from_), "--from", earth)
        if not is_geo:
            raise InputError("--from-longitude is a place on the geostationary orbit, so it goes with --from geo.")
        if not matches_phase:
            raise InputError("--from-longitude goes with --longitude or --rendezvous. Add one, or leave it out.")
        if (time := self.departure_time()) is None:
            raise InputError("A longitude needs a date, to turn the Earth. Give an epoch, such as 2026-04-15.")
        return Orbit.at_longitude(self.from_longitude, time, earth)

    def _target(self, earth: Earth) -> CircularOrbit | Orbit | Disposal:
        from ocp.astro.transfers.transfer import Disposal

        if self.to_perigee is None:
            return self._orbit(str(self.to), "--to", earth)
        if self.to is not None:
            raise InputError("--to-perigee takes the place of --to. Leave one of them out.")
        return Disposal(self.to_perigee)

    def _orbit(self, text: str, flag: str, earth: Earth) -> CircularOrbit | Orbit:
        if self.objects is not None and text in self._ids():
            return self.objects.orbit(text, model="gauss" if self._is_gauss() else "edelbaum")
        if text not in self.files:
            return orbit_in(text, flag, earth)
        from twinshot.studies.ephemeris_ends import as_circular, orbit_at

        orbit = orbit_at(self.files[text], self.departure_time(), earth=earth)
        return orbit if self._is_gauss() else as_circular(orbit, self.files[text].name, earth)

    @staticmethod
    def flags_for(transfer: Transfer) -> dict[str, Any]:
        """The flags that give a transfer's ends, model and date without a catalogue or a file."""
        from ocp.astro.transfers.targets import without_derived_node
        from ocp.astro.transfers.transfer import Disposal, departure_longitude_deg

        target, longitude = without_derived_node(transfer.target), departure_longitude_deg(transfer)
        flags: dict[str, Any] = {
            "from_": text_of(transfer.departure) if longitude is None else "geo",
            "from_longitude": longitude,
            **({"to_perigee": target.perigee_km} if isinstance(target, Disposal) else {"to": text_of(target)}),
            "rendezvous": transfer.rendezvous or None,
            "standoff": transfer.standoff_km or None,
            "longitude": transfer.longitude_deg,
            "local_time": None if transfer.local_time_h is None else str(transfer.local_time_h),
            "max_altitude": transfer.max_altitude_km,
        }
        flags = {name: value for name, value in flags.items() if value is not None}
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
        replaced = self.model_fields_set | ({"to", "to_perigee"} if self.to or self.to_perigee is not None else set())
        taken = {name: value for name, value in everything.items() if name not in replaced}
        air = self.air() if self.names_its_air else transfer.atmosphere
        if transfer.model != "gauss" and not air.weather and transfer.local_time_h is None:
            taken.pop("epoch", None)  # the saved date was only for the saved air
        stated = self.model_copy(update=taken).problem(air)
        # Flags cannot carry an end's real state.
        ends = {name: getattr(transfer, name) for name in ("departure", "target")}
        kept = {
            name: end for name, end in ends.items() if getattr(end, "real_state", None) and end == getattr(stated, name)
        }
        return replace(stated, **kept)
