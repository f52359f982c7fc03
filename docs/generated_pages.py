"""A Sphinx extension that fills in the front page from the README, and the two reference pages from the code."""

import inspect
import json
import re
import sys
import tomllib
from collections.abc import Iterator
from enum import Enum
from functools import cached_property
from importlib import import_module
from itertools import groupby
from pathlib import Path
from textwrap import indent
from typing import Any, get_args

import typer.main
from sphinx.application import Sphinx

import twinshot

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
PACKAGES = SETTINGS["tool"]["importlinter"]["root_packages"]
# Each released name, with its released members. Other members are for the solvers' own use.
RELEASED = json.loads((ROOT / "tests" / "interface.json").read_text(encoding="utf-8"))["python"]


def front_page(text: str) -> str:
    """The README, with its links made relative to docs/, above the table of contents."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    return re.sub(r"\]\((?!#|\w+://)", "](../", readme).replace("](../docs/", "](") + "\n" + text


def python_page(text: str) -> str:
    exported = {f"twinshot.{name}": getattr(twinshot, name) for name in sorted(twinshot.__all__)}
    classes = {path: each for path, each in exported.items() if inspect.isclass(each)}
    errors = {path: each for path, each in classes.items() if issubclass(each, Exception)}
    results = sorted(_result_classes(list(exported.values())), key=lambda each: each.__name__)
    sections = {
        "Functions": {path: each for path, each in exported.items() if path not in classes},
        "Classes": {path: each for path, each in classes.items() if path not in errors},
        "Errors": errors,
        "Result classes": {f"{each.__module__}.{each.__qualname__}": each for each in results},
    }
    for title, objects in sections.items():
        text += f"\n## {title}\n"
        for path, each in objects.items():
            text += f"\n### `{each.__name__}`\n\n```{{eval-rst}}\n{_directive(path, each)}\n```\n"
    return text


def _directive(path: str, documented: Any) -> str:
    if not inspect.isclass(documented):
        return f".. autofunction:: {path}"
    if "\nParameters\n" not in (inspect.getdoc(documented) or ""):
        path += "()"  # hides a constructor that users do not call
    lines = [f".. auto{'exception' if issubclass(documented, Exception) else 'class'}:: {path}"]
    members = list(documented.__members__ if issubclass(documented, Enum) else _methods(documented))
    if members:
        lines += [f":members: {', '.join(members)}", ":undoc-members:"]
    if _is_ours(documented.__base__) and documented.__base__.__name__ in RELEASED:
        lines.append(":show-inheritance:")
    return "\n   ".join(lines)


def _methods(owner: type) -> dict[str, Any]:
    """A class's released methods and properties, as functions. Its docstring describes its fields."""
    found = {}
    for name in RELEASED.get(owner.__name__, ()):
        member = getattr(owner, name, None)
        if isinstance(member, property | cached_property):
            found[name] = member.fget if isinstance(member, property) else member.func
        elif inspect.isfunction(member) or inspect.ismethod(member):
            found[name] = member
    return found


def _is_ours(value: Any) -> bool:
    return inspect.isclass(value) and value.__module__.partition(".")[0] in PACKAGES


def _result_classes(exported: list[Any]) -> list[type]:
    """The classes that the exported names return, directly or through a result's released members."""
    reached = list(exported)
    for each in reached:  # the list grows as it is read
        for found in _returned_by(each):
            if found not in reached:
                reached.append(found)
    return reached[len(exported) :]


def _returned_by(documented: Any) -> Iterator[type]:
    is_class = inspect.isclass(documented)
    for function in _methods(documented).values() if is_class else [documented]:
        yield from _classes_in(inspect.get_annotations(function).get("return"), function.__module__)
    if is_class:
        for base in documented.__mro__:
            for name, annotation in inspect.get_annotations(base).items():
                if name in RELEASED.get(documented.__name__, ()):
                    yield from _classes_in(annotation, base.__module__)
        yield from (each for each in documented.__subclasses__() if each.__name__ in RELEASED)


def _classes_in(annotation: Any, module: str) -> Iterator[type]:
    if isinstance(annotation, str):
        for name in re.findall(r"\w+", annotation):
            if not isinstance(value := _look_up(name, module), str):
                yield from _classes_in(value, module)
    elif _is_ours(annotation):
        yield annotation
    else:
        for argument in get_args(annotation):
            yield from _classes_in(argument, module)


def _look_up(name: str, module: str) -> Any:
    """What a name means in a module. One that it imports only for type checking is sought in our other modules."""
    others = [each for each in list(sys.modules) if each.partition(".")[0] in PACKAGES]
    return next((vars(sys.modules[each])[name] for each in (module, *others) if name in vars(sys.modules[each])), None)


def commands_page(text: str) -> str:
    entry_point = import_module(SETTINGS["project"]["scripts"]["twinshot"].partition(":")[0])
    program: Any = typer.main.get_command(entry_point.build_app())
    for name, command in program.commands.items():
        usage = " ".join(each.metavar for each in command.params if each.param_type_name == "argument")
        text += (
            f"\n## `{name}`\n\n{inspect.cleandoc(command.help)}\n\n```text\ntwinshot {name} {usage} [FLAGS]\n```\n\n"
        )
        text += "".join(f"{each.help}\n\n" for each in command.params if each.param_type_name == "argument")
        text += f"{command.epilog}\n"
        flags = [each for each in command.params if each.param_type_name == "option"]
        panels = [each.rich_help_panel for each in flags]
        flags.sort(key=lambda flag: panels.index(flag.rich_help_panel))
        for panel, group in groupby(flags, lambda flag: flag.rich_help_panel):
            text += f"\n| {panel or 'Options'} | Meaning |\n|---|---|\n" + "".join(map(_flag_row, group))
    return text


def _flag_row(flag: Any) -> str:
    usage = f"{', '.join(flag.opts)} {flag.metavar or ''}".strip()
    cells = f"`{usage}`", re.sub(r"([*<\[])", r"\\\1", flag.help)
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n"


def _fill_in(app: Sphinx, page: str, source: list[str]) -> None:
    if generate := {"index": front_page, "python": python_page, "commands": commands_page}.get(page):
        source[0] = generate(source[0])


def _adapt_docstring(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Our docstrings leave types to the annotations. An empty type, a lone colon, stops Napoleon from finding one."""
    if what == "property" and lines:
        lines[0] = f": {lines[0]}"
    text = "\n".join([*lines, ""])
    text = re.sub(r"^(Returns\n-+\n)((?:.+\n)+)", _untyped_returns, text, flags=re.MULTILINE)
    text = re.sub(r"^(\w+(?:, \w+)+)\n((?:    .+\n)+)", _entry_for_each_name, text, flags=re.MULTILINE)
    text = re.sub(r"(`\w+`)s\b", r"\1\\ s", text)  # reStructuredText needs this in a plural such as `Arc`s
    lines[:] = text.split("\n")


def _untyped_returns(section: re.Match[str]) -> str:
    heading, body = section.groups()
    if only_entry := re.fullmatch(r"\w+\n((?:    .+\n)+)", body):
        return f"{heading}:\n{only_entry[1]}"
    return f"{heading}:\n{indent(body, '    ')}"


def _entry_for_each_name(entry: re.Match[str]) -> str:
    """Napoleon cannot read attributes that share an entry, as in "start, end"."""
    return "".join(f"{name}\n{entry[2]}" for name in entry[1].split(", "))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _fill_in)
    app.connect("autodoc-process-docstring", _adapt_docstring, priority=400)  # before Napoleon
