"""What a transfer's model leaves out, where that matters to the path found."""

from collections.abc import Iterator

from ocp.astro.spacecraft import Spacecraft

LOW_KM = 350.0  # here the standard air takes 0.4 m/s a day from a spacecraft of 0.01 m²/kg
# Above this a month of the Moon and the Sun moves most orbits by more than a corrected replay may miss by.
HIGH_KM = 9000.0


def omissions(craft: Spacecraft, lowest_km: float, highest_km: float) -> Iterator[str]:
    if lowest_km < LOW_KM and not craft.has_drag:
        yield (
            f"Drag is off, yet the path goes down to {lowest_km:.0f} km, where it matters. Give the spacecraft an "
            "area, or raise the minimum altitude."
        )
    if highest_km > HIGH_KM:
        yield (
            f"The Moon and the Sun are left out, yet the path climbs to {highest_km:,.0f} km, where they matter. "
            "Expect to correct for them in flight."
        )
