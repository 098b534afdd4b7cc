"""Corrections to a meter's readings."""

import re
from datetime import date
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from profiles.errors import quoted
from profiles.parsing.quantities import Kind, parse_quantity
from profiles.parsing.sections import Fraction, KeyProblem, Section

# A meter that is further out needs repair, and a slip of the unit must not move a limit.
LARGEST_OFFSETS = {Kind.VOLTAGE: 0.1, Kind.CURRENT: 0.5, Kind.TEMPERATURE_STEP: 5.0}
# Limits see only the corrected voltage, and often no second meter checks it.
_LARGEST_SHIFT = 0.05  # V, at the voltage of a full cell
_FULL_CELL = 4.2  # V


def _date(value: Any) -> date:
    match = re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", str(value).strip())
    if not match:
        raise ValueError(f"{quoted(str(value))} is not year-month-day. Write it as 2026-03-31.")
    return date(*map(int, match.groups()))


class Calibration(Section):
    """The correction to one meter: the true value is `gain` times the reading, plus `offset`."""

    gain: Annotated[Fraction, Field(ge=0.9, le=1.1)] = 1.0
    offset: str = "0"
    date: Annotated[date, BeforeValidator(_date)]

    @model_validator(mode="after")
    def _has_an_offset(self) -> Self:
        try:
            parse_quantity(self.offset, *LARGEST_OFFSETS, bare=True)
        except ValueError as error:
            raise KeyProblem(str(error), "offset") from None
        return self

    @property
    def line(self) -> tuple[float, float]:
        """The gain, and the offset in V, A or K."""
        return self.gain, parse_quantity(self.offset, *LARGEST_OFFSETS, bare=True).value

    def require_fit_for(self, kind: Kind) -> None:
        """Raises ValueError if the offset is of another kind than the meter, or too large."""
        if abs(parse_quantity(self.offset, kind, bare=True).value) > LARGEST_OFFSETS[kind]:
            largest = f"{LARGEST_OFFSETS[kind]:g} {kind.value.split()[-1]}"
            raise ValueError(f"the offset is over {largest}. Check its unit, or the meter.")

    def require_no_hidden_overcharge(self) -> None:
        """Raises ValueError if it would move the reading of a full cell's voltage too far."""
        gain, offset = self.line
        shift = round(abs(gain - 1) * _FULL_CELL + abs(offset), 9)
        if shift > _LARGEST_SHIFT:
            raise ValueError(
                f"gain and offset come to {1000 * shift:.0f} mV at {_FULL_CELL} V, and over"
                f" {1000 * _LARGEST_SHIFT:.0f} mV could hide an overcharge. Check both."
            )
