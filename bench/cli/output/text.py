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
    """A user's text, with nothing in it that a terminal would act on."""
    return _CONTROL_CHARACTERS.sub(" ", legible(text))


def without_nan(values: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN."""
    return {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in values.items()}


def clock(seconds: float) -> str:
    minutes, whole_seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{whole_seconds:02}"


def soc_text(soc: float, std: float) -> str:
    return f"SOC {soc:.1%}" + ("" if math.isnan(std) else f" +- {std:.1%}")


def local_time(unix_time: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(unix_time))


def warn_if_partial(run: Run) -> None:
    if run.status in (Status.INCOMPLETE, Status.STALE):
        problem = f"Run {run.id} is {run.status}: {run.reason}."
        print(printable(f"{problem} Run 'cellbench sync' on {run.computer}."), file=sys.stderr)


def table(header: Sequence[str], rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> str:
    """Columns at the positions in `right` are aligned to the right."""
    lines = [[printable(field) for field in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            field.rjust(width) if index in right else field.ljust(width)
            for index, (field, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )
