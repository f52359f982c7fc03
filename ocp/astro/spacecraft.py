"""The spacecraft: its mass, engine and drag areas."""

import math
from dataclasses import dataclass

from ocp.errors import InputError, checked_number


@dataclass(frozen=True)
class Spacecraft:
    """`isp_s=math.inf` is constant acceleration. Drag acts if there is an area.

    With `sail_area_m2` the optimiser switches the frontal area between `area_m2` (sail closed) and it (sail open).
    The engine runs for at most the share `duty_cycle` of each revolution.
    """

    mass_kg: float
    thrust_n: float
    isp_s: float
    area_m2: float = 0.0
    sail_area_m2: float | None = None
    drag_coefficient: float = 2.2
    duty_cycle: float = 1.0

    def __post_init__(self) -> None:
        checked_number("The mass (kg)", self.mass_kg, above=0)
        checked_number("The thrust (N)", self.thrust_n, above=0)
        checked_number("The specific impulse (s)", self.isp_s, above=0, infinite=True)
        checked_number("The area (m²)", self.area_m2, within=(0, math.inf))
        checked_number("The drag coefficient", self.drag_coefficient, above=0)
        if not 0 < checked_number("The duty cycle", self.duty_cycle) <= 1:
            raise InputError(
                f"The duty cycle must be a share above 0 and at most 1, such as 0.4; got {self.duty_cycle:g}."
            )
        if self.sail_area_m2 is not None and checked_number("The sail area (m²)", self.sail_area_m2) < self.area_m2:
            raise InputError(
                f"The sail area, {self.sail_area_m2:g} m², is less than the area with the sail closed, "
                f"{self.area_m2:g} m². Give the whole frontal area with the sail open."
            )

    @property
    def has_sail(self) -> bool:
        return self.sail_area_m2 is not None and self.sail_area_m2 > self.area_m2

    @property
    def has_drag(self) -> bool:
        return self.area_m2 > 0 or self.has_sail
