"""Open a transfer or a lowering in the browser: edit it, and step through the indirect solve."""

import contextlib
import sys
from importlib.util import find_spec
from pathlib import Path

from ocp.errors import InputError, missing_extra
from twinshot.cli import progress, terminal
from twinshot.cli.lower import LoweringOptions
from twinshot.cli.options import option
from twinshot.cli.transfer_options import TransferOptions

_DEFAULT = {"from_": "400,51,0", "to": "1100,51,10", "mass": 15, "thrust": 0.01, "isp": 2500}


class ExploreCommand(TransferOptions, LoweringOptions):  # type: ignore[misc]
    example = "twinshot explore examples/explore.toml --port 5006"

    port: int = option("The port on 127.0.0.1; 0 takes any that is free.", "N", 5006, ge=0, le=65535)
    out: Path | None = option("Folder that the page saves into; by default run.", "PATH", panel="Output")

    def scenario(self) -> TransferOptions | LoweringOptions:
        values = {name: getattr(self, name) for name in self.model_fields_set - {"port", "out", "json_"}}
        kind = LoweringOptions if {"from_altitude", "to_altitude"} & values.keys() else TransferOptions
        if foreign := values.keys() - kind.model_fields.keys():
            other = "transfer" if kind is LoweringOptions else "lowering"
            raise InputError(
                f"{self.spelling(min(foreign))} belongs to a {other}. Give a transfer or a lowering, not both."
            )
        if self.catalog is not None or self.paths:  # the page edits orbits, so objects are looked up once, here
            values = {name: value for name, value in values.items() if name not in ("catalog", "epoch")}
            values |= self.flags_for(TransferOptions.problem(self))
        if Path(self.atmosphere).is_file():  # a saved scenario lies in another folder
            values["atmosphere"] = str(Path(self.atmosphere).resolve())
        if self.space_weather is not None:
            values["space_weather"] = str(self.space_weather.resolve())
        return kind.gather([], values or _DEFAULT)


def run(options: ExploreCommand) -> int:
    scenario = options.scenario()
    if find_spec("bokeh") is None:
        raise missing_extra("The explorer", "explore")

    from twinshot.cli.explorer.server import serve
    from twinshot.cli.explorer.session import Session

    def announce(url: str) -> None:
        progress.finish()
        terminal.say(f"The explorer is at {url} and Ctrl-C stops it.")
        if options.json_:
            terminal.print_json({"url": url})
            sys.stdout.flush()

    session = Session(scenario, options.out or Path("run"))
    with contextlib.suppress(KeyboardInterrupt):
        serve(session, options.port, announce)
    return 0
