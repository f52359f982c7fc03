"""Named types for the records that compiled code works in.

A class lists its fields as a dataclass would. What is passed around is one element of a NumPy structured array, which
compiled code reads by attribute and Python by key.
"""

from typing import Annotated, Any, ClassVar, Self, get_args, get_origin, get_type_hints

import numpy as np


class Record:
    """A field is an int, a float, another record, or `Annotated[Array, shape]`, with a dtype if not of floats."""

    dtype: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        del hints["dtype"]
        cls.dtype = np.dtype([(name, *_layout(kind)) for name, kind in hints.items()], align=True)

    @classmethod
    def new(cls) -> Self:
        return np.zeros(1, cls.dtype)[0]

    # What a NumPy record can do, declared for the type checker.
    def __getitem__(self, field: str) -> Any: ...
    def __setitem__(self, field: str, value: Any) -> None: ...


def _layout(kind: Any) -> tuple[Any, ...]:
    if get_origin(kind) is Annotated:
        _, shape, *element = get_args(kind)
        return *(element or ["f8"]), shape
    return ({int: "i8", float: "f8"}.get(kind) or kind.dtype,)
