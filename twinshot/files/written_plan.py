"""A plan read back from its folder, so that the very files that were written are checked."""

import io
import os
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ocp.astro.orbits.ephemeris import Ephemeris
from ocp.errors import InputError
from twinshot.files.catalog.entries import MOST_MEGABYTES
from twinshot.files.ephemeris.reading import read_ephemeris
from twinshot.files.text import read_text


class WrittenPlan(NamedTuple):
    burns: pd.DataFrame
    steering: pd.DataFrame
    ephemeris: Ephemeris


def read_written_plan(folder: str | os.PathLike[str]) -> WrittenPlan:
    """From burns.csv, steering.csv and flight.oem."""
    burns, steering = (_table(Path(folder, name)) for name in ("burns.csv", "steering.csv"))
    return WrittenPlan(burns, steering, read_ephemeris(Path(folder, "flight.oem")))


def _table(path: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(io.StringIO(read_text(path, MOST_MEGABYTES)))
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        raise InputError(f"{path} is empty or damaged. Write the plan again.") from None
