"""The Earth's constants. They are an argument of every model, because published cases use other values."""

from dataclasses import dataclass

from ocp.errors import checked_number

SECONDS_PER_DAY = 86400.0


@dataclass(frozen=True)
class Earth:
    """WGS 84 and EGM96 values. `Earth(j2=0)` switches the node's drift off."""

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
