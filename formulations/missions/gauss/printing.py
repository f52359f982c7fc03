"""The averaged model's conditions as text for a person to read."""

import casadi as ca

from formulations.indirect.printing import as_text, formula
from ocp.astro.gauss.equations import DELTA_V
from ocp.astro.gauss.setting import GaussSetting
from ocp.symbolic.hamiltonian import hamiltonian_of


def describe_conditions(setting: GaussSetting) -> str:
    statement, names = setting.statement(), setting.variant.state_names
    h = hamiltonian_of(statement.model)
    model, (throttle, direction) = h.model, h.model.controls
    slopes, has_free_time = -ca.gradient(h.value, model.x), setting.free[0]
    shifted = ("node", "perigee", "eccentricity", "tilt")[: setting.variant.shift_count]
    lit = "out of the shadow and " * setting.transfer.eclipse
    ends = [f"{name}(0) = {value:.12g}" for name, value in zip(names, setting.start, strict=True)]
    target = ca.vertsplit(setting.model.target(ca.vertcat(*(ca.SX.sym(f"{name}_shift") for name in shifted))))
    ends += [f"{name}(T) = {formula(value)}" for name, value in zip(names, target, strict=False)]
    for angle, is_free in zip(shifted, setting.free[1:], strict=True):
        ends.append(
            f"costates(T) · d(states(T))/d({angle}_shift) = 0, because it is free" if is_free else f"{angle}_shift = 0"
        )
    ends.append(f"costate_{names[DELTA_V]}(T) = {int(not has_free_time)}")
    ends.append("<H>(T) = -1, because T is free" if has_free_time else f"T = {statement.duration:.12g}")
    limits = ["floor: p_km / (1 + e) >= its radius; its multipliers push on the costates of p_km, e_x and e_y"]
    limits *= setting.floor_km is not None
    limits += ["ceiling: p_km / (1 - e) <= its radius; its multipliers push on the same costates"] * (
        setting.transfer.max_altitude_km is not None
    )
    limits += ["duty cycle: <throttle> <= duty_cycle; its multiplier adds to switching_throttle"] * (
        setting.numbers.duty_cycle < 1
    )
    sections = {
        "Mean over a revolution": ["<q> is the mean of q (1 - e²)^1.5 / (1 + e cos(true anomaly))² over the longitude"],
        "Hamiltonian at one longitude, whose mean the controls minimise": [f"H = {formula(h.value)}"],
        "State equations": [f"{name}' = <{formula(model.rates[k])}>" for k, name in enumerate(names)],
        "Costate equations: -d<H>/dx, in which the mean's weight and the shadow's edges move too": [
            f"-dH/d{name} = {formula(slopes[k])}" for k, name in enumerate(names)
        ],
        "Control law": [
            "direction = primer / |primer|, radial, along the track and normal:",
            *(f"  primer_{k + 1} = {formula(part)}" for k, part in enumerate(ca.vertsplit(h.primer(direction)))),
            f"throttle is 1 {lit}where switching_throttle < 0, and 0 elsewhere",
            f"  switching_throttle = {formula(h.slope(throttle))}",
        ],
        "Transversality": ends,
        "Constraints": limits,
        "Parameters": [f"{name} = {value:.12g}" for name, value in setting.numbers._asdict().items()],
    }
    return as_text(sections)
