"""The fingerprint of a matrix's inputs, by which an unfinished run is recognised."""

import hashlib
import json
from dataclasses import fields, is_dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np


class Fingerprints(NamedTuple):
    """One set of inputs, as this version and earlier ones know it."""

    current: str
    former: str | None  # from versions that give the same results
    spherical: str | None  # from versions before NRLMSIS took the geodetic altitude


def changed_fields(instance: Any) -> dict[str, Any]:
    """A dataclass's fields by name, without those that are at their default or that `==` ignores."""
    values = ((field, getattr(instance, field.name)) for field in fields(instance) if field.compare)
    return {field.name: value for field, value in values if value != field.default}


def fingerprint_of(**inputs: Any) -> str:
    """The SHA-256 of the inputs as JSON with sorted keys.

    A dataclass gives its `changed_fields`. A field that is added later therefore counts once it is set, and until then
    leaves every fingerprint as it was.
    """
    return hashlib.sha256(json.dumps(_plain(inputs), sort_keys=True).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        value = changed_fields(value)
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    return value if value is None or isinstance(value, str) else float(value)  # so that 150 and 150.0 are one
