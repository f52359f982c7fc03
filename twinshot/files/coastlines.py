"""Lines for a map, from GeoJSON."""

import json
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.statement import Array
from twinshot.files.text import read_text


def read_coastlines(path: str | os.PathLike[str]) -> list[Array]:
    """Every line and every polygon's outline, as rows of longitude and latitude."""
    text = read_text(path, most_megabytes=50)
    try:
        lines = [np.array([point[:2] for point in line], dtype=float) for line in _lines(json.loads(text))]
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} is not GeoJSON, or is cut off ({error}).") from None
    if not lines or not all(line.shape[1:] == (2,) and (np.abs(line) < (361, 91)).all() for line in lines):
        raise InputError(f"{path} holds no lines in degrees of longitude and latitude. Give GeoJSON in WGS 84.")
    return lines


def _lines(node: Any) -> Iterator[list[Any]]:
    if isinstance(node, dict):
        if node.get("type") not in ("Point", "MultiPoint"):
            for key in ("features", "geometry", "geometries", "coordinates"):
                yield from _lines(node.get(key))
    elif isinstance(node, list) and node:
        if isinstance(node[0], list) and node[0] and isinstance(node[0][0], int | float):
            yield node
        else:
            for child in node:
                yield from _lines(child)
