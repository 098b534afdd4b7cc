"""Faults that a bench file sets for the simulators, so that a lab can rehearse them."""

import math
from enum import StrEnum
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from profiles.document import plain_key
from profiles.errors import quoted, suggest
from profiles.quantities import Kind, parse_quantity
from profiles.sections import KeyProblem, Seconds, Section


class Site(StrEnum):
    """What a fault happens to. The value is for messages."""

    INSTRUMENT = "an instrument"
    OUTPUT = "a load, supply or source"
    CHAMBER = "a chamber"
    SENSE_LEAD = "a cell voltage input, such as daq/101"
    THERMOCOUPLE = "a temperature input, such as daq/102"
    METER = "a source's meter, such as load/current or load/voltage"
    CHANNEL = "a channel"
    CELL = "a channel's cell, such as a/1"


class FaultKind(NamedTuple):
    sites: tuple[Site, ...]
    sizes: tuple[Kind, ...] = ()
    default_size: float | None = math.nan  # None if a size must be given
    lasts: float = math.inf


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
    "chamber failure": FaultKind((Site.CHAMBER,), (Kind.TEMPERATURE,)),
    "chamber alarm": FaultKind((Site.CHAMBER,)),
}


def _fault_name(value: Any) -> str:
    name = plain_key(str(value)).replace("_", " ")
    if name not in FAULT_KINDS:
        raise ValueError(f"{quoted(str(value))} is not known. {suggest(name, FAULT_KINDS)}")
    return name


class Fault(Section):
    fault: Annotated[str, BeforeValidator(_fault_name)]
    where: str
    at: Seconds = 0.0
    duration: Seconds | None = Field(None, alias="for")
    size: str | None = None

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
        if kind.sizes in ((Kind.TIME,), (Kind.RESISTANCE,)) and amount <= 0:
            raise KeyProblem("the size must be above zero. Raise it.", "size")
        return self

    @property
    def amount(self) -> float:
        kind = FAULT_KINDS[self.fault]
        if self.size is None:
            return math.nan if kind.default_size is None else kind.default_size
        return parse_quantity(self.size, *kind.sizes, bare=True).value

    @property
    def until(self) -> float:
        return self.at + (FAULT_KINDS[self.fault].lasts if self.duration is None else self.duration)
