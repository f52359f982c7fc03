"""A vector's arguments, divided among its components. The solvers see only scalars."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import InputError, checked_number
from ocp.statement import Array, component_names


def names_of(name: str, size: int | None) -> list[str]:
    if size is None:
        return [name]
    if isinstance(size, bool) or not isinstance(size, Integral) or size < 1:
        raise InputError(f"The size of {name!r} must be a whole number of at least 1; got {size!r}.")
    return component_names(name, size)


def listed(value: Any) -> list[Any] | None:
    """The entries of a sequence or an array, or the rows of a matrix; None for anything else."""
    if isinstance(value, ca.DM) or (hasattr(value, "__array__") and not isinstance(value, ca.SX | ca.MX)):
        value = np.squeeze(value.full() if isinstance(value, ca.DM) else np.asarray(value)).tolist()
    return list(value) if isinstance(value, list | tuple | range) else None


def divided(what: str, value: Any, size: int | None, advice: str = "") -> list[Any]:
    """An entry for each component, from one for all or one for each."""
    if (given := listed(value)) is None:
        return [value] * (size or 1)
    if size is None:
        raise InputError(f"{what} must be a number; got {len(given)} entries. For a vector, add size={len(given)}.")
    if len(given) != size:
        raise InputError(
            f"{what} has {len(given)} entries, but size={size}. Give one number, or one for each component.{advice}"
        )
    return given


def divided_guess(name: str, guess: Any, size: int | None, start_time: float) -> list[Any]:
    """A guess for each component. The solvers call a function with the time since the start."""
    if size is None or (given := listed(guess)) is None:
        if size and callable(guess):
            return [partial(_component, _shifted(guess, start_time), size, index) for index in range(size)]
        return [_shifted(guess, start_time)] * (size or 1)
    rows = [listed(each) for each in given]
    if rows and all(row is not None and len(row) == size for row in rows):
        return [list(column) for column in zip(*rows, strict=True)]
    advice = f" For a history, give rows of {size}."
    return [_shifted(each, start_time) for each in divided(f"The guess for {name!r}", given, size, advice)]


def _shifted(guess: Any, start_time: float) -> Any:
    return (lambda elapsed: guess(start_time + elapsed)) if start_time and callable(guess) else guess


def _component(guess: Callable[[float], Any], size: int, index: int, time: float) -> float:
    values = np.array(guess(time), float).ravel()
    if len(values) not in (1, size):
        raise ValueError(f"its vector's function must return {size} values, and returns {len(values)}")
    return values[index % len(values)]


def array_of(name: str, value: Any) -> Array:
    """A parameter's value as a matrix of finite numbers, in which a vector is a column."""
    what, value = f"Parameter {name!r}", value.toarray() if hasattr(value, "toarray") else value
    if listed(value) is None:
        return np.array([[checked_number(what, value)]])
    try:
        values = np.asarray(value)
    except ValueError:
        raise InputError(f"The rows of the parameter {name!r} differ in length. Give them all the same.") from None
    if values.dtype.kind not in "iuf" or values.ndim > 2 or not values.size or not np.isfinite(values).all():
        raise InputError(f"{what} must be a finite number, or a vector or a matrix of them; got {value!r}.")
    return values.astype(float).reshape(len(values), -1)
