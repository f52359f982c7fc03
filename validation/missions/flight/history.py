"""A propagation held against the real object's states."""

import numpy as np

from formulations.missions.flight.mean_elements import mean_elements
from formulations.missions.flight.propagator import Propagator
from ocp.astro.forces import Forces
from ocp.astro.orbits import frames
from ocp.astro.orbits.earth import SECONDS_PER_DAY, Earth
from ocp.astro.orbits.elements import elements_from_state
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.astro.transfers.transfer import wrap_deg
from ocp.errors import InputError
from ocp.statement import Array

QUANTITIES = ("altitude_km", "inclination_deg", "raan_deg")
_MOST_POINTS = 300


def left_out(forces: Forces | None) -> str:
    degree = forces and forces.gravity_degree
    names = ["gravity beyond " + ("J2" if degree is None else f"degree {degree}")]
    names += ["the Sun and the Moon"] * (not (forces and forces.sun_moon))
    names += ["radiation pressure"] * (not (forces and forces.reflectivity))
    return (
        f"The model leaves out {', '.join(names)}, manoeuvres, and the air's change with daylight, latitude and, "
        "unless space weather drives it, solar activity."
    )


LEFT_OUT = left_out(None)


def _quantities(state: Array, earth: Earth) -> list[float]:
    mean = mean_elements(state, earth)
    return [getattr(mean, name) for name in QUANTITIES]


def against_history(
    propagator: Propagator, instant: float, state: Array, drag_m2_kg: float, seconds: float, history: Ephemeris
) -> dict[str, Array]:
    """Columns of the real mean elements and the model's errors. `state` is in the frame of date at `instant`.

    Mean elements are compared, since a small error along the track would show in osculating ones as a large one.
    """
    times = history.instants - instant
    shared = np.flatnonzero((times > -1e-3) & (times <= seconds + 1e-3))
    if not len(shared) or times[shared[-1]] <= 0:
        span = " to ".join(f"{frames.utc_of(each):%Y-%m-%d %H:%M}" for each in history.instants[[0, -1]])
        raise InputError(
            f"The history, from {span}, has no state within the {seconds / SECONDS_PER_DAY:g} days after "
            f"{frames.utc_of(instant):%Y-%m-%d %H:%M}. Change the epoch or the duration."
        )
    shared = shared[np.unique(np.linspace(0, len(shared) - 1, _MOST_POINTS).round().astype(int))]
    times = np.maximum(times[shared], 0)
    flown = propagator.coast(state, times, drag_m2_kg)
    count = len(flown.time_s) - flown.has_reentered
    ours = flown.states[:count]
    earth = propagator.earth
    with np.errstate(all="ignore"):
        real = np.array([history.of_date(row, earth, instant) for row in shared[:count]]).reshape(-1, 6)
        a, e = elements_from_state(earth.mu_km3_s2, real)[:, :2].T
    if not ((e < 1) & (a * (1 - e) > 0.9 * earth.radius_km)).all():
        raise InputError("The history has a state that is on no closed orbit above the ground. Check its units.")
    truth, model = (np.array([_quantities(each, earth) for each in states]).reshape(-1, 3) for states in (real, ours))
    errors = model - truth
    errors[:, 2] = wrap_deg(errors[:, 2])
    return {
        "time_days": times[:count] / SECONDS_PER_DAY,
        **{f"real_{name}": column for name, column in zip(QUANTITIES, truth.T, strict=True)},
        **{f"error_{name}": column for name, column in zip(QUANTITIES, errors.T, strict=True)},
        "error_position_km": np.linalg.norm(ours[:, :3] - real[:, :3], axis=1),
    }
