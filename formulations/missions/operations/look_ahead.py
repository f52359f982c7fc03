"""The guidance's prediction a short angle ahead, along the osculating orbit."""

from functools import cache

import casadi as ca

from formulations.machine_code.equations import Equation, compile_functions
from formulations.missions.operations.flight_plan import APSE, AXES, SUN, TRIM, WEIGHTS
from formulations.missions.operations.guidance_kernel import REFERENCE
from ocp.astro.gauss.equations import control_matrix
from ocp.astro.orbits.shadow import depth


def _unit(vector: ca.SX) -> ca.SX:
    return vector / ca.sqrt(ca.sumsqr(vector) + 1e-300)


@cache
def equation() -> int:
    """The address of the compiled prediction.

    It gives the seconds to go, the longitude, the depth in shadow, and the thrust's direction in the RTN frame.
    """
    source, numbers = ca.SX.sym("source", 8), ca.SX.sym("numbers", 2 * REFERENCE + 4)
    position, velocity, now, angle = source[:3], source[3:6], source[6], source[7]
    early, late, mu, radius = ca.vertsplit(numbers[2 * REFERENCE :])
    change = (numbers[REFERENCE : 2 * REFERENCE] - numbers[:REFERENCE]) / (late - early)
    momentum = ca.cross(position, velocity)
    radial, normal, h = _unit(position), _unit(momentum), ca.norm_2(momentum)
    ahead, p = ca.cross(normal, radial), h**2 / mu
    f, g = p / ca.norm_2(position) - 1, -h / mu * ca.dot(velocity, radial)

    def seconds_for(arc: ca.SX) -> ca.SX:  # Boole's rule
        reaches = [1 + f * ca.cos(arc * k / 4) + g * ca.sin(arc * k / 4) for k in range(5)]
        return arc * p**2 / (90 * h) * sum(w / reach**2 for w, reach in zip((7, 32, 12, 32, 7), reaches, strict=True))

    # The plan's axes turn meanwhile, so the orbit must go that much further.
    arc = angle + ca.dot(change[:3], numbers[3:6]) * seconds_for(angle)
    seconds, cosine, sine = seconds_for(arc), ca.cos(arc), ca.sin(arc)
    then = numbers[:REFERENCE] + change * (now + seconds - early)
    axes, sun = ca.reshape(then[AXES], 3, 3), _unit(then[SUN])
    place = _unit((axes.T @ (cosine * radial + sine * ahead))[:2])
    matrix = control_matrix(*ca.vertsplit(then[APSE]), *ca.vertsplit(place))
    pointing = _unit(_unit(-matrix.T @ then[WEIGHTS]) + matrix.T @ then[TRIM])
    pointing[2] *= ca.sign(ca.dot(axes[:, 2], normal))  # a mirror image's axes are left-handed
    shade = depth(f, g, ca.horzcat(radial, ahead).T @ sun, radius / p, cosine, sine)
    predicted = ca.vertcat(seconds, ca.atan2(place[1], place[0]), shade, pointing)
    return compile_functions(source, numbers, [Equation(predicted, False)])[0]
