"""The options that choose the real forces. A command changes a default by declaring that field again."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from twinshot.cli.options import Options, option

if TYPE_CHECKING:
    from ocp.astro.forces import Forces

gravity_option = partial(option, "Fly in EGM2008 to this degree and order, up to 70.", "N", panel="Model")
sun_moon_option = partial(option, "Add the pull of the Sun and the Moon.", "", panel="Model")


class ForceOptions(Options):
    gravity: int | None = gravity_option(None)
    sun_moon: bool = sun_moon_option(False)
    no_sun_moon: bool = option("Leave the Sun and the Moon out.", "", False, panel="Model")
    reflectivity: float | None = option(
        "Add sunlight's pressure on --area, with this coefficient.", "CR", panel="Model"
    )

    def real_forces(self) -> Forces | None:
        """None if no force is chosen, which leaves J2 and drag."""
        from ocp.astro.forces import Forces

        sun_moon = self.sun_moon and not self.no_sun_moon
        forces = Forces(gravity_degree=self.gravity, sun_moon=sun_moon, reflectivity=self.reflectivity)
        return None if forces == Forces(gravity_degree=None, sun_moon=False) else forces
