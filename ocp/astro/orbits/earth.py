"""The Earth's constants. They are an argument of every model, because published cases use other values."""

from dataclasses import dataclass

from ocp.errors import checked_number

SECONDS_PER_DAY = 86400.0


@dataclass(frozen=True)
class Earth:
    """The Earth's constants. The defaults are those of WGS 84 and EGM96.

    Parameters
    ----------
    mu_km3_s2
        The gravitational parameter, in km³/s².
    radius_km
        The equatorial radius, in km. Altitudes count from it.
    j2
        The second zonal harmonic. Zero switches off the drift of the node and the perigee.
    spin_rad_s
        The rate of rotation, in rad/s. The air turns at this rate.
    g0_m_s2
        Standard gravity, in m/s², which turns a specific impulse into an exhaust speed.

    Raises
    ------
    InputError
        If a value is not a finite number, or is out of its range.
    """

    mu_km3_s2: float = 398600.4418
    radius_km: float = 6378.137
    j2: float = 1.08262668e-3
    spin_rad_s: float = 7.292115e-5
    g0_m_s2: float = 9.80665

    def __post_init__(self) -> None:
        for name in ("mu_km3_s2", "radius_km", "g0_m_s2"):
            checked_number(name, getattr(self, name), above=0)
        for name in ("j2", "spin_rad_s"):
            checked_number(name, getattr(self, name), within=(0, 1))


EARTH = Earth()
