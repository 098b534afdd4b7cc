"""Many readings in one field: a quarter of the size of a row for each."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PER_UNIT = 1e6  # microvolts and microkelvins, so that decimal readings come back exactly
_MISSING = -(2**31)
_ARRAY = "$array"


def pack_readings(rows: Sequence[Sequence[float]] | NDArray[np.float64]) -> list[bytes]:
    scaled = np.rint(np.asarray(rows, dtype=np.float64) * _PER_UNIT)
    return _split(np.where(np.abs(scaled) < 2**31 - 1, scaled, _MISSING).astype("<i4"))


def unpack_readings(fields: Sequence[bytes]) -> NDArray[np.float64]:
    packed = _join(fields, "<i4")
    return np.where(packed == _MISSING, np.nan, packed / _PER_UNIT)


def pack_measurements(rows: NDArray[np.float64]) -> list[bytes]:
    """Gives a field for each row. No digit is lost, since a measurement may be of any size."""
    return _split(rows.astype("<f8", copy=False))


def unpack_measurements(fields: Sequence[bytes]) -> NDArray[np.float64]:
    """Gives a row for each field and a column for each measurement."""
    return _join(fields, "<f8")


def pack_outputs(rows: NDArray[np.float64]) -> list[bytes]:
    with np.errstate(over="ignore"):
        return _split(rows.astype("<f4"))


def unpack_outputs(fields: Sequence[bytes]) -> NDArray[np.float32]:
    return _join(fields, "<f4")


def pack_state(state: Any) -> tuple[str, bytes]:
    """JSON in which each array of floats is only a place and a shape, and those arrays' bytes."""
    numbers = bytearray()

    def outline(array: Any) -> Any:
        if not (array.ndim and array.dtype == np.float64):
            return array.tolist()
        start = len(numbers)
        numbers.extend(array.astype("<f8", copy=False).tobytes())
        return {_ARRAY: [start, *array.shape]}

    return json.dumps(state, default=outline), bytes(numbers)


def unpack_state(outline: str, numbers: bytes) -> Any:
    """Arrays come back as lists."""

    def filled(entry: dict[str, Any]) -> Any:
        if _ARRAY not in entry:
            return entry
        start, *shape = entry[_ARRAY]
        return np.frombuffer(numbers, "<f8", math.prod(shape), start).reshape(shape).tolist()

    return json.loads(outline, object_hook=filled)


def _split(rows: NDArray[Any]) -> list[bytes]:
    return [row.tobytes() for row in rows]


def _join(fields: Sequence[bytes], kind: str) -> NDArray[Any]:
    columns = len(fields[0]) // np.dtype(kind).itemsize
    return np.frombuffer(b"".join(fields), kind).reshape(len(fields), columns)
