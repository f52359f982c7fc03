"""A rendezvous with an engine that is 2 % weak, planned again each week from where the spacecraft then is."""

import time
from dataclasses import replace

import numpy as np

import twinshot as ts

WEEKS, WEAKNESS = 3, 0.98
rules = ts.BurnRules(max_turn_rate_deg_s=0.5)
transfer = ts.Transfer(
    ts.Spacecraft(mass_kg=150, thrust_n=0.06, isp_s=1800),
    ts.Orbit(7121, 0.002, 86.4, 10, 40, 0),
    ts.Orbit(7150, 0.001, 86.38, 10.4, 200, 50),
    rendezvous=True,
    duration_days=7 * WEEKS,
    epoch="2026-04-27",
)
true_thrust_n = WEAKNESS * transfer.spacecraft.thrust_n
plan = ts.plan(transfer, rules=rules)
target = plan.target_ephemeris
print(f"Never planned again, it would miss by {plan.fly(thrust_factor=WEAKNESS).miss.distance_km:,.0f} km.")

for week in range(1, WEEKS + 1):
    craft = transfer.spacecraft
    flight = plan.fly(7, thrust_factor=true_thrust_n / craft.thrust_n)
    if week == WEEKS:
        break
    # The propellant that was used tells how strong the engine is.
    planned_kg = plan.fly(7).propellant_kg
    thrust_n = craft.thrust_n * flight.propellant_kg / planned_kg if planned_kg else craft.thrust_n
    now = flight.ephemeris.last_epoch
    transfer = replace(
        transfer,
        spacecraft=replace(craft, mass_kg=craft.mass_kg - flight.propellant_kg, thrust_n=thrust_n),
        departure=ts.orbit_at(flight.ephemeris),
        target=ts.orbit_at(target, now),
        duration_days=7 * (WEEKS - week),
        epoch=now,
    )
    started = time.perf_counter()
    plan = ts.plan(transfer, rules=rules, seed=plan)
    print(f"After week {week}: {len(plan.burns)} burns, planned in {time.perf_counter() - started:.0f} s.")

print(f"It arrives {np.linalg.norm(flight.ephemeris.states[-1, :3] - target.states[-1, :3]):.2f} km from the target.")
