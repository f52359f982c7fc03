"""Pontryagin's conditions for whatever the user can solve."""

from formulations.indirect.printing import describe_conditions
from formulations.missions.lowering.first_guess import sensible_duration_s
from ocp.astro.averaged import statement_of
from ocp.astro.lowering import Lowering
from ocp.astro.lowering import statement_of as lowering_statement
from ocp.astro.transfer import Transfer
from ocp.errors import InputError
from ocp.problem import Problem


def conditions(problem: Problem | Transfer | Lowering) -> str:
    """The derived Hamiltonian, costate equations, control law, transversality and constraint conditions, as text."""
    if isinstance(problem, Transfer):
        return describe_conditions(statement_of(problem, problem.raan_turns or 0))
    if isinstance(problem, Lowering):
        return describe_conditions(lowering_statement(problem, problem.duration_s or sensible_duration_s(problem)))
    if isinstance(problem, Problem):
        return describe_conditions(problem.statement())
    raise InputError(f"Expected a Transfer, a Lowering or a Problem; got {problem!r}.")
