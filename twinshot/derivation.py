"""Pontryagin's conditions for whatever the user can solve."""

from formulations.indirect.printing import describe_conditions
from ocp.astro.averaged import statement_of
from ocp.astro.transfer import Transfer
from ocp.errors import InputError
from ocp.problem import Problem


def conditions(problem: Problem | Transfer) -> str:
    """The derived Hamiltonian, costate equations, control law, transversality and constraint conditions, as text."""
    if isinstance(problem, Transfer):
        return describe_conditions(statement_of(problem, problem.raan_turns or 0))
    if isinstance(problem, Problem):
        return describe_conditions(problem.statement())
    raise InputError(f"Expected a Transfer or a Problem; got {problem!r}.")
