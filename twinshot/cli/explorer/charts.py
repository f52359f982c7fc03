"""The explorer's plots, in the colours and lines of the static ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, GridBox, Range1d
from bokeh.plotting import figure

from ocp.solution import Solution
from validation.missions.registry import kind_of
from validation.plots import style
from validation.plots.overlay import history_of, is_comparable
from validation.protocols import Quantity

_DASHES = {"-.": "dashdot", "--": "dashed", "-": "solid"}
_COLUMNS = 3
_LEAST_BAR = 1e-13
ITERATE = "your values"
_LINES = style.METHOD_STYLES | {ITERATE: style.METHOD_STYLES["indirect"]}


def _panel(x_label: str, y_label: str, **options: Any) -> Any:
    tools = "pan,box_zoom,reset"
    panel = figure(width=380, height=235, x_axis_label=x_label, y_axis_label=y_label, tools=tools, **options)
    panel.toolbar.autohide, panel.toolbar.logo = True, None
    panel.axis.axis_label_text_font_style, panel.axis.axis_label_text_font_size = "normal", "11px"
    return panel


class Histories:
    """Named solutions overlaid. The plots stay, and only their data change, for as long as the quantities do."""

    def __init__(self) -> None:
        self.layout = GridBox()
        self._shape: object = None
        self._sources: dict[str, ColumnDataSource] = {}
        self._ranges: dict[Quantity, Range1d] = {}

    def show(self, solutions: Mapping[str, Solution]) -> None:
        *_, last = solutions.values()
        presenter = kind_of(last).presenter
        tables = {name: solution.columns() for name, solution in solutions.items()}
        quantities = [
            each for group in presenter.quantities(last).values() for each in group if each.column in last.columns()
        ]
        quantities.append(Quantity("hamiltonian", "Hamiltonian"))
        if self._shape != (shape := (list(solutions), quantities)):
            self._shape = shape
            self._build(list(solutions), quantities, presenter.time_label)
        for name, table in tables.items():
            columns = {
                each.column: history_of(table, each)
                if each.column in table and is_comparable(solutions[name], last, each)
                else np.nan * table["time"]
                for each in quantities
            }
            self._sources[name].data = columns | {"time": table["time"]}
        for quantity, limits in self._ranges.items():
            values = np.concatenate([source.data[quantity.column] for source in self._sources.values()])
            low, high = (np.nanmin(values), np.nanmax(values)) if np.isfinite(values).any() else (0.0, 1.0)
            least = 5e-3 if quantity.column.startswith(("costate_", "hamiltonian")) else 1e-6  # hides the mesh's ripple
            margin = max(0.06 * (high - low), least * max(abs(low), abs(high)), 1e-12)
            limits.update(start=low - margin, end=high + margin, reset_start=low - margin, reset_end=high + margin)

    def _build(self, names: Sequence[str], quantities: Sequence[Quantity], x_label: str) -> None:
        empty: dict[str, Any] = {column: [] for column in ("time", *(each.column for each in quantities))}
        self._sources = {name: ColumnDataSource(dict(empty), name=name) for name in names}
        self._ranges = {quantity: Range1d() for quantity in quantities}
        panels = []
        for index, (quantity, limits) in enumerate(self._ranges.items()):
            panel = _panel(x_label, quantity.label, y_range=limits)
            for name, source in self._sources.items():
                line = _LINES[name]
                look = {"line_dash": _DASHES.get(line.get("linestyle", "-"), "dotted"), "alpha": line.get("alpha", 1)}
                panel.line(
                    "time", quantity.column, source=source, color=line["color"], width=1.3 * line["linewidth"], **look
                )
            panels.append((panel, *divmod(index, _COLUMNS)))
        self.layout.children = panels

    def key(self) -> str:
        """The lines' names in their colours, as HTML."""
        return " &nbsp; ".join(f'<b style="color: {_LINES[name]["color"]}">━ {name}</b>' for name in self._sources)


class Residuals:
    def __init__(self) -> None:
        self._source = ColumnDataSource({"name": [], "size": []})
        self.layout = _panel("Scaled residual", "", y_range=[], x_axis_type="log", x_range=(_LEAST_BAR, 100))
        self.layout.update(width=520, toolbar_location=None)
        self.layout.hbar(y="name", left=_LEAST_BAR, right="size", height=0.6, source=self._source, color=style.RED)

    def show(self, residuals: Mapping[str, float]) -> None:
        self.layout.y_range.factors = list(residuals)[::-1]
        self.layout.height = 70 + 18 * len(residuals)
        self._source.data = {
            "name": list(residuals),
            "size": [max(abs(each), _LEAST_BAR) for each in residuals.values()],
        }
