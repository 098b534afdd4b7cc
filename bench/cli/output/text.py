"""Plain text for terminals and pipes."""

import math
import re
import sys
import time
from collections.abc import Sequence
from typing import Any

from db.log.records import Run, Status
from profiles.parsing.text import legible

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Gives a user's text with nothing in it that a terminal would act on."""
    return _CONTROL_CHARACTERS.sub(" ", legible(text))


def without_nan(values: dict[str, Any]) -> dict[str, Any]:
    """Gives a copy with None for each NaN, which JSON cannot hold."""
    return {key: None if _is_nan(value) else value for key, value in values.items()}


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)


def clock(seconds: float) -> str:
    """Writes a duration as hours, minutes and seconds."""
    minutes, whole_seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{whole_seconds:02}"


def soc_text(soc: float, std: float) -> str:
    """Writes a state of charge, with its standard deviation if that is known."""
    if math.isnan(std):
        return f"SOC {soc:.1%}"
    return f"SOC {soc:.1%} +- {std:.1%}"


def local_time(unix_time: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(unix_time))


def warn_if_partial(run: Run) -> None:
    """Warns on standard error if the central database may lack some of a run."""
    if run.status in (Status.INCOMPLETE, Status.STALE):
        problem = f"Run {run.id} is {run.status}: {run.reason}."
        print(printable(f"{problem} Run 'cellbench sync' on {run.computer}."), file=sys.stderr)


def table(header: Sequence[str], rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> str:
    """Lines up rows under a header. The columns at the positions in `right` align to the right."""
    fields = [list(map(printable, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*fields, strict=True)]
    return "\n".join(_table_line(row, widths, right) for row in fields)


def _table_line(fields: list[str], widths: list[int], right: Sequence[int]) -> str:
    padded = []
    for column, (field, width) in enumerate(zip(fields, widths, strict=True)):
        padded.append(field.rjust(width) if column in right else field.ljust(width))
    return "  ".join(padded).rstrip()
