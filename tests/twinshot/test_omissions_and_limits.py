"""Nothing that matters is left out in silence, and the absurd is refused at once."""

import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator

import twinshot as ts
from ocp.astro.orbits.earth import EARTH

TUG = "--mass 150 --thrust 0.06 --isp 1800"
NEAR = "--from 7000,0.004,53,10,40 --to 7080,0.001,53.2"
GTO = "--from 24400,0.73,27,0,0 --to geo --mass 2000 --isp 1800"


@pytest.mark.parametrize(
    ("line", "named"),
    [
        (f"solve {NEAR},free,free {TUG} --duty-cycle 1e-9", "1e-09"),
        (f"compare {NEAR},10.3,free {TUG} --duty-cycle 1e-9", "1e-09"),
        (f"replay {GTO} --thrust 1e-12", "1e-12 N"),
        (f"solve {GTO} --thrust 3.5e-5", "3.5e-05 N"),
        (f"solve {NEAR},free,free {TUG} --days 1e6", "1e+06 days"),
        (f"sweep --from 400,51 --to 800,51 {TUG} --vary days=10:1e6:2", "1e+06 days"),
        (f"lower --from-altitude 800 --to-altitude 500 {TUG} --area 1 --seconds 1e12", "1e+12"),
        (f"matrix CATALOG {TUG} --duty-cycle 1e-9 --out m.csv", "1e-09"),
        ("matrix CATALOG --mass 150 --thrust 1e-12 --isp 1800 --out m.csv", "1e-12 N"),
        (f"tour CATALOG {TUG} --visits 3 --days 1e6", "1e+06 days"),
        (f"solve {NEAR[:26]} --to free,free,53,free,free {TUG}", "'free,free,53,free,free'"),
    ],
)
def test_a_refusal_names_the_users_own_number(cli, root, line, named):
    result = cli(line.replace("CATALOG", str(root / "tests" / "formats" / "3" / "catalog.csv")))
    assert (result.status, named in result.err) == (2, True), result.err


def test_both_models_say_when_drag_exceeds_the_thrust(cli):
    result = cli("solve --from 250,51,0 --to 800,51,0 --mass 150 --thrust 0.001 --isp 1800 --area 20 --model gauss")
    assert (result.status, "Drag exceeds the thrust" in result.err + result.out) == (1, True)


@pytest.mark.parametrize(
    ("orbits", "notes"),
    [
        ("--from 300,51 --to 500,51", ["Drag is off"]),
        ("--from 300,51 --to 500,51 --area 1", []),
        ("--from 500,51 --to 800,51", []),
        ("--from 8000,51 --to 10000,51", ["The Moon"]),
    ],
)
def test_what_the_model_leaves_out_is_said_where_it_matters(cli, orbits, notes):
    shown = cli(f"solve {orbits} {TUG}").out
    assert [note for note in ("Drag is off", "The Moon") if note in shown] == notes


def test_the_highest_altitude_is_printed(cli):
    shown = cli("solve --from 550,53 --to 550,53 --mass 257 --thrust 0.06 --isp 1600 --area 34.7 --cd 1 --days 365").out
    assert "Highest" in shown
    assert "586.8" in shown


def test_geo_stands_still(cli):
    cli("replay --from 42100,0,0,0,0 --to geo --mass 2000 --thrust 0.005 --isp 2000 --correct --out flown")
    end = ts.read_ephemeris("flown/flight.oem").states[-1]
    coast = ts.propagate(ts.Orbit.from_state(end[:3], end[3:]), 10).table
    angle = np.unwrap(np.arctan2(coast["y_km"], coast["x_km"]))
    assert np.degrees(angle[-1] - angle[0] - EARTH.spin_rad_s * 864000) / 10 == pytest.approx(0, abs=1e-3)


def test_a_plan_made_without_drag_is_flown_with_it(cli, transfer):
    ts.save_solution(ts.solve(transfer((400, 51, 0), (450, 51, None))), "plan.json")
    plain, dragged = (cli(f"replay plan.json --json {more}").json for more in ("", "--area 1"))
    assert dragged["miss"]["altitude_km"] < plain["miss"]["altitude_km"] - 0.1


@pytest.mark.parametrize("more", ["", "--correct"])
def test_a_flight_that_reenters_exits_1(cli, transfer, more):
    ts.save_solution(ts.solve(transfer((220, 51, 0), (260, 51, None), craft=(15, 0.001, 2500))), "plan.json")
    result = cli(f"replay plan.json --area 10 {more}")
    assert (result.status, "re-enter" in result.out + result.err) == (1, True)


@pytest.mark.parametrize(
    "orbits", ["--from 24400,0.73,27,0,0 --to 25000,0.7,27,free,free", "--from 500,97 --to 510,97 --duty-cycle 0.3"]
)
def test_an_exported_flight_interpolates_to_ten_metres(cli, orbits):
    cli(f"solve {orbits} --mass 100 --thrust 0.05 --isp 1800 --model gauss --epoch 2026-06-01 --out plan")
    flight = ts.replay(ts.load_solution("plan/solution.json"))
    fine = flight.finely()
    times = np.sort(np.random.default_rng(0).uniform(0, fine.time_s[-1], 1500))
    for time, true in zip(times, flight._fly(np.append(0, times)).states[1:, :3], strict=True):
        first = np.clip(np.searchsorted(fine.time_s, time) - 4, 0, len(fine.time_s) - 8)
        near = slice(first, first + 8)
        assert np.linalg.norm(BarycentricInterpolator(fine.time_s[near], fine.states[near, :3])(time) - true) < 0.01
    cli("replay plan/solution.json --out flown")
    assert len(ts.read_ephemeris("flown/flight.oem")) == len(fine.time_s)


@pytest.mark.parametrize("inclination", [51.6, 90])
def test_nrlmsis_gets_the_geodetic_height(inclination):
    """In every model the decay is that of the equator, scaled by the air at the heights really flown."""
    air = ts.Atmosphere.msis(150, 15)
    heights = 300 + 21.385 * (np.sin(np.radians(inclination)) * np.sin(np.linspace(0, np.pi, 90, endpoint=False))) ** 2
    spherical = ts.Atmosphere.from_table(grid := np.arange(200.0, 400, 5), air.densities(grid))

    def decay_rate(atmosphere):
        start = ts.Orbit(6678.137, 0, inclination, 0, 0)
        flight = ts.propagate(start, 0.25, forces=["drag"], drag_m2_kg=0.005, atmosphere=atmosphere)
        return np.ptp(flight.table["semi_major_axis_km"])

    def cost(atmosphere, model):
        orbits = ts.CircularOrbit(299, inclination), ts.CircularOrbit(301, inclination, None)
        weak, free = (
            ts.solve(ts.Transfer(ts.Spacecraft(100, 0.002, 2000, area_m2=area), *orbits, **options)).duration_days
            for area in (0.2, 0)
            for options in [{"atmosphere": atmosphere, "model": model}]
        )
        return 1 - free / weak

    expected = air.densities(heights).mean() / air.densities(np.array(300.0))
    assert expected < 0.9
    assert decay_rate(air) / decay_rate(spherical) == pytest.approx(expected, rel=0.01)
    for model in ("edelbaum", "gauss"):
        assert cost(air, model) / cost(spherical, model) == pytest.approx(expected, rel=0.03)
