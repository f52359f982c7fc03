"""The one plot style, and the one way a figure is saved."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ocp.errors import InputError
from ocp.files import write_atomically

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#555555",
)
PALETTE = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, GREY)
THRUST_SHADE: dict[str, Any] = {"color": ORANGE, "alpha": 0.13, "linewidth": 0}
SAIL_SHADE: dict[str, Any] = {"color": SKY, "alpha": 0.7, "linewidth": 0, "ymax": 0.05}

# Exact methods coincide, so each line leaves the ones under it in view.
METHOD_STYLES: dict[str, dict[str, Any]] = {
    "arc-impulse": {"color": GREY, "linewidth": 1.0, "linestyle": "-."},
    "arc-impulse-mass": {"color": PURPLE, "linewidth": 1.0, "linestyle": "--"},
    "edelbaum": {"color": ORANGE, "linewidth": 1.3, "linestyle": (0, (5, 1.5))},
    "direct-shooting": {"color": GREEN, "linewidth": 4.5, "alpha": 0.35},
    "direct-collocation": {"color": RED, "linewidth": 2.6, "linestyle": (0, (1, 2))},
    "indirect": {"color": BLUE, "linewidth": 1.3},
}

PANEL_INCHES = (5.2, 3.1)


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows the figure even though pyplot has never heard of it."""
        return rendered(self, "png")


def new_figure(
    title: str, count: int, columns: int = 2, size: tuple[float, float] = PANEL_INCHES
) -> tuple[Figure, list[Axes]]:
    """`count` panels under a title, with room for a legend. Margins are fixed: automatic layout doubles the time."""
    columns = min(columns, count)
    rows = -(-count // columns)
    width, height = size[0] * columns, size[1] * rows + 1.0
    figure = _Figure(figsize=(width, height))
    figure.suptitle(title, y=1 - 0.1 / height, fontsize=11, parse_math=False)
    grid = figure.add_gridspec(
        rows,
        columns,
        left=1.15 / width,
        right=1 - 0.25 / width,
        top=1 - 1.0 / height,
        bottom=0.55 / height,
        wspace=0.25,
        hspace=0.3,
    )
    panels = [figure.add_subplot(grid[index]) for index in range(count)]
    for panel in panels:
        panel.grid(color="0.9", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
        panel.ticklabel_format(useOffset=False)
        panel.locator_params(nbins=6)
    return figure, panels


def label(panel: Axes, x: str, y: str) -> None:
    panel.set_xlabel(x, parse_math=False)
    panel.set_ylabel(y, parse_math=False)


def in_three_dimensions(panel: Axes) -> Any:
    """A panel for curves in space, in the place of a flat one."""
    figure, place = panel.figure, panel.get_subplotspec()
    panel.remove()
    return figure.add_subplot(place, projection="3d")


def label_space(panel: Any, unit: str, normals: Any) -> None:
    """Call last: it gives all three axes one scale, about what has been drawn, and shows no plane edge on."""
    azimuths, elevation = np.radians(np.arange(15, 360, 30)), np.radians(32)
    eyes = np.column_stack([np.cos(azimuths), np.sin(azimuths), np.full(len(azimuths), np.tan(elevation))])
    facing = np.abs(eyes @ np.transpose(normals)) / np.linalg.norm(normals, axis=1)
    panel.view_init(np.degrees(elevation), np.degrees(azimuths[facing.min(axis=1).argmax()]))
    limits = np.array([panel.get_xlim(), panel.get_ylim(), panel.get_zlim()])
    for name, middle in zip("xyz", limits.mean(axis=1), strict=True):
        getattr(panel, f"set_{name}lim")(middle + np.ptp(limits, axis=1).max() * np.array([-0.45, 0.45]))
        getattr(panel, f"set_{name}label")(f"{name} ({unit})", fontsize=8, labelpad=-3)
    panel.set_box_aspect((1, 1, 1), zoom=1.08)
    panel.tick_params(labelsize=7, pad=-1)
    panel.locator_params(nbins=5)


def broken_at_wraps(values: Any, name: str) -> Any:
    """With a gap wherever an angle in degrees wraps round, so that no line is drawn across the panel."""
    values = np.array(values, dtype=float)
    if name.endswith("_deg"):
        values[1:][np.abs(np.diff(values)) > 200] = np.nan
    return values


def hide_round_off(panel: Axes, least: float) -> None:
    """Keep the vertical range to at least ±`least` of the values' size, or of one if they are smaller."""
    low, high = panel.get_ylim()
    if high - low < 2 * (half := least * max(abs(low), abs(high), 1.0)):
        panel.set_ylim((low + high) / 2 - half, (low + high) / 2 + half)


def shared_legend(figure: Figure) -> None:
    """One entry for each label, in a row under the title."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= {text: handle for text, handle in zip(labels, handles, strict=True) if text not in entries}
    if entries:
        anchor = (0.5, 1 - 0.52 / figure.get_figheight())
        columns = min(len(entries), max(2, int(figure.get_figwidth() / 1.45)))
        legend = figure.legend(
            list(entries.values()),
            list(entries),
            loc="upper center",
            bbox_to_anchor=anchor,
            ncols=columns,
            frameon=False,
            fontsize=8.5,
            columnspacing=1.2,
        )
        for text in legend.get_texts():  # a label may be a name from a user's file
            text.set_parse_math(False)


def rendered(figure: Figure, kind: str) -> bytes:
    image = io.BytesIO()
    options: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    figure.savefig(image, format=kind, dpi=120, **options)
    return image.getvalue()


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"Cannot tell an image format from {path}. End the name in .png, .pdf or .svg.")
    write_atomically(path, rendered(figure, kind))


def saved(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    """The figure, also written to `path` if there is one."""
    if path is not None:
        save_figure(figure, path)
    return figure
