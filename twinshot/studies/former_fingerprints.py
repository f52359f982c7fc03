"""The fingerprints that earlier versions gave a matrix, so that their unfinished runs still resume.

Those hashed the `repr` of the inputs. That text is spelt out here as it was then, and must never change.
"""

import hashlib
from typing import Any

import numpy as np

from formulations.missions.edelbaum.cloud import Cloud
from formulations.missions.gauss.cloud import GaussCloud
from ocp.astro.air.atmosphere import STANDARD
from ocp.astro.transfers.transfer import Transfer
from twinshot.studies.fingerprints import changed_fields

_SPACECRAFT = "mass_kg", "thrust_n", "isp_s", "area_m2", "sail_area_m2", "drag_coefficient", "duty_cycle"
_TRANSFER = "spacecraft", "departure", "target", "min_altitude_km", "model", "eclipse", "epoch", "atmosphere"
_ORBIT = "CircularOrbit(altitude_km=1000000.0, inclination_deg=90, raan_deg=0)"
_EARTH = "Earth(mu_km3_s2=398600.4418, radius_km=6378.137, j2=0.00108262668, spin_rad_s=7.292115e-05, g0_m_s2=9.80665)"


def former_fingerprint(
    cloud: Cloud, gauss: GaussCloud | None, settings: tuple[Any, ...], *, is_geodetic: bool
) -> str | None:
    """None if the inputs set a field that those versions lacked.

    `settings` are the ids, the duration, the longest duration and the method. `is_geodetic` chooses between the
    versions that gave NRLMSIS the geodetic altitude and those before them.
    """
    template, air = (gauss or cloud).template, cloud.template.air
    if changed_fields(template).keys() - _TRANSFER or changed_fields(template.spacecraft).keys() - _SPACECRAFT:
        return None
    text = f"(1, {_transfer_text(cloud.template, is_gauss=False)}, {', '.join(map(repr, settings))})"
    if air != STANDARD:
        digest = air.weather and (air.weather.digest if is_geodetic else air.weather.former_digest)
        text += repr((air.bands, air.is_linear, digest))
    if air.flattening_km and is_geodetic:
        text += repr(air.flattening_km)
    circular = _sha256(text, cloud.altitudes, cloud.inclinations, cloud.nodes)
    if gauss is None:
        return circular
    return _sha256(f"{circular} {_transfer_text(template, is_gauss=True)}", gauss.eccentricities, gauss.perigees)


def _transfer_text(transfer: Transfer, is_gauss: bool) -> str:
    names = _SPACECRAFT if is_gauss else _SPACECRAFT[:-1]
    spacecraft = ", ".join(f"{name}={getattr(transfer.spacecraft, name)!r}" for name in names)
    text = (
        f"Transfer(spacecraft=Spacecraft({spacecraft}), departure={_ORBIT}, target={_ORBIT}, duration_days=None, "
        f"min_altitude_km={transfer.min_altitude_km!r}, raan_turns=None, earth={_EARTH}"
    )
    if is_gauss or transfer.epoch is not None:
        text += f", model='{transfer.model}', eclipse={transfer.eclipse}, epoch={transfer.epoch!r}"
    if is_gauss:
        text += f", atmosphere=Atmosphere(name='{transfer.atmosphere.name}')"
    return f"{text})"


def _sha256(text: str, *columns: np.ndarray) -> str:
    return hashlib.sha256(text.encode() + np.array(columns).tobytes()).hexdigest()
