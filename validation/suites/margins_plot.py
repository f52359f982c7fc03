"""How much of its tolerance each validated value uses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from validation.plots import style

_LEAST_SHARE = 1e-6


def margins_figure(rows: Sequence[Mapping[str, Any]]) -> Figure:
    suites = list(dict.fromkeys(row["suite"] for row in rows))
    figure, (panel,) = style.new_figure(
        "Each value's error, as a share of its tolerance", 1, size=(9, 1 + 0.35 * len(suites))
    )
    graded = [row for row in rows if row["reference"] is not None and row["tolerance"] > 0]
    errors = np.array([(row["computed"] - row["reference"]) / row["tolerance"] for row in graded])
    shares = np.maximum(np.where([row["is_ceiling"] for row in graded], errors, np.abs(errors)), _LEAST_SHARE)
    lanes = np.array([suites.index(row["suite"]) for row in graded]) + 0.5 * (0.618 * np.arange(len(graded)) % 1 - 0.5)
    panel.scatter(shares, lanes, s=12, c=[style.BLUE if row["passed"] else style.RED for row in graded], linewidths=0)
    panel.axvline(1, color="black", linewidth=0.8)
    panel.set(xscale="log", ylim=(len(suites) - 0.5, -0.5))
    panel.set_yticks(range(len(suites)), suites, fontsize=8)
    style.label(panel, f"Error over tolerance; anything under {_LEAST_SHARE:g} is drawn there", "")
    return figure
