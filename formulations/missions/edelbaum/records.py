"""The memory of the compiled leg solver."""

from formulations.indirect.records import Case, Iterate
from formulations.machine_code.record import Record

THROTTLE_CONTROL, SAIL_CONTROL = range(2)  # among the scalar controls


class Trials(Record):
    """The working memory that the attempts on one leg share."""

    origin: Case  # continuation runs from this case to the goal
    goal: Case
    iterate: Iterate
    best_case: Case  # the cheapest way round so far
    best: Iterate
    stalled: Iterate  # where a continuation gave up
    seed: int  # in SEEDS
    effort: int  # integration steps that each attempt may take
    tolerance: float


class Price(Record):
    """What a leg costs."""

    outcome: int
    seed: int
    turns: int
    delta_v: float
    duration: float
    lowest_altitude: float
    per_gap_degree: float  # the cost's derivatives
    per_day: float
    per_kg: float
