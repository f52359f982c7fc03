"""The small functions of which the direct methods' programme is made."""

import math
from functools import cache

import casadi as ca

from formulations.direct.blocks import Block
from ocp.astro.gauss.equations import DELTA_V, GaussVariant, model_of
from ocp.budget import preparation

_SWING = 0.1  # the size of a zigzag beyond which its price grows only linearly


@cache
@preparation()
def stage(variant: GaussVariant) -> Block:
    """(states, duration, means, lit length) -> rates by the fraction; f, g, the lit arc's start and length; duty."""
    model = model_of(variant)
    duration, means, span = ca.SX.sym("duration"), ca.SX.sym("mean", model.x.numel()), ca.SX.sym("span")
    fraction, anchor, rounding = own = ca.SX.sym("fraction"), ca.SX.sym("anchor"), ca.SX.sym("rounding")
    shadow = model.shadow(rounding)
    # With no shadow the cells stay where they were laid.
    shift = shadow.presence * ca.atan2(ca.sin(shadow.middle - anchor), ca.cos(shadow.middle - anchor))
    push = model.acceleration * span * means
    rates = duration * ca.vertcat(model.unpowered + model.from_local @ push[:DELTA_V], push[DELTA_V])
    lit = anchor + shift + shadow.half_width, 2 * (math.pi - shadow.half_width)
    rows = ca.substitute(ca.vertcat(rates, model.f, model.g, *lit, span * means[DELTA_V]), model.t, duration * fraction)
    return Block(
        ca.vertcat(model.x, duration, means, span), ca.vertcat(model.parameters, *own), ca.SX(0), rows, is_compiled=True
    )


@cache
def shadow_middle(variant: GaussVariant) -> ca.Function:
    return model_of(variant).function(model_of(variant).shadow(ca.SX(0.1)).middle)


@cache
def point(count: int, sides: tuple[int, ...]) -> Block:
    """(p, eccentricity vector, weights) -> the weights' length; the depth beyond each limit, with its corner rounded.

    A limit is a cone, on whose norm Newton's method overshoots. As a square over a line (Vanderbei and Shanno 1998)
    it does not. The cost is a faint pull toward the guessed weights, without which those of a coast would be
    undetermined.
    """
    variables, radii, corner = ca.SX.sym("point", 3 + count), ca.SX.sym("radius", len(sides)), ca.SX.sym("corner")
    rows = [ca.sumsqr(variables[3:]) - 1]
    for side, radius in zip(sides, ca.vertsplit(radii), strict=True):
        room = ca.fmax(side * (variables[0] / radius - 1) + corner / 2, corner / 8)  # the most e that this p allows
        rows.append(radius * ((ca.sumsqr(variables[1:3]) + corner**2) / room - room) / 2)
    pull, guessed = ca.SX.sym("pull"), ca.SX.sym("guessed", count)
    cost = pull * ca.sumsqr(variables[3:] - guessed)
    return Block(variables, ca.vertcat(radii, corner, pull, guessed), cost, ca.vertcat(*rows))


@cache
def zigzag(count: int) -> Block:
    """(the means at three points in a row) -> a cost on their second difference.

    With time to spare the optimum is flat, and controls that swing from point to point gain by the quadrature's error.
    """
    means, weights, price = ca.SX.sym("mean", count + 1, 3), ca.SX.sym("weight", 3), ca.SX.sym("price")
    cost = 2 * price * _SWING * (ca.sqrt(ca.sumsqr(means @ weights) + _SWING**2) - _SWING)  # a true switch pays little
    return Block(ca.vec(means), ca.vertcat(weights, price), cost, ca.SX(0, 1))


@cache
def end(variant: GaussVariant, is_least_time: bool) -> Block:
    model, free = model_of(variant), ca.SX.sym("free", 1 + variant.shift_count)
    cost = free[0] if is_least_time else model.x[DELTA_V]
    return Block(ca.vertcat(model.x, free), model.parameters, cost, model.x[:DELTA_V] - model.target(free[1:]))
