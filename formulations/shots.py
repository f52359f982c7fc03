"""First shots for the stepwise indirect solve."""

import math

from formulations.indirect.stepwise import Shot
from formulations.indirect.workspace import iterate_of, new_record
from formulations.missions.edelbaum.batch import analytic_seed
from formulations.missions.edelbaum.leg import legs_of
from formulations.missions.edelbaum.leg_solver import SCRATCH, SEEDS
from ocp.astro.transfer import TransferSolution
from ocp.errors import SolveError
from ocp.scales import scales_of
from ocp.solution import Solution


def shot_from(seed: Solution) -> Shot:
    """From any solution with costates."""
    return Shot.of(seed.statement, scales_of(seed.statement, seed.trajectory), iterate_of(seed), seed.method)


def analytic_shot(like: TransferSolution) -> Shot:
    """From arc-impulse, or Edelbaum's transfer if there is time to spare. `like` gives the way round and scales."""
    scratch = new_record(SCRATCH)
    if math.isinf(analytic_seed(scratch, legs_of(like.transfer)[0], like.raan_turns)):
        raise SolveError("Arc-impulse finds no consistent thrust arcs here. Seed from the direct solve.")
    return Shot.of(
        like.statement, scales_of(like.statement, like.trajectory), scratch["iterate"], SEEDS[scratch["seed"]]
    )
