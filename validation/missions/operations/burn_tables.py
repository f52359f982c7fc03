"""A flown schedule as the two tables that an operator takes: the burns, and the steering along them."""

from datetime import datetime

import numpy as np
import pandas as pd

from formulations.missions.flight.propagator import RTN
from ocp.astro.orbits import frames
from ocp.astro.transfers.transfer import Transfer
from ocp.statement import Array


def burn_tables(rows: Array, last_s: float, transfer: Transfer, epoch: datetime) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The burns and the steering in the propagator's schedule `rows`, up to the time `last_s` that was flown."""
    craft, instant = transfer.spacecraft, frames.instants(frames.clock_of(epoch))
    starts = np.append(0, rows[:-1, 0])[: len(rows)]
    is_on = (rows[:, 1] > 0) & (starts < last_s)
    is_first, is_last = (is_on & ~np.append(*pair)[: len(rows)] for pair in ((False, is_on[:-1]), (is_on[1:], False)))
    first_s, stop_s = starts[is_first].round(6), rows[is_last, 0].round(6)
    thrust_n = rows[:, 1].max(initial=0)
    impulse = thrust_n * np.append(0, np.cumsum(stop_s - first_s))
    masses = craft.mass_kg - impulse / (1000 * transfer.exhaust_speed_km_s)
    lost = -np.diff(masses) / masses[:-1]
    lightening = np.divide(-np.log1p(-lost), lost, out=np.ones(len(lost)), where=lost > 0)
    burns = {
        "burn": np.arange(len(first_s)) + 1,
        "start_utc": frames.utc_texts(instant + first_s),
        "stop_utc": frames.utc_texts(instant + stop_s),
        "start_s": first_s,
        "stop_s": stop_s,
        "thrust_n": thrust_n,
        "start_mass_kg": masses[:-1],
        "stop_mass_kg": masses[1:],
        "delta_v_m_s": np.diff(impulse) / masses[:-1] * lightening,
    }
    # Each row gives the sample at its end, and the first of a burn also the one at its start.
    kept = np.column_stack([is_first, is_on])
    seconds = np.column_stack([starts, rows[:, 0]])[kept].round(6)
    pointing = np.stack([rows[:, 2:5] - rows[:, 7:10] * (rows[:, 0] - starts)[:, None], rows[:, 2:5]], axis=1)[kept]
    steering = {
        "burn": np.repeat(np.cumsum(is_first), kept.sum(axis=1)),
        "time_utc": frames.utc_texts(instant + seconds),
        "time_s": seconds,
        "frame": RTN,
        **dict(zip(("radial", "transverse", "normal"), pointing.T.round(9), strict=True)),
    }
    return pd.DataFrame(burns), pd.DataFrame(steering)
