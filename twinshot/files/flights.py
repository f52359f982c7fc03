"""A replay's files. In Gauss's model they hold all that is needed to fly it again elsewhere."""

from dataclasses import asdict
from pathlib import Path

from ocp.astro.orbits import frames
from ocp.astro.transfers.transfer import GAUSS, Transfer
from twinshot.files.ephemeris.ocm_writing import write_ocm
from twinshot.files.ephemeris.oem import write_oem
from twinshot.files.writing import write_columns
from validation.missions.operations.replay_result import FLIGHT_NAME, Replay
from validation.missions.plan.burn_plan import BurnPlan

_HEADER_BYTES = 4096


def write_flight(folder: Path, flight: Replay, transfer: Transfer) -> None:
    """`transfer` is the one that was asked for, since a correction may plan for denser air."""
    start, earth, craft = frames.instants(frames.clock_of(flight.epoch)), transfer.earth, transfer.spacecraft
    of_date = frames.rotation_to(frames.OF_DATE, start)
    comments = {}
    is_over_a_replay = _is_a_replay(oem := folder / "flight.oem")
    if transfer.model == GAUSS:
        comments = {"GM": earth.mu_km3_s2, "RADIUS": earth.radius_km, "J2": earth.j2, "MASS": craft.mass_kg}
        comments |= zip(("POLE_X", "POLE_Y", "POLE_Z"), frames.rotation_to("EME2000", 0.0) @ of_date[2], strict=True)
        comments |= {"DRAG_AREA": craft.area_m2, "DRAG_COEFF": craft.drag_coefficient} if craft.has_drag else {}
        write_columns(folder / "burns.csv", flight.burns)
        write_columns(folder / "steering.csv", flight.steering)
    else:
        write_columns(folder / "thrust.csv", flight.schedule)
    if forces := flight.forces:  # the pole moves, and EGM2008 has its own constants
        stale = ["POLE_X", "POLE_Y", "POLE_Z", *["GM", "RADIUS", "J2"] * (forces.gravity_degree is not None)]
        real = {"EGM2008_DEGREE": forces.gravity_degree, "SUN_MOON": forces.sun_moon}
        sunlight = {"SOLAR_RAD_AREA": forces.reflectivity and craft.area_m2, "SOLAR_RAD_COEFF": forces.reflectivity}
        known = (comments | real | sunlight).items()
        comments = {key: value for key, value in known if key not in stale and value is not None}
    write_oem(oem, flight.ephemeris, comments)
    if is_over_a_replay:  # another plan's files must not pass for this flight's
        others = ("thrust.csv",) if transfer.model == GAUSS else ("burns.csv", "steering.csv")
        for name in (*others, "plan.ocm", "target.oem"):
            (folder / name).unlink(missing_ok=True)


def write_plan(folder: Path, plan: BurnPlan) -> None:
    """A replay's files, the OCM, and the path of any body that is to be met."""
    assert plan.forces is not None
    write_flight(folder, plan, transfer := plan.solution.transfer)
    write_ocm(folder / "plan.ocm", plan.burns, plan.steering, plan.ephemeris, transfer, **asdict(plan.forces))
    if plan.target_ephemeris is not None:
        write_oem(folder / "target.oem", plan.target_ephemeris)


def _is_a_replay(oem: Path) -> bool:
    if not oem.is_file():
        return False
    with oem.open("rb") as file:
        return FLIGHT_NAME.encode() in file.read(_HEADER_BYTES)
