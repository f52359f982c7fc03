import casadi as ca
import numpy as np
import pytest

from formulations.indirect.pontryagin import conditions_of
from formulations.numerics import runge_kutta
from formulations.numerics.equidistribution import lay_nodes
from ocp.statement import Control, Model


@pytest.mark.parametrize(("name", "order"), [("RK4", 4), ("HERMITE_SIMPSON", 4), ("RADAU", 5), ("GAUSS_LEGENDRE", 10)])
def test_a_tableau_integrates_polynomials_up_to_its_order(name, order):
    nodes, matrix, weights, midpoint = getattr(runge_kutta, name)
    assert matrix.sum(axis=1) == pytest.approx(nodes)
    assert [weights @ nodes**k for k in range(order)] == pytest.approx([1 / (k + 1) for k in range(order)])
    assert [midpoint @ nodes**k for k in range(3)] == pytest.approx([1 / 2, 1 / 8, 1 / 24])


def test_the_factored_step_has_the_tableaus_weights():
    assert runge_kutta.rk4_change(1.0, np.eye(4)) == pytest.approx(runge_kutta.RK4.weights)


def test_nodes_follow_the_counts():
    assert lay_nodes(np.array([0.0, 1, 2]), np.array([1, 4])) == pytest.approx([0, 1, 1.25, 1.5, 1.75, 2])


@pytest.mark.parametrize("names", [("throttle", "sail"), ("sail", "throttle")])
def test_the_throttle_is_found_wherever_it_is_listed(names):
    x, u, none = ca.SX.sym("x", 2), ca.SX.sym("u", 4), ca.SX(0, 1)
    throttle, sail = u[names.index("throttle")], u[names.index("sail")]
    controls = (Control(names[0], 0), Control(names[1], 1), Control("direction", 2, 2, True))
    rates = throttle * u[2:] - sail * ca.vertcat(ca.exp(-x[0]), 0)
    t, p = ca.SX.sym("t"), ca.SX.sym("p", 0)
    model = Model(("h", "y"), controls, ("floor",), x, u, t, p, rates, throttle, ca.SX(0), -x[0], none)
    assert conditions_of(model).throttle_for(0) == names.index("throttle")
