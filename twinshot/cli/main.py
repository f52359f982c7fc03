"""The `twinshot` command.

The module of a command such as `solve` declares its options as `SolveCommand`, and a function `run`. It imports the
solvers only in `run`.
"""

import atexit
import gc
import inspect
import logging
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from ocp.errors import InputError, SolveError
from twinshot import __version__
from twinshot.cli import progress, terminal
from twinshot.cli.options import Options, Positional, key_of

COMMANDS = (
    "compare",
    "solve",
    "plan",
    "sweep",
    "validate",
    "catalog",
    "matrix",
    "tour",
    "propagate",
    "replay",
    "lower",
    "impulsive",
    "flyby",
    "explore",
)
_INTERRUPTED = {"status": "interrupted", "error": "Interrupted."}


def options_of(command: str) -> type[Options]:
    return getattr(import_module(f"twinshot.cli.{command}"), f"{command.title()}Command")


def _command(command_name: str, options: type[Options], run: Callable[[Any], int]) -> Callable[..., None]:
    """A function whose signature tells Typer the flags.

    Values stay text, so that a scenario's are checked the same way.
    """

    def command(arguments: list[str] | None, **flags: Any) -> None:
        given = options.gather(arguments or [], flags)
        given.check_out()
        with progress.shown(command_name):
            status = run(given)
        raise typer.Exit(status)

    def parameter(name: str, kind: Any, info: Any) -> inspect.Parameter:
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, info]
        )

    metavar, meaning = "[SCENARIO.toml]", "A TOML file whose keys are these flags' names. Flags win."
    parameters = []
    for name, field in sorted(options.model_fields.items(), key=lambda item: item[0] in Options.model_fields):
        extra: Any = field.json_schema_extra
        if any(isinstance(mark, Positional) for mark in field.metadata):
            metavar, meaning = f"[{extra['metavar']} | SCENARIO.toml]", f"{field.description} Or a{meaning[1:]}"
            continue
        is_switch = field.annotation is bool
        default = "" if field.default is None or is_switch else f" Default: {str(field.default).removesuffix('.0')}."
        info = typer.Option(
            f"--{key_of(name)}",
            help=f"{field.description}{default}",
            metavar=extra["metavar"] or " ",
            rich_help_panel=extra["panel"],
            show_default=False,
        )
        parameters.append(parameter(name, bool if is_switch else str, info))
    arguments = parameter("arguments", list[str], typer.Argument(help=meaning, metavar=metavar, show_default=False))
    command.__signature__ = inspect.Signature([arguments, *parameters])  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in (arguments, *parameters)}
    return command


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"twinshot {__version__}")
        raise typer.Exit


def build_app(commands: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown"
    )

    @app.callback()
    def twinshot(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
        ] = False,
    ) -> None:
        """Optimal transfers, solved by a direct and an indirect method and cross-checked.

        Exit status: 0 done, 1 no solution or the methods disagree, 2 bad input.
        """

    for name in commands:
        module, options = import_module(f"twinshot.cli.{name}"), options_of(name)
        command = _command(name, options, module.run)
        app.command(name, help=module.__doc__, epilog=f"Example: `{options.example}`")(command)
    return app


def _is_interrupt(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, KeyboardInterrupt) or _is_interrupt(error.__context__))


def main(arguments: list[str] | None = None) -> int:
    if arguments is None:  # as a command, where collecting among the libraries' objects only costs time
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        arguments = sys.argv[1:]
    # The matrices here are tiny, so a BLAS library's threads only cost start-up time and fight with ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    terminal.start()
    logging.getLogger("twinshot").handlers = [terminal.WarningHandler()]
    failure: dict[str, Any] = {"status": "invalid", "error": "The command line is not valid; see standard error."}
    try:
        named = [name for name in arguments[:1] if name in COMMANDS]  # the others need not be loaded
        build_app(named or COMMANDS)(arguments, prog_name="twinshot")
    except SystemExit as stop:
        status = int(stop.code or 0)
        if status == 130:
            failure = _INTERRUPTED
    except SystemError as error:  # how CasADi passes on a Ctrl-C that reaches it in mid-call
        if not _is_interrupt(error):
            raise
        status, failure = 130, _INTERRUPTED
    except InputError as error:
        status, failure = 2, {"status": "invalid", "error": str(error)}
        terminal.say(f"Error: {error}")
    except SolveError as error:
        from twinshot.files.solutions import result_of

        status, failure = 1, result_of(error)
        terminal.say(f"No solution: {error}")
    if status and "--json" in arguments and not terminal.has_printed_json():
        terminal.print_json(failure)
    return status
