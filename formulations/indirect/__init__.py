"""The indirect method: Pontryagin's conditions, solved as a boundary-value problem.

There are three solvers. They share the damped Newton step in `damping.py`, and stay apart because their unknowns and
their linear algebra differ.

- `driver.py` is compiled shooting over a list of arcs, with controls in closed form and a small dense Jacobian. It
  allocates nothing, so it can solve millions of small problems.
- `multipoint/` is Gauss-Legendre collocation over a list of arcs, with a sparse Jacobian. It finds the controls
  numerically, and takes phases, mixed constraints and state constraints of higher order.
- `nodes.py` is multiple shooting with a node at every step and a banded Jacobian. It needs no list of arcs, and suits
  long flights whose switches have been smoothed or averaged away.
"""
