"""Figures of impulsive strategies."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from formulations.missions.impulsive.strategy import Ends, Strategy
from ocp.astro.orbits.conic import Conic, angle_about
from ocp.statement import Array
from validation.missions.impulsive.checks import Primer
from validation.plots import style


def impulsive_figure(
    ends: Ends, strategies: Sequence[Strategy], on_front: Iterable[bool], primers: Mapping[str, Primer]
) -> Figure:
    best = strategies[0]
    title = f"{best.name.capitalize()}: {best.delta_v_km_s:.4f} km/s in {best.duration_s / 3600:.2f} hours"
    figure, (trade, flat, *panels) = style.new_figure(title, 2 + len(primers), size=(5.6, 4.0))
    _trade(trade, strategies, [each for each, is_on in zip(strategies, on_front, strict=True) if is_on])
    _orbits(style.in_three_dimensions(flat), ends, best)
    for panel, (name, primer) in zip(panels, primers.items(), strict=True):
        burns = [burn.time_s / 3600 for burn in next(each for each in strategies if each.name == name).burns]
        panel.plot(primer.time_s / 3600, primer.size, color=style.BLUE)
        panel.plot(burns, np.ones(len(burns)), "*", color=style.RED, markersize=9)
        panel.axhline(1, color="black", linewidth=0.6)
        panel.set_title(name + ": the test does not apply" * (primer.another_impulse_helps is None), fontsize=9)
        style.label(panel, "Time (hours)", "Size of the primer; over 1, a burn would help")
    style.shared_legend(figure)
    return figure


def _trade(panel: Axes, strategies: Sequence[Strategy], front: Sequence[Strategy]) -> None:
    def points(some: Sequence[Strategy]) -> tuple[list[float], list[float]]:
        return [each.duration_s / 3600 for each in some], [each.delta_v_km_s for each in some]

    panel.plot(*points(strategies), "o", color="0.6", markersize=4, label="strategy")
    panel.plot(*points(front[::-1]), "o-", color=style.PURPLE, markersize=6, drawstyle="steps-post", label="front")
    for index, each in enumerate(front):
        place = each.duration_s / 3600, each.delta_v_km_s
        panel.annotate(
            each.name, place, (0, -7 - 9 * (index % 2)), textcoords="offset points", fontsize=7.5, ha="center", va="top"
        )
    hours = points(strategies)[0]
    if max(hours) > 30 * min(hours) > 0:
        panel.set_xscale("log")
    panel.margins(0.25, 0.16)
    style.label(panel, "Time from point to point (hours)", "ΔV (km/s)")


def _curve(conic: Conic, first: float, sweep: float) -> Array:
    return conic.state(conic.direction(first + np.linspace(0, sweep, 400)))[:, :3].T / 1000


def _orbits(panel: Any, ends: Ends, strategy: Strategy) -> None:
    for conic, name, colour in (
        (ends.first, "departure orbit", style.GREEN),
        (ends.last, "target orbit", style.ORANGE),
    ):
        panel.plot(*_curve(conic, 0, 2 * np.pi), color=colour, linewidth=1, label=name)
    for conic, start, end in strategy.coasts[1:-1]:
        panel.plot(
            *_curve(conic, conic.anomaly(start), angle_about(conic.normal, start, end)),
            color=style.BLUE,
            label="transfer",
        )
    for burn in strategy.burns:
        panel.plot(*burn.position_km[:, None] / 1000, "*", color=style.RED, markersize=9, label="burn")
    around, down = np.mgrid[0 : 2 * np.pi : 25j, 0 : np.pi : 13j]
    globe = (
        ends.earth.radius_km
        / 1000
        * np.array([np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)])
    )
    panel.plot_surface(*globe, color=style.SKY, alpha=0.15, linewidth=0)
    style.label_space(panel, "1000 km", [coast.conic.normal for coast in strategy.coasts])
