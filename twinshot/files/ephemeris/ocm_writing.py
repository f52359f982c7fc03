"""A plan written as a CCSDS Orbit Comprehensive Message (502.0-B-3), in its key-value form."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from itertools import chain, pairwise
from typing import TYPE_CHECKING

import numpy as np

from ocp.astro.orbits import frames
from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.files import write_atomically
from ocp.statement import Array
from twinshot.files.ephemeris import ccsds
from twinshot.files.ephemeris.ocm_thrust import STANDARD_GRAVITY_M_S2, turned

if TYPE_CHECKING:
    import pandas as pd

    from ocp.astro.transfers.transfer import Transfer

_POINTING_ERROR = 2e-6  # radians, between the standard's interpolation and the steering table's
_SHORTEST_CUT_S = 1e-3


def write_ocm(
    path: str | os.PathLike[str],
    burns: pd.DataFrame,
    steering: pd.DataFrame,
    ephemeris: Ephemeris,
    transfer: Transfer,
    *,
    gravity_degree: int | None = None,
    sun_moon: bool = False,
    reflectivity: float | None = None,
) -> None:
    """The flight, the spacecraft, a manoeuvre block for each burn, and the forces. Times count from the first state.

    The `transfer` gives the spacecraft and the Earth. Without a `gravity_degree`, the field is J2 alone.
    """
    craft, earth = transfer.spacecraft, transfer.earth
    first, last = frames.utc_texts(ephemeris.instants[[0, -1]])
    header = f"CCSDS_OCM_VERS = 3.0\nCREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}\nORIGINATOR = TWINSHOT\n"
    name = ccsds.written_name(ephemeris.name).replace("[", "(").replace("]", ")")  # square brackets mark units
    physical = {"DRAG_CONST_AREA": f"{craft.area_m2} [m**2]", "DRAG_COEFF_NOM": craft.drag_coefficient}
    physical = (physical if craft.has_drag else {}) | {"WET_MASS": f"{craft.mass_kg} [kg]"}
    if reflectivity is not None:
        physical |= {"SRP_CONST_AREA": f"{craft.area_m2} [m**2]", "SOLAR_RAD_COEFF": reflectivity}
    forces = {
        "GRAVITY_MODEL": "J2: 2D 0O" if gravity_degree is None else f"EGM-2008: {gravity_degree}D {gravity_degree}O",
        "EQUATORIAL_RADIUS": f"{earth.radius_km} [km]",
        "GM": f"{earth.mu_km3_s2} [km**3/s**2]",
        **({"N_BODY_PERTURBATIONS": "MOON, SUN"} if sun_moon else {}),
    }
    meta = {"OBJECT_NAME": name, "TIME_SYSTEM": "UTC", "EPOCH_TZERO": first, "START_TIME": first, "STOP_TIME": last}
    texts = chain(
        [header],
        _block("META", meta),
        _trajectory(ephemeris),
        _block("PHYS", physical),
        _manoeuvres(burns, steering, 1000 * transfer.exhaust_speed_km_s / STANDARD_GRAVITY_M_S2),
        _block("PERT", forces),
    )
    write_atomically(path, map(str.encode, texts))


def _block(name: str, keys: Mapping[str, object], form: str = "", rows: Array | None = None) -> Iterator[str]:
    yield f"\n{name}_START\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())
    if rows is not None:
        yield from (form.format(*row.tolist()) for row in rows)
    yield f"{name}_STOP\n"


def _trajectory(ephemeris: Ephemeris) -> Iterator[str]:
    seconds = (ephemeris.instants - ephemeris.instants[0]).round(6)
    rows = np.column_stack([seconds, frames.rotated(frames.rotation_to("EME2000", 0.0), ephemeris.states)])
    rows = rows[np.diff(seconds, append=np.inf) > 0]
    keys = {
        "TRAJ_BASIS": "PREDICTED",
        "INTERPOLATION": "LAGRANGE",
        "INTERPOLATION_DEGREE": max(min(7, len(rows) - 1), 1),
        "CENTER_NAME": "EARTH",
        "TRAJ_REF_FRAME": "EME2000",
        "TRAJ_TYPE": "CARTPV",
        "TRAJ_UNITS": f"[{', '.join(ccsds.STATE_UNITS)}]",
    }
    return _block("TRAJ", keys, "{:.6f} {:.9f} {:.9f} {:.9f} {:.12f} {:.12f} {:.12f}\n", rows)


def _manoeuvres(burns: pd.DataFrame, steering: pd.DataFrame, isp_s: float) -> Iterator[str]:
    """Each line lasts until the next, and turns toward it. A burn's last line has no duration: it is only turned to."""
    if burns.empty:
        return
    has_isp = math.isfinite(isp_s)  # a spacecraft of constant mass has none to write
    samples = _fine_enough(steering[["burn", "time_s", "radial", "transverse", "normal"]].to_numpy(float))
    edges = np.flatnonzero(np.diff(samples[:, 0], prepend=np.nan, append=np.nan))
    for burn, thrust_n, (first, last) in zip(burns["burn"], burns["thrust_n"], pairwise(edges), strict=True):
        seconds, directions = samples[first:last, 1], samples[first:last, 2:]
        lengths = np.diff(seconds, append=seconds[-1])
        rows = np.empty((last - first, 6), object)
        rows[:, :5] = np.column_stack([seconds, lengths, thrust_n * _unit(directions)])
        rows[:, 5] = np.where(lengths > 0, "ON", "OFF")
        keys = {
            "MAN_ID": f"BURN_{burn}",
            "MAN_BASIS": "PLANNED",
            "MAN_DEVICE_ID": "ENGINE",
            "MAN_REF_FRAME": "RSW_ROTATING",
            "DC_TYPE": "CONTINUOUS",
            "MAN_COMPOSITION": "TIME_RELATIVE, MAN_DURA, THR_X, THR_Y, THR_Z, THR_EFFIC, THR_INTERP"
            + ", THR_ISP" * has_isp,
            "MAN_UNITS": f"[s, N, N, N, n/a, n/a{', s' * has_isp}]",
        }
        form = "{:.6f} {:.6f} {:.10E} {:.10E} {:.10E} 1.0 {}" + f" {isp_s:.12g}" * has_isp + "\n"
        yield from _block("MAN", keys, form, rows[np.diff(seconds, append=np.inf) > 0])  # no time may come twice


