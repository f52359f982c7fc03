"""JSON and CSV as Twinshot writes them."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ocp.errors import InputError
from ocp.files import write_atomically

FORMAT = 1


def _plain(value: Any) -> Any:
    """Python's own types, with None for a number that JSON cannot hold."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(document: Mapping[str, Any]) -> str:
    return json.dumps({"format": FORMAT} | _plain(document), indent=1, allow_nan=False) + "\n"


def write_json(path: str | os.PathLike[str], document: Mapping[str, Any]) -> None:
    write_atomically(path, json_text(document))


def csv_cell(value: Any) -> Any:
    if type(value) is float:  # by far the most common, and a matrix has millions
        return value if math.isfinite(value) else None
    value = _plain(value)
    # A spreadsheet would run text that starts like a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
    return text.getvalue()


def write_csv(path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    write_atomically(path, csv_text([header, *rows]))


def write_records(path: str | os.PathLike[str], records: Sequence[Mapping[str, Any]]) -> None:
    """A CSV file with a column for every key."""
    header = list(dict.fromkeys(key for record in records for key in record))
    write_csv(path, header, ([record.get(key) for key in header] for record in records))


def write_columns(path: str | os.PathLike[str], columns: Any) -> None:
    """A CSV file from a DataFrame, or from arrays by name."""
    write_csv(path, list(columns), zip(*(columns[name].tolist() for name in columns), strict=True))


def check_writable(folder: Path) -> None:
    """Fail before a long run instead of after it."""
    existing = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not existing.is_dir():
        raise InputError(f"Cannot write into {folder}: {existing} is a file. Choose a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {folder}: permission denied. Choose another folder.")
