"""The spacecraft: its mass, engine and drag areas."""

import math
from dataclasses import dataclass

from ocp.errors import InputError, checked_number


@dataclass(frozen=True)
class Spacecraft:
    """A spacecraft's mass, engine and drag areas.

    Parameters
    ----------
    mass_kg
        The initial mass, in kg.
    thrust_n
        The full thrust, in newtons.
    isp_s
        The specific impulse, in seconds. With `math.inf` the mass, and so the acceleration, stays constant.
    area_m2
        The frontal area, in m², with any sail closed. Drag acts only if there is an area or a sail.
    sail_area_m2
        The whole frontal area with a drag sail open, in m². The optimiser then chooses when to open the sail.
    drag_coefficient
        The drag coefficient, for either area.
    duty_cycle
        The largest share of each revolution for which the engine may run: above 0, and at most 1.

    Raises
    ------
    InputError
        If a value is out of its range, or the sail area is less than `area_m2`.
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
        """Whether there is a sail that adds to the area."""
        return self.sail_area_m2 is not None and self.sail_area_m2 > self.area_m2

    @property
    def has_drag(self) -> bool:
        """Whether drag acts: there is an area or a sail."""
        return self.area_m2 > 0 or self.has_sail
