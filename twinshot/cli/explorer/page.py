"""The explorer's page: the scenario with all methods, and the indirect solve laid open."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from html import escape
from typing import Any

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Button, Checkbox, Div, RadioButtonGroup, TabPanel, Tabs, TextInput

from formulations.methods import DIRECT_METHODS, Method
from ocp.errors import TwinshotError
from twinshot.cli.explorer.charts import ITERATE, Histories, Residuals
from twinshot.cli.explorer.session import Session
from twinshot.cli.options import key_of, metavar_of
from twinshot.cli.solution_output import comparison_blocks, solution_blocks
from validation.plots import style
from validation.report import STYLE, block_html

_SIDE = 270
_UNITS = {"thrust": " (N)", "area": " (m²)", "sail_area": " (m²)", "end": " (circular or radius)", "cd": ""}
_UNITS |= {"days": " (empty: least time)", "raan_turns": " (empty: the cheaper way round)"}
_UNITS |= {"model": " (edelbaum or gauss)", "eclipse": " (true or false)", "epoch": " (UTC)"}
_UNITS |= {"rendezvous": " (true or false)", "phase_turns": " (empty: the cheapest)"}
_UNITS |= dict.fromkeys(("from_", "to"), " (km,deg,deg or a,e,i,node,perigee)")


def _text(name: str) -> Div:
    return Div(disable_math=True, css_classes=[name], stylesheets=[STYLE])


class Page:
    def __init__(self, document: Document, session: Session) -> None:
        self.document, self.session = document, session
        self._is_filling = False
        self.message, self.summary, self.state = _text("message"), _text("summary"), _text("state")
        self.methods, self.shots, self.residuals = Histories(), Histories(), Residuals()
        options = type(session.options)
        self.fields = {
            name: self._input(
                key_of(name), key_of(name) + _UNITS.get(name, f" ({metavar_of(options, name).lower()})"), self._solve
            )
            for name in options.editable
        }
        self.costates, self.times = column(), column()
        self.final_time = RadioButtonGroup(labels=["Fixed final time", "Free final time"], active=0, width=_SIDE)
        self.final_time.on_change(
            "active", self._on_change(lambda: session.choose_final_time(self.final_time.active == 1))
        )
        self.relaxation = TextInput(title="Relaxation", value="0.5", width=130, css_classes=["relaxation"])
        self.adaptive = Checkbox(label="Adaptive", active=True, align="end", margin=(0, 0, 12, 8))
        seeds = [self._button("Seed from arc-impulse", lambda: session.seed(from_direct=False))] * (
            session.options.has_least_time
        )
        controls = column(
            *seeds,
            self._button("Seed from the direct solve", lambda: session.seed(from_direct=True)),
            self.final_time,
            row(self.relaxation, self.adaptive),
            self._button(
                "One Newton step", lambda: session.step(None if self.adaptive.active else self.relaxation.value)
            ),
            self._button("Run to convergence", session.converge),
            self.costates,
            self.times,
        )
        shooting = column(row(self.residuals.layout, self.state), self.shots.layout)
        tabs = [
            TabPanel(
                title="Methods", child=row(column(*self.fields.values()), column(self.summary, self.methods.layout))
            ),
            TabPanel(title="Indirect solve", child=row(controls, shooting)),
        ]
        save = self._button("Save scenario and solution", session.save)
        document.title = "Twinshot"
        document.add_root(column(row(save, self.message), Tabs(tabs=tabs)))
        self._redraw()
        self._tell(session.check.verdict, style.BLUE)

    def _input(self, name: str, title: str, action: Callable[[], str]) -> TextInput:
        field = TextInput(title=title, width=_SIDE, css_classes=[f"field-{name}"])
        field.on_change("value", self._on_change(action))
        return field

    def _button(self, label: str, action: Callable[[], str]) -> Button:
        button = Button(label=label, width=_SIDE)
        button.on_click(lambda: self._start(action))
        return button

    def _on_change(self, action: Callable[[], str]) -> Callable[[str, Any, Any], None]:
        return lambda attr, old, new: None if self._is_filling else self._start(action)

    def _solve(self) -> str:
        return self.session.solve({name: field.value for name, field in self.fields.items()})

    def _edit(self) -> str:
        return self.session.edit(*([field.value for field in group.children] for group in (self.costates, self.times)))

    def _start(self, action: Callable[[], str]) -> None:
        """The work waits a tick, so that the page can first say that it has begun."""

        def finish() -> None:
            try:
                outcome = action()
            except TwinshotError as error:
                self._fill(self.final_time, active=int(self.session.has_free_time))
                self._tell(f"{error} The last good result is still shown.", style.RED)
            else:
                self._redraw()
                self._tell(outcome, style.BLUE)

        self._tell("Working…", style.GREY)
        self.document.add_next_tick_callback(finish)

    def _tell(self, text: str, colour: str) -> None:
        self.message.text = f'<p style="color: {colour}; max-width: 1100px"><b>{escape(text)}</b></p>'

    def _fill(self, widget: Any, **values: Any) -> None:
        self._is_filling = True
        widget.update(**values)
        self._is_filling = False

    def _fill_group(self, group: Any, names: Sequence[str], titles: Sequence[str], values: Sequence[float]) -> None:
        if [field.title for field in group.children] != list(titles):
            group.children = [self._input(name, title, self._edit) for name, title in zip(names, titles, strict=True)]
        for field, value in zip(group.children, values, strict=True):
            self._fill(field, value=f"{value:.13g}")

    def _redraw(self) -> None:
        session, check, shot = self.session, self.session.check, self.session.shot
        for name, field in self.fields.items():
            value = getattr(session.options, name)
            self._fill(
                field,
                value=""
                if value is None
                else str(value).removesuffix(".0").replace("True", "true").replace("False", "false"),
            )
        self._fill(self.final_time, active=int(session.has_free_time))
        self.methods.show({method: check.solutions[method] for method in check.methods if method in check.solutions})
        table, *rest = comparison_blocks(check)
        lines = [table, *(block for block in rest if isinstance(block, str)), check.verdict]
        self.summary.text = "".join(map(block_html, lines)) + self.methods.key()
        for part in (self.costates, self.times, self.shots.layout, self.residuals.layout):
            part.visible = shot is not None
        if shot is None:
            self.state.text = block_html(session.no_shot)
            return
        iterate, names = session.iterate(), check.best.statement.model.state_names
        self._fill_group(self.costates, names, [f"Initial costate of {name}" for name in names], shot.costates)
        unit, switches = session.kind.presenter.time_label.removeprefix("Time"), range(1, len(shot.times))
        titles = [*(f"Switch {k}{unit}" for k in switches), f"Final time{unit}"]
        self._fill_group(self.times, [*(f"switch-{k}" for k in switches), "final-time"], titles, shot.times)
        direct = [method for method in reversed(DIRECT_METHODS) if method in check.solutions][:1]
        self.shots.show({method: check.solutions[method] for method in direct} | {ITERATE: iterate})
        self.residuals.show(shot.residuals)
        figures = f"Largest residual {shot.miss:.2e}; ΔV {iterate.delta_v_km_s:.7g} km/s; started from {iterate.seed}"
        arcs = solution_blocks({Method.INDIRECT: iterate}, iterate)[1]
        self.state.text = block_html(figures) + block_html(arcs) + self.shots.key()
