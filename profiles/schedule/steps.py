"""What a schedule is made of. Positive levels charge the cell."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Literal, NamedTuple, assert_never

from profiles.errors import Place
from profiles.parsing.quantities import Quantity
from profiles.schedule.load_profile import LoadProfile

USUAL_BACKSTOP = 86400.0  # s, after which a step that was given no time is cut off
CHAMBER_BACKSTOP = 12 * 3600.0  # s, the same for a chamber on its way to a temperature


class Flow(Enum):
    """What decides the current during a kind of step."""

    NONE = "none"  # no current flows, whatever the step's level is
    LEVEL = "level"  # it has the sign of the level
    HOLD = "hold"  # it may go either way, unless the step is CC-CV
    PROFILE = "profile"  # it follows a load profile


class ActionTraits(NamedTuple):
    """All that reading and checking a schedule need to know of a kind of step."""

    flow: Flow
    needs_an_end: bool = True  # a `for` or an `until`
    backstop: float = USUAL_BACKSTOP
    growing_direction: int | None = None  # the direction in which its current grows with time


class Action(Enum):
    """The kinds of step. Each `match` on them ends in `assert_never`, so mypy finds a new one."""

    REST = "rest"
    CURRENT = "current"
    VOLTAGE = "voltage"
    POWER = "power"
    RESISTANCE = "resistance"
    PROFILE = "profile"
    SET_CHAMBER = "set chamber"
    SOAK = "soak"
    PROMPT = "prompt"

    @property
    def traits(self) -> ActionTraits:
        """How this kind of step behaves."""
        match self:
            case Action.REST | Action.SOAK:
                return ActionTraits(Flow.NONE)
            case Action.CURRENT:
                return ActionTraits(Flow.LEVEL)
            case Action.VOLTAGE:
                return ActionTraits(Flow.HOLD)
            case Action.POWER:
                return ActionTraits(Flow.LEVEL, growing_direction=-1)
            case Action.RESISTANCE:
                return ActionTraits(Flow.LEVEL, growing_direction=1)
            case Action.PROFILE:
                return ActionTraits(Flow.PROFILE)
            case Action.SET_CHAMBER:
                return ActionTraits(Flow.NONE, needs_an_end=False, backstop=CHAMBER_BACKSTOP)
            case Action.PROMPT:
                return ActionTraits(Flow.NONE, needs_an_end=False)
            case _:
                assert_never(self)


class Signal(Enum):
    """What a step's end watches."""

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
    """A condition that ends a step: `signal` is at or past `level`, on the given side."""

    signal: Signal
    side: Literal["<", ">"]
    level: Quantity
    text: str
    group: int = 0  # all ends of a group must be met at once
    name: str = ""  # of a measurement, as typed
    unit: str = ""  # of a measurement's level, as typed; empty for a bare number


@dataclass(frozen=True)
class Step:
    """One step of a schedule, with all of its values known.

    `level` is what the action sets: a current, voltage, power, resistance or temperature. The step
    runs for `duration` seconds or until its `ends` are met. `period` replaces the schedule's time
    between samples.
    """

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
    ramp_to: Quantity | None = None  # where the level arrives at the end of `duration`
    band: float | None = None  # a soak's, which makes it wait for the cell and not the air
    derated: bool = False  # `within SOP`: the profile is held to what the estimator allows
    provisional: bool = False  # it holds a stand-in for a value that only the run will know
    from_template: bool = False  # some of its values were worked out, and not typed
    profile_name: str = ""  # as the step gives it; pulses have none
    profile_factor: float = 1.0  # that of `scaled by`, which `profile` includes

    @cached_property
    def current_signs(self) -> frozenset[int]:
        """The signs of the currents that it may ask for: 1 to charge, and -1 to discharge."""
        return frozenset(1 if level > 0 else -1 for level in self._extreme_levels() if level)

    @cached_property
    def direction(self) -> int:
        """1 if it charges all along, -1 if it discharges all along, and otherwise 0."""
        if self.profile or self.ramp_to or len(self.current_signs) != 1:
            return 0
        (sign,) = self.current_signs
        return sign

    def _extreme_levels(self) -> list[float]:
        """Gives values that have the signs of the step's lowest and highest current."""
        flow = self.action.traits.flow
        match flow:
            case Flow.NONE:
                return []
            case Flow.LEVEL:
                return [level.value for level in (self.level, self.ramp_to) if level]
            case Flow.HOLD:
                return [self.most.value] if self.most else [-1.0, 1.0]
            case Flow.PROFILE:
                if self.profile is None:
                    return []
                return [float(self.profile.levels.min()), float(self.profile.levels.max())]
            case _:
                assert_never(flow)

    @property
    def counts_charge(self) -> bool:
        """Whether an end is on something counted from the step's start: charge, energy or time."""
        return any(end.signal in (Signal.CHARGE, Signal.ENERGY, Signal.TIME) for end in self.ends)
