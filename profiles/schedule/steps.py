"""What a schedule is made of. Positive levels charge the cell."""

from dataclasses import dataclass
from enum import Enum
from typing import Literal

from profiles.errors import Place
from profiles.parsing.quantities import Quantity
from profiles.schedule.load_profile import LoadProfile


class Action(Enum):
    REST = "rest"
    CURRENT = "current"
    VOLTAGE = "voltage"
    POWER = "power"
    RESISTANCE = "resistance"
    PROFILE = "profile"
    SET_CHAMBER = "set chamber"
    SOAK = "soak"
    PROMPT = "prompt"


class Signal(Enum):
    VOLTAGE = "voltage"
    CELL_VOLTAGE = "cell voltage"  # of any one cell in the string
    CURRENT = "current"
    CURRENT_MAGNITUDE = "current magnitude"
    CHARGE = "charge"  # the size of the net charge moved in this step
    ENERGY = "energy"
    TIME = "time"
    TEMPERATURE = "temperature"  # of the warmest probe
    VOLTAGE_RATE = "dV/dt"  # its size
    VOLTAGE_FALL = "-dV"  # of the whole pack, from its peak in this step
    VOLTAGE_FALL_PER_CELL = "-dV per cell"  # the same, over the number of cells in series
    SOC = "SOC"
    SOE = "SOE"
    SOH = "SOH"
    MEASUREMENT = "measurement"  # one that the bench file names, such as a pressure


@dataclass(frozen=True)
class End:
    """Ends a step once `signal` is at or past `level` on the given side."""

    signal: Signal
    side: Literal["<", ">"]
    level: Quantity
    text: str
    group: int = 0  # all ends of a group must be met at once
    name: str = ""  # of a measurement, as typed
    unit: str = ""  # of a measurement's level, as typed; empty for a bare number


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
    most: Quantity | None = None  # the current of a CC-CV step
    ramp_to: Quantity | None = None
    band: float | None = None  # a soak's, which makes it wait for the cell and not the air
    derated: bool = False
    provisional: bool = False  # it holds a stand-in for a value that only the run will know
    from_template: bool = False  # some of its values were worked out, and not typed
    profile_name: str = ""  # as the step gives it; pulses have none
    profile_factor: float = 1.0  # that of `scaled by`, which `profile` includes

    @property
    def direction(self) -> int:
        """1 if it charges all along, -1 if it discharges, and otherwise 0."""
        if self.profile or self.ramp_to or self.action is Action.SET_CHAMBER:
            return 0
        level = self.most if self.action is Action.VOLTAGE else self.level
        if level is None or level.value == 0:
            return 0
        return 1 if level.value > 0 else -1

    @property
    def counts_charge(self) -> bool:
        return any(end.signal in (Signal.CHARGE, Signal.ENERGY, Signal.TIME) for end in self.ends)
