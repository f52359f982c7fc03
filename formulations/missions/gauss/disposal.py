"""The disposals in which drag takes over, and which are therefore refused."""

import numpy as np
from scipy.integrate import solve_ivp

from ocp.astro.gauss.equations import EQUINOCTIAL
from ocp.astro.gauss.setting import GaussSetting, Limit
from ocp.astro.transfers.transfer import Disposal, Transfer
from ocp.errors import InfeasibleError, InputError
from ocp.statement import Array

_LOWEST_KM = 120.0


def refuse_a_disposal_by_drag(transfer: Transfer) -> None:
    """The solvers end exactly at the perigee asked for, so they would thrust to hold a falling spacecraft up."""
    if not (isinstance(transfer.target, Disposal) and transfer.spacecraft.has_drag):
        return
    if transfer.target.perigee_km < _LOWEST_KM:
        raise InputError(
            f"With drag the spacecraft soon re-enters from under {_LOWEST_KM:g} km, where no average over a "
            f"revolution holds. Ask for a perigee of at least {_LOWEST_KM:g} km, or leave the area out."
        )
    if not transfer.duration_days:
        return
    setting = GaussSetting(transfer, EQUINOCTIAL)
    goal = Limit("disposal", 1, transfer.earth.radius_km + transfer.target.perigee_km)

    def rates(day: float, state: Array) -> Array:
        return np.append(setting.frame(state[None], np.array([day])).unpowered, 0)

    def height(_: float, state: Array) -> float:
        return goal.room_km(state[None])[0]

    height.terminal = True  # type: ignore[attr-defined]
    coast = solve_ivp(rates, (0, transfer.duration_days), setting.start, events=height, rtol=1e-7, atol=1e-8)
    if coast.status == 1:
        raise InfeasibleError(
            f"Drag alone brings the perigee down to {transfer.target.perigee_km:g} km in {coast.t[-1]:.1f} days, so "
            f"{transfer.duration_days:g} days need no thrust. Give a shorter duration, or none for the least time."
        )
