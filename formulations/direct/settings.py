"""IPOPT's options: those for every solve, and what each kind of pass adds."""

from typing import Any

IPOPT: dict[str, Any] = {
    "tol": 1e-10,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_iter": 6,
    "max_iter": 400,
    "bound_relax_factor": 1e-10,
    "nlp_scaling_method": "none",
    "constr_mult_init_max": 1e9,
    "min_refinement_steps": 0,  # a step is still refined when its residual asks for it
    "mumps_mem_percent": 100,  # IPOPT raises it on demand, and the default's allocation is slow
    "mumps_pivot_order": 0,
    "mumps_pivtol": 1e-9,  # near a close approach the default puts off so many pivots that the factors fill in
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
}
COLD = {"mu_init": 1e-3}
WARM = {"max_iter": 150, "mu_init": 1e-7, "bound_push": 1e-5, "bound_frac": 1e-5, "bound_mult_init_method": "mu-based"}
# At a flat optimum a fast decrease of the barrier parameter causes a huge step, which the default filter accepts.
FLAT_OPTIMUM = {"mu_superlinear_decrease_power": 1.15, "theta_max_fact": 100.0}
# A solve that needs many passes or iterations is usually degenerate. Unscaled pivots can then raise the fill-in of
# MUMPS's factors a hundredfold.
MUMPS_SCALING = {"mumps_scaling": 77}
# A mesh point may converge onto a kink, where the gradient does not vanish. The checks judge such an answer.
NONSMOOTH = {
    "mu_strategy": "adaptive",
    "acceptable_tol": 1.0,
    "acceptable_constr_viol_tol": 1e-5,
    "acceptable_compl_inf_tol": 1e-7,
    "acceptable_obj_change_tol": 1e-6,
    "watchdog_shortened_iter_trigger": 0,
    "max_soc": 0,
}
# For a seed, or a mesh whose own errors are far larger
LOOSE = {"tol": 1e-8}
# From a coarser optimum, whose burns have yet to move between intervals. That takes many steps if the barrier is low.
NEAR: dict[str, Any] = {"mu_init": 1e-5, "bound_push": 1e-3, "bound_frac": 1e-3, "max_iter": 300}
# For a pass that only has to show where the burns are. Between them the directions never quite come to rest.
BURNS = {
    "barrier_tol_factor": 300.0,
    "mu_superlinear_decrease_power": 1.15,
    "acceptable_tol": 1e-5,
    "acceptable_compl_inf_tol": 1e-8,
    "acceptable_iter": 2,
}
# Where another mesh is at hand
BRIEF_TRY = {"max_iter": 50}
# For the step from a coarse answer to a large mesh, where the line search rejects hundreds of good steps
SHORT_LINE_SEARCH = {"mu_init": 1e-5, "accept_after_max_steps": 1}
# For a search from far-off guesses. The adaptive barrier needs half the iterations there.
SEARCH = {
    "mu_strategy": "adaptive",
    "tol": 1e-5,
    "acceptable_tol": 1e-3,
    "acceptable_iter": 4,
    "max_iter": 140,
}


def combined(*choices: tuple[dict[str, Any], object]) -> dict[str, Any]:
    """The options for every solve, with each further set whose condition holds. A later one wins."""
    return IPOPT | {name: value for options, applies in choices if applies for name, value in options.items()}
