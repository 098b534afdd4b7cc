"""Battery Data Format CSV."""

import gzip
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, cast

import numpy as np
import polars as pl

from db import labels
from db.files.output import replacing
from db.files.recording import Recording, recording_from
from profiles.errors import InputError
from profiles.quantities import Kind, unit_scale
from profiles.table_file import Heading, TableFile
from profiles.text import MEGABYTE, read_text

MAX_RECORDING_BYTES = 1000 * MEGABYTE
_REQUIRED = (labels.TIME, labels.CURRENT, labels.VOLTAGE)
_COLUMNS: dict[str, tuple[str, Kind | None]] = {
    "test time": (labels.TIME, Kind.TIME),
    "unix time": (labels.UNIX_TIME, Kind.TIME),
    "current": (labels.CURRENT, Kind.CURRENT),
    "voltage": (labels.VOLTAGE, Kind.VOLTAGE),
    "net capacity": (labels.NET_CHARGE, Kind.CHARGE),
    "surface temperature": (labels.SURFACE, Kind.TEMPERATURE),
    "ambient temperature": (labels.AMBIENT, Kind.TEMPERATURE),
    "cycle count": (labels.CYCLE, None),
    "step count": (labels.STEP, None),
    "true soc": (labels.TRUE_SOC, None),
    "after gap": (labels.AFTER_GAP, None),
}
_STAND_INS_FOR_STEP = ("step id", "step index")
_CELL = re.compile(r"cell (\d{1,4}) voltage")
_PROBE = re.compile(r"probe (\d{1,4}) temperature|(?:surface )?temperature t(\d)")


def read_bdf(path: Path) -> Recording:
    wanted = ", ".join(f"'{label}'" for label in _REQUIRED)
    table = TableFile(read_text(path, MAX_RECORDING_BYTES), _is_header, wanted)
    columns = {}
    for index, heading in enumerate(table.headings):
        if not (known := _recognise(heading.name)):
            continue
        label, kind = known
        scale = unit_scale(heading.unit, kind) if kind else 1.0
        if scale is None or label in columns:
            problem = "appears twice. Remove one." if scale else f"needs a unit, as in '{label}'."
            raise InputError(f"'{table.labels[index]}' {problem}", table.header_place)
        columns[label] = table.numbers(index) * scale
    for index, heading in enumerate(table.headings):
        if heading.name in _STAND_INS_FOR_STEP and labels.STEP not in columns:
            columns[labels.STEP] = table.numbers(index)
    if len(untimed := np.flatnonzero(np.isnan(columns[labels.TIME]))):
        raise InputError("the row has no time. Mend or remove it.", table.place(untimed[0]))
    return recording_from(path.name, columns)


def write_bdf(frames: Iterable[pl.DataFrame], path: Path) -> int:
    """Writes the frames as one table, through gzip if the name says so. Returns its rows."""
    rows = 0
    with replacing(path) as raw:
        compress = path.suffix.lower() == ".gz"
        file = cast(IO[bytes], gzip.GzipFile(fileobj=raw, mode="wb")) if compress else raw
        for frame in frames:
            file.write(frame.write_csv(include_header=not rows).encode())
            rows += frame.height
        if compress:
            file.close()
    return rows


def _is_header(headings: Sequence[Heading]) -> bool:
    return {"test time", "current", "voltage"} <= {heading.name for heading in headings}


def _recognise(name: str) -> tuple[str, Kind | None] | None:
    if match := _CELL.fullmatch(name):
        return labels.cell_voltage(int(match[1])), Kind.VOLTAGE
    if match := _PROBE.fullmatch(name):
        return labels.probe(int(match[1] or match[2])), Kind.TEMPERATURE
    return _COLUMNS.get(name)
