"""Pontryagin's conditions for whatever the user can solve."""

from ocp.astro.lowering import Lowering
from ocp.astro.transfers.transfer import Transfer
from ocp.language.problem import Problem
from validation.kinds import kind_of


def conditions(problem: Problem | Transfer | Lowering) -> str:
    """The derived Hamiltonian, costate equations, control law, transversality and constraint conditions, as text."""
    return kind_of(problem, is_problem=True).conditions(problem)
