"""Faults that a bench file sets for the simulators, so that a lab can rehearse them."""

import math
from enum import StrEnum
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from profiles.errors import quoted, suggest
from profiles.library_files import built_in
from profiles.parsing.document import plain_key
from profiles.parsing.quantities import Kind, parse_quantity
from profiles.parsing.sections import KeyProblem, Seconds, Section


class Site(StrEnum):
    """What a fault happens to. The value is for messages."""

    INSTRUMENT = "an instrument"
    OUTPUT = "a load, supply or source"
    CHAMBER = "a chamber"
    SENSE_LEAD = "a cell voltage input, such as daq/101"  # or a named input that is a voltage
    THERMOCOUPLE = "a temperature input, such as daq/102"
    METER = "a source's meter, such as load/current or load/voltage"
    CHANNEL = "a channel"
    CELL = "a channel's cell, such as a/1"


class FaultKind(NamedTuple):
    """What a kind of fault can happen to, and which keys it takes."""

    sites: tuple[Site, ...]
    sizes: tuple[Kind, ...] = ()  # what its `size` may measure; empty if it takes none
    default_size: float | None = math.nan  # None if a size must be given
    lasts: float = math.inf  # seconds, unless `for` is given
    has_partner: bool = False  # another site of the same kind, under `with`


_SENSORS = (Site.SENSE_LEAD, Site.THERMOCOUPLE, Site.METER)
FAULT_KINDS = {
    "dropped link": FaultKind((Site.INSTRUMENT,)),
    "silent link": FaultKind((Site.INSTRUMENT,)),
    "late reply": FaultKind((Site.INSTRUMENT,), (Kind.TIME,), 1.5, lasts=0),
    "garbled reply": FaultKind((Site.INSTRUMENT,), lasts=0),
    "partial reply": FaultKind((Site.INSTRUMENT,), lasts=0),
    "power cycle": FaultKind((Site.INSTRUMENT,), lasts=5),
    "stuck output": FaultKind((Site.OUTPUT,)),
    "open thermocouple": FaultKind((Site.THERMOCOUPLE,)),
    "loose sense lead": FaultKind((Site.SENSE_LEAD,)),
    "frozen reading": FaultKind(_SENSORS),
    "sensor offset": FaultKind(_SENSORS, (Kind.VOLTAGE, Kind.CURRENT, Kind.TEMPERATURE_STEP), None),
    "sensor gain": FaultKind(_SENSORS, (Kind.FRACTION,), None),
    "reversed cell": FaultKind((Site.CHANNEL,)),
    "missing cell": FaultKind((Site.CHANNEL,)),
    "internal short": FaultKind((Site.CELL,), (Kind.RESISTANCE,), 0.5),
    "wrong cell": FaultKind((Site.CHANNEL,), (Kind.FRACTION,), 1.0),
    "swapped inputs": FaultKind((Site.SENSE_LEAD, Site.THERMOCOUPLE), has_partner=True),
    "crossed outputs": FaultKind((Site.OUTPUT,), has_partner=True),
    "detached probe": FaultKind((Site.THERMOCOUPLE,)),
    "chamber failure": FaultKind((Site.CHAMBER,), (Kind.TEMPERATURE,)),
    "chamber alarm": FaultKind((Site.CHAMBER,)),
}


def _fault_name(value: Any) -> str:
    name = plain_key(str(value)).replace("_", " ")
    if name not in FAULT_KINDS:
        raise ValueError(f"{quoted(str(value))} is not known. {suggest(name, FAULT_KINDS)}")
    return name


class Fault(Section):
    """One entry of a simulation's `faults`: what goes wrong, where, when, and how badly."""

    fault: Annotated[str, BeforeValidator(_fault_name)]
    where: str
    at: Seconds = 0.0
    duration: Seconds | None = Field(None, alias="for")
    size: str | None = None
    other: str | None = Field(None, alias="with")

    @model_validator(mode="after")
    def _other_fits(self) -> Self:
        if self.fault == "wrong cell":
            self._require_another_cell()
        elif FAULT_KINDS[self.fault].has_partner:
            if self.other in (None, self.where):
                raise KeyProblem("this fault mixes up two. Name the other one under 'with'.")
        elif self.other is not None:
            raise KeyProblem("this fault takes no 'with'. Remove it.", "with")
        if self.fault == "crossed outputs" and (self.at or self.duration is not None):
            raise KeyProblem("outputs are crossed from start to end. Remove 'at' and 'for'.")
        return self

    def _require_another_cell(self) -> None:
        if self.other is None and self.size is None:
            raise KeyProblem("say what is wrong. Add 'with: lfp', 'size: 10 %' or both.")
        cells = built_in("cell")
        if self.other is not None and self.other.lower() not in cells:
            problem = f"no built-in cell is called {quoted(self.other)}."
            raise KeyProblem(f"{problem} {suggest(self.other, cells)}", "with")

    @model_validator(mode="after")
    def _size_fits(self) -> Self:
        kind = FAULT_KINDS[self.fault]
        if self.size is None and kind.default_size is None:
            raise KeyProblem(f"this fault needs a size. Add one such as {kind.sizes[0].value}.")
        if self.size is not None and not kind.sizes:
            raise KeyProblem("this fault takes no size. Remove it.", "size")
        try:
            amount = self.amount
        except ValueError as error:
            raise KeyProblem(str(error), "size") from None
        must_be_positive = self.fault == "wrong cell" or kind.sizes in (
            (Kind.TIME,),
            (Kind.RESISTANCE,),
        )
        if must_be_positive and amount <= 0:
            raise KeyProblem("the size must be above zero. Raise it.", "size")
        return self

    @property
    def amount(self) -> float:
        """Its `size` as a number, or the default. NaN if it has none."""
        kind = FAULT_KINDS[self.fault]
        if self.size is None:
            return math.nan if kind.default_size is None else kind.default_size
        return parse_quantity(self.size, *kind.sizes, bare=True).value

    @property
    def until(self) -> float:
        """The time at which it ends, in seconds."""
        if self.duration is None:
            return self.at + FAULT_KINDS[self.fault].lasts
        return self.at + self.duration
