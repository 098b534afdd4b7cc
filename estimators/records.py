"""Gives the state of a kernel named fields.

A class derived from `StateRecord` lists fields, and `new_records` makes a NumPy array with those
fields. Compiled code and Python both read and write them as attributes. The class itself is never
built: it describes the array's elements, to the reader and to mypy.

A saved state holds a record's numbers without their names. The order of the fields is therefore
part of the format of checkpoints, and must not change.
"""

import inspect
from collections.abc import MutableSequence
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from estimators.interface import Array


class StateRecord:
    """The base of a set of named fields. Each is a `float` or an `Annotated[Array, shape]`.

    Counts and flags are held as floats too.
    """

    DTYPE: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        fields: list[tuple[Any, ...]] = []
        for name, annotation in inspect.get_annotations(cls).items():
            if hasattr(np.void, name):
                raise TypeError(f"NumPy's own '{name}' hides that of {cls.__name__}. Rename it.")
            shape = () if annotation is float else annotation.__metadata__[0]
            fields.append((name, np.float64, shape))
        cls.DTYPE = np.dtype((np.record, np.dtype(fields, align=True)))


Records = MutableSequence
AnyRecord = TypeVar("AnyRecord", bound=StateRecord)


def new_records(kind: type[AnyRecord], count: int) -> Records[AnyRecord]:
    """Gives `count` records, with every field at zero."""
    return cast(Records[AnyRecord], np.zeros(count, kind.DTYPE))


def new_record_rows(kind: type[AnyRecord], rows: int, count: int) -> Records[Records[AnyRecord]]:
    """Gives `rows` rows of `count` records, with every field at zero."""
    return cast(Records[Records[AnyRecord]], np.zeros((rows, count), kind.DTYPE))


def numbers_of(records: Records[Any]) -> Array:
    """Gives the same memory as plain floats, with one more axis that runs through the fields."""
    array = np.asarray(records)
    return array.view(np.float64).reshape(*array.shape, -1)


def column_of(records: Records[Any], field: str) -> Array:
    """Gives one field of all the records, to read or to write. A loop over them is far slower."""
    return cast(Array, np.asarray(records)[field])