def _fine_enough(samples: Array) -> Array:
    """Rows of burn, time and direction, with steps halved until both interpolations point the same way.

    The standard turns at a steady rate between two lines. The steering table is linear in its three components.
    """
    steps = np.column_stack([samples[:-1], samples[1:]])[np.diff(samples[:, 0]) == 0].reshape(-1, 2, 5)
    found = [samples]
    while len(steps):
        first, last, lengths = steps[:, 0, 2:], steps[:, 1, 2:], steps[:, 1, 1] - steps[:, 0, 1]
        errors = [turned(_unit(first), _unit(last), at) - _unit(first + at * (last - first)) for at in (0.2, 0.5, 0.8)]
        is_cut = (np.linalg.norm(errors, axis=2).max(axis=0) > _POINTING_ERROR) & (lengths > _SHORTEST_CUT_S)
        early, late = steps[is_cut, 0], steps[is_cut, 1]
        seconds = ((early[:, 1] + late[:, 1]) / 2).round(6)
        middles = early + ((seconds - early[:, 1]) / lengths[is_cut])[:, None] * (late - early)
        found.append(middles[middles[:, 2:].any(axis=1)])  # a reversal passes through zero, which points nowhere
        steps = np.concatenate([np.stack([early, middles], axis=1), np.stack([middles, late], axis=1)])
    rows = np.vstack(found)
    return rows[np.lexsort((rows[:, 1], rows[:, 0]))]


def _unit(vectors: Array) -> Array:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)
