"""The cases of two reports from the Politecnico di Milano: impulsive strategies, and a flyby mission."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations.missions.flyby.mission import Itinerary
from formulations.missions.impulsive.strategy import Ends
from ocp.astro.orbits.bodies import SUN_MU_KM3_S2, Planet, SmallBody
from ocp.astro.orbits.earth import Earth
from ocp.astro.orbits.elements import AU_KM, Orbit, state_from_elements, true_anomaly
from ocp.statement import Array

# Pala, Turcu and Vanelli 2023. label: our name, ΔV in km/s, time in s, and the printed time where that is wrong
STRATEGIES = {
    "S.1": ("bitangent PA, plane, apse", 6.644979, 17523.15, None),
    "S.2": ("plane, apse, bitangent AP", 7.138622, 14461.74, None),
    "S.3": ("plane, apse, bitangent PA", 7.122154, 17464.41, None),
    "S.4": ("bitangent AP, plane, apse", 6.661447, 18163.09, 21973.31),
    "S.5": ("bitangent AA, plane, apse", 9.099342, 18728.57, None),
    "S.6": ("bitangent PP, plane, apse, slower crossing", 9.151116, 28868.36, None),
    "S.6, other crossing": ("bitangent PP, plane, apse", 9.151116, 25648.35, None),
    "S.7": ("plane, bitangent PA, apse", 7.460259, 17523.15, 15603.08),
    "S.8": ("plane, bitangent AP, apse", 7.476727, 14520.48, 14421.72),
    "A.1": ("circular parking", 6.976161, 33622.70, 32409.96),
    "A.2": ("secant, leaving at once", 5.130580, 8964.3, None),
    "A.3": ("tangent, plane, bitangent AP", 5.357414, 28259.3, None),
}


def pala_ends() -> Ends:
    earth = Earth(mu_km3_s2=398600)
    departure = Orbit.from_state((-1169.7791, -8344.5289, 977.8062), (4.2770, -1.9310, -4.9330), earth)
    return Ends(departure, Orbit(10860, 0.2332, *map(math.degrees, (0.5284, 3.0230, 0.4299, 0.3316))), earth)


# Dysli's (1977) mean elements of date, which Coppola and others 2025 use: a in au, e, and i, Ω, ω, M in degrees,
# as cubics in centuries from 1900.
_EARTH = (
    (1.00000023, 0.0, 0.0, 0.0),
    (0.01675104, -4.18e-05, -1.26e-07, 0.0),
    (0.0, 0.0, 0.0, 0.0),
    (0.0, 0.0, 0.0, 0.0),
    (101.22083333333333, 1.719175, 0.0004527777777777778, 3.3333333333333333e-06),
    (358.4758444444444, 35999.04975, -0.00015027777777777777, -3.3333333333333333e-06),
)
_JUPITER = (
    (5.202561, 0.0, 0.0, 0.0),
    (0.04833475, 0.00016418, -4.676e-07, -1.7e-09),
    (1.308736111111111, -0.005696111111111111, 3.888888888888889e-06, 0.0),
    (99.44338611111111, 1.01053, 0.00035222222222222225, -8.511111111111111e-06),
    (273.27754166666665, 0.5994316666666667, 0.00070405, 5.077777777777778e-06),
    (225.3283277777778, 3034.692023888889, -0.0007215888888888889, 1.7844444444444444e-06),
)

# The Minor Planet Center's elements, integrated back to the epoch at which they give the report's period.
ASTEROID_523649 = SmallBody(7.649679, 0.2937003, 39.20982, 252.36158, 228.17683, 195.70396, 60200, name="523649")


@dataclass(frozen=True)
class _MeanPlanet(Planet):
    cubics: tuple[tuple[float, ...], ...]

    def states(self, days: Any) -> Array:
        a, e, *angles = np.polynomial.polynomial.polyval(
            (np.asarray(days) - 15019.5) / 36525, np.transpose(self.cubics)
        )
        inclination, node, argp, mean = np.radians(angles)
        return state_from_elements(SUN_MU_KM3_S2, a * AU_KM, e, inclination, node, argp, true_anomaly(e, mean))


def coppola_itinerary() -> Itinerary:
    earth, jupiter = (
        _MeanPlanet("Earth", 3, 398600.433, 6371.01, _EARTH),
        _MeanPlanet("Jupiter", 5, 126712767.863, 69911, _JUPITER),
    )
    return Itinerary(earth, jupiter, ASTEROID_523649)
