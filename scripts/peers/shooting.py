"""Least-time shooting with SciPy and with heyoka. Unknowns: three costates of unit length, and the duration."""

import math
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import twinshot as ts
from peers.averaged import Scaled, scaled


def arc_impulse_seed(transfer: ts.Transfer) -> tuple[Scaled, Any]:
    """Twinshot's own seed, worked out before a peer's clock starts."""
    estimate = ts.solve(transfer, "arc-impulse-mass")
    model, first = scaled(transfer, estimate.duration_days), estimate.table.iloc[0]
    along, tilt, node = (first[f"direction_{k}"] for k in (1, 2, 3))
    inclination = (model.start[1] + model.end[1]) / 2
    mean_drift = (model.drift * math.cos(model.start[1]) + model.target_drift) / 2
    lead = node * mean_drift * math.sin(inclination) * estimate.arcs[0].end / model.days / 2
    along, tilt = along - 3.5 * math.pi * lead, tilt - math.tan(inclination) * lead
    costates = np.array([-along / 2, -tilt * math.pi / 2, node * math.pi / 2 * math.sin(model.start[1])])
    return model, np.append(costates / np.linalg.norm(costates), 1.0)


def _extremal(z: Any, time: Any, push: Any, flow: Any, drift: Any, target_drift: Any, maths: Any) -> list[Any]:
    a, i, _, la, li, lg = z
    sine, cosine, root = maths.sin(i), maths.cos(i), maths.sqrt(a)
    push = push / (1 - flow * time) * root
    q1, q2, q3 = -2 * a * la, -2 / math.pi * li, 2 / math.pi * lg / sine
    size = maths.sqrt(q1 * q1 + q2 * q2 + q3 * q3)
    drift = drift / (a * a * a * root)
    return [
        2 * push * a * q1 / size,
        2 / math.pi * push * q2 / size,
        target_drift - drift * cosine - 2 / math.pi * push * q3 / (size * sine),
        push * (size / 2 + q1 * q1 / size) / a - 3.5 * lg * drift * cosine / a,
        -push * q3 * q3 / size * cosine / sine - lg * drift * sine,
        0 * lg,
    ]


def with_scipy(model: Scaled, seed: Any, tolerance: float) -> float:
    """The least duration in days."""

    def rates(time: float, z: Any) -> list[float]:
        return _extremal(z.tolist(), time, model.push, model.flow, model.drift, model.target_drift, math)

    def misses(unknowns: Any) -> list[float]:
        first = [*model.start[:3], *unknowns[:3]]
        last = solve_ivp(rates, (0, unknowns[3]), first, method="DOP853", rtol=tolerance, atol=tolerance / 100).y[:, -1]
        return [*(last[:3] - model.end), unknowns[:3] @ unknowns[:3] - 1]

    return float(fsolve(misses, seed, xtol=tolerance)[3]) * model.days


class HeyokaShooter:
    """A Taylor integrator with variational equations, compiled once; Newton's loop is in Python."""

    def __init__(self, tolerance: float) -> None:
        import heyoka

        z = heyoka.make_vars("a", "i", "gap", "la", "li", "lg")
        push, flow, drift, target_drift = (heyoka.par[k] for k in range(4))
        system = list(zip(z, _extremal(z, heyoka.time, push, flow, drift, target_drift, heyoka), strict=True))
        self.integrator = heyoka.taylor_adaptive(
            heyoka.var_ode_sys(system, z[3:]), [1.0] * 6, tol=tolerance, pars=[0.0] * 4
        )
        self.identity = self.integrator.state[6:].copy()
        self.tolerance = tolerance

    def __call__(self, model: Scaled, seed: Any) -> float:
        integrator, unknowns, jacobian = self.integrator, seed.copy(), np.zeros((4, 4))
        integrator.pars[:] = numbers = model.push, model.flow, model.drift, model.target_drift
        for _ in range(30):
            integrator.time = 0.0
            integrator.state[:3], integrator.state[3:6], integrator.state[6:] = (
                model.start[:3],
                unknowns[:3],
                self.identity,
            )
            integrator.propagate_until(unknowns[3])
            state = integrator.state
            jacobian[:3, :3], jacobian[3, :3] = state[6:15].reshape(3, 3), 2 * unknowns[:3]
            jacobian[:3, 3] = _extremal(state[:6].tolist(), unknowns[3], *numbers, math)[:3]
            step = np.linalg.solve(jacobian, [*(state[:3] - model.end), unknowns[:3] @ unknowns[:3] - 1])
            unknowns -= step
            if step @ step < self.tolerance:  # the error left is about the square of the last step
                break
        return float(unknowns[3]) * model.days
