"""What a schedule is made of. Positive levels charge the cell."""

from dataclasses import dataclass
from enum import Enum
from typing import Literal

from profiles.errors import Place
from profiles.load_profile import LoadProfile
from profiles.quantities import Quantity


class Action(Enum):
    REST = "rest"
    CURRENT = "current"
    VOLTAGE = "voltage"
    POWER = "power"
    RESISTANCE = "resistance"
    PROFILE = "profile"
    SET_CHAMBER = "set chamber"
    SOAK = "soak"


class Signal(Enum):
    VOLTAGE = "voltage"
    CELL_VOLTAGE = "cell voltage"  # of any one cell in the string
    CURRENT = "current"
    CURRENT_MAGNITUDE = "current magnitude"
    CHARGE = "charge"  # the size of the net charge moved in this step
    SOC = "SOC"


@dataclass(frozen=True)
class End:
    """Ends a step once `signal` is at or past `level` on the given side."""

    signal: Signal
    side: Literal["<", ">"]
    level: Quantity
    text: str


@dataclass(frozen=True)
class Step:
    text: str
    place: Place
    action: Action
    level: Quantity | None = None
    duration: float = 0.0
    capped: bool = False  # no `for` was given, so `duration` is a backstop and not the plan
    ends: tuple[End, ...] = ()
    period: float | None = None
    profile: LoadProfile | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Repeat:
    count: int
    body: tuple["Step | Repeat", ...]
