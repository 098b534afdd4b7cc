"""Packing many numbers into one field, which takes a quarter of the room of a row for each."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PER_UNIT = 1e6  # microvolts and microkelvins, so that decimal readings come back exactly
_MISSING = -(2**31)
_ARRAY = "$array"  # the key of an array's place and shape in a state's JSON


def pack_readings(rows: Sequence[Sequence[float]] | NDArray[np.float64]) -> list[bytes]:
    """Gives a field for each row of voltages and temperatures. Beyond 2147 they are missing."""
    scaled = np.rint(np.asarray(rows, dtype=np.float64) * _PER_UNIT)
    fits = np.abs(scaled) < 2**31 - 1
    return _split(np.where(fits, scaled, _MISSING).astype("<i4"))


def unpack_readings(fields: Sequence[bytes]) -> NDArray[np.float64]:
    """Gives a row for each field and a column for each reading. NaN is a missing one."""
    packed = _join(fields, "<i4")
    return np.where(packed == _MISSING, np.nan, packed / _PER_UNIT)


def pack_measurements(rows: NDArray[np.float64]) -> list[bytes]:
    """Gives a field for each row. No digit is lost, since a measurement may be of any size."""
    return _split(rows.astype("<f8", copy=False))


def unpack_measurements(fields: Sequence[bytes]) -> NDArray[np.float64]:
    """Gives a row for each field and a column for each measurement."""
    return _join(fields, "<f8")


def pack_outputs(rows: NDArray[np.float64]) -> list[bytes]:
    """Gives a field for each row of estimates or extremes, as 32-bit floats."""
    with np.errstate(over="ignore"):
        return _split(rows.astype("<f4"))


def unpack_outputs(fields: Sequence[bytes]) -> NDArray[np.float32]:
    """Gives a row for each field that `pack_outputs` made."""
    return _join(fields, "<f4")


def pack_state(state: Any) -> tuple[str, bytes]:
    """Gives a state as JSON, and the bytes of its arrays of floats.

    In the JSON, each such array is only a place in those bytes and a shape.
    """
    numbers = bytearray()

    def outline(array: Any) -> Any:
        if array.ndim == 0 or array.dtype != np.float64:
            return array.tolist()
        start = len(numbers)
        numbers.extend(array.astype("<f8", copy=False).tobytes())
        return {_ARRAY: [start, *array.shape]}

    return json.dumps(state, default=outline), bytes(numbers)


def unpack_state(outline: str, numbers: bytes) -> Any:
    """Gives back the state that `pack_state` took, with lists in place of arrays."""

    def filled(entry: dict[str, Any]) -> Any:
        if _ARRAY not in entry:
            return entry
        start, *shape = entry[_ARRAY]
        array = np.frombuffer(numbers, "<f8", count=math.prod(shape), offset=start)
        return array.reshape(shape).tolist()

    return json.loads(outline, object_hook=filled)


def _split(rows: NDArray[Any]) -> list[bytes]:
    return [row.tobytes() for row in rows]


def _join(fields: Sequence[bytes], kind: str) -> NDArray[Any]:
    columns = len(fields[0]) // np.dtype(kind).itemsize
    return np.frombuffer(b"".join(fields), kind).reshape(len(fields), columns)
