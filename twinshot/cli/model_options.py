"""The options that set the Earth's constants and its atmosphere, and that give an orbit."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from ocp.astro.orbits.earth import EARTH, Earth
from ocp.errors import InputError, unknown_name
from twinshot.cli.options import Options, numbers_in, option

if TYPE_CHECKING:
    from ocp.astro.air.atmosphere import Atmosphere
    from ocp.astro.orbits.elements import Orbit

_ATMOSPHERES = ("standard", "exponential", "msis")
ELEMENTS = "a,e,i,raan,argp,nu in km and degrees, such as 7000,0.01,51,0,0,0"
STATE = "x,y,z,vx,vy,vz in km and km/s"


class EarthOptions(Options):
    mu: float = option("The Earth's gravitational parameter.", "KM3/S2", EARTH.mu_km3_s2, panel="Model")
    earth_radius: float = option("The Earth's radius.", "KM", EARTH.radius_km, panel="Model")

    def earth(self) -> Earth:
        return Earth(self.mu, self.earth_radius, g0_m_s2=getattr(self, "g0", EARTH.g0_m_s2))

    def orbit_from_state(self, text: str, flag: str) -> Orbit:
        from ocp.astro.orbits.elements import Orbit

        numbers = numbers_in(text, flag, STATE, (6,))
        return Orbit.from_state(numbers[:3], numbers[3:], self.earth())


class AtmosphereOptions(Options):
    atmosphere: str = option(
        "standard (1976), exponential, msis, or a CSV file of altitude in km and density in kg/m³.",
        "NAME|FILE",
        "standard",
        panel="Model",
    )
    f107: float | None = option("The solar flux F10.7, for msis.", "SFU", panel="Model")
    ap: float | None = option("The geomagnetic index Ap, for msis.", "NUMBER", panel="Model")
    space_weather: Path | None = option(
        "CelesTrak's file of F10.7 and Ap, to drive msis by date.", "FILE", panel="Model"
    )

    @property
    def names_its_air(self) -> bool:
        return bool(self.model_fields_set & {"atmosphere", "f107", "ap", "space_weather"})

    def warn_if_air_is_idle(self, has_drag: bool) -> None:
        if self.names_its_air and not has_drag:
            logging.getLogger("twinshot").warning("Without drag the air has no effect. Give the spacecraft an --area.")

    def air(self) -> Atmosphere:
        from ocp.astro.air.atmosphere import Atmosphere

        name = self.atmosphere.lower()
        if self.space_weather is not None:
            from twinshot.files.space_weather import read_space_weather

            if (name != "msis" and "atmosphere" in self.model_fields_set) or (self.f107, self.ap) != (None, None):
                raise InputError("--space-weather gives msis its F10.7 and Ap. Leave out the other flags for the air.")
            return read_space_weather(self.space_weather)
        if name == "msis":
            if self.f107 is None or self.ap is None:
                raise InputError(
                    "msis needs --f107 and --ap, such as 150 and 15; or --space-weather. Nothing is downloaded."
                )
            return Atmosphere.msis(self.f107, self.ap)
        if self.f107 is not None or self.ap is not None:
            raise InputError("--f107 and --ap go with --atmosphere msis.")
        if name in _ATMOSPHERES:
            return Atmosphere() if name == "standard" else Atmosphere.exponential()
        if name.isalnum() and not Path(self.atmosphere).exists():
            raise unknown_name("atmosphere", self.atmosphere, _ATMOSPHERES)
        from twinshot.files.densities import read_densities

        return read_densities(self.atmosphere)
