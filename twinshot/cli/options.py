"""Options, declared once as pydantic fields, from which both the flags and the scenario keys follow."""

from __future__ import annotations

import os
from dataclasses import dataclass
from datetime import date, time
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from ocp.errors import InputError, unknown_name
from twinshot.files.scenarios import read_scenario
from twinshot.files.writing import check_writable


@dataclass(frozen=True)
class Positional:
    """Marks the option that the command's arguments fill, when they are not a scenario."""

    many: bool = False


def option(description: str, metavar: str, default: Any = None, *, panel: str | None = None, **keywords: Any) -> Any:
    """`metavar` names the unit; a path marked FILE is looked for beside the scenario."""
    return Field(default, description=description, json_schema_extra={"metavar": metavar, "panel": panel}, **keywords)


def _as_text(value: Any) -> Any:
    """A scenario may give as a list, a number, a date or a time what a flag gives as text."""
    if isinstance(value, list):
        return ",".join(str(_as_text(item)) for item in value)
    if isinstance(value, date | time):
        return value.isoformat()
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


Text = Annotated[str, BeforeValidator(_as_text)]


def key_of(name: str) -> str:
    return name.rstrip("_").replace("_", "-")


class Options(BaseModel):
    """What every command takes."""

    model_config = ConfigDict(frozen=True, defer_build=True, str_strip_whitespace=True)
    example: ClassVar[str]
    out_files: ClassVar[tuple[str, ...]] = ()  # the endings with which --out names one file instead of a folder

    out: Path | None = option("Folder for files, plots and report.html.", "PATH", panel="Output")
    json_: bool = option("Print one JSON object instead of tables.", "", False, panel="Output")

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_boolean(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation is not bool:
            raise ValueError("true and false are not values here")
        return value

    @classmethod
    def gather(cls, arguments: list[str], flags: dict[str, Any]) -> Self:
        """Read the options from a scenario, then the other arguments, then the flags. A later value wins."""
        marks = {
            name: mark for name, f in cls.model_fields.items() for mark in f.metadata if isinstance(mark, Positional)
        }
        scenarios = [argument for argument in arguments if argument.lower().endswith(".toml") or not marks]
        others = [argument for argument in arguments if argument not in scenarios]
        if len(scenarios) > 1 or (len(others) > 1 and not any(mark.many for mark in marks.values())):
            raise InputError(f"Too many arguments: {' '.join(arguments)}. Write lists without spaces, as 400,51,0.")
        values = cls._read_scenario(Path(scenarios[0])) if scenarios else {}
        values |= {name: others if mark.many else others[0] for name, mark in marks.items() if others}
        values |= {name: value for name, value in flags.items() if value is not None}
        try:
            return cls(**values)
        except ValidationError as error:
            first = error.errors()[0]
            name = str(first["loc"][0])
            where = (
                f"--{key_of(name)}"
                if flags.get(name) is not None or not scenarios
                else f"{scenarios[0]}: {key_of(name)}"
            )
            problem = first["msg"].removeprefix("Value error, ").replace("Input should", "it must").split(", unable")[0]
            raise InputError(f"{where} is {values[name]!r}, but {problem}.") from None

    @classmethod
    def _read_scenario(cls, path: Path) -> dict[str, Any]:
        names = {key_of(name): name for name in cls.model_fields}
        values: dict[str, Any] = {}
        for key, value in read_scenario(path).items():
            name = names.get(key_of(key.strip().lower()))
            if name is None:
                raise InputError(f"{path}: {unknown_name('key', key, names)}")
            if name in values:
                raise InputError(f"{path} gives {key_of(name)} twice. Remove one.")
            if metavar_of(cls, name).endswith("FILE") and isinstance(value, str):
                beside = os.path.join(path.parent, value)
                is_surely_file = metavar_of(cls, name) == "FILE" and not os.path.exists(value)
                value = beside if os.path.isfile(beside) or is_surely_file else value
            values[name] = value
        return values

    @classmethod
    def spelling(cls, name: str) -> str:
        is_positional = any(isinstance(mark, Positional) for mark in cls.model_fields[name].metadata)
        return f"the {name} file" if is_positional else f"--{key_of(name)}"

    @property
    def is_out_one_file(self) -> bool:
        return self.out is not None and self.out.suffix.lower() in self.out_files

    def check_out(self) -> None:
        if self.out is not None:
            check_writable(self.out.parent if self.is_out_one_file else self.out)

    def require(self, *names: str) -> None:
        if missing := [self.spelling(name) for name in names if getattr(self, name) is None]:
            raise InputError(f"Missing {', '.join(missing)}. Give flags or a scenario file, as in: {self.example}")


def metavar_of(options: type[Options], name: str) -> str:
    extra: Any = options.model_fields[name].json_schema_extra
    return str(extra["metavar"])


def numbers_in(text: str, flag: str, form: str, counts: tuple[int, ...], typed: str = "") -> list[float]:
    """The comma-separated numbers in a flag's value. `typed` is that value, if `text` was made from it."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in counts:
        raise InputError(f"{flag} must be {form}; got {typed or text!r}.")
    return numbers
