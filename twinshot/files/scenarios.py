"""Scenario files: a command's flags as TOML."""

import tomllib
from pathlib import Path
from typing import Any

from ocp.errors import InputError
from twinshot.files.text import read_text


def read_scenario(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, most_megabytes=1))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Write lines such as mass = 150.") from None
