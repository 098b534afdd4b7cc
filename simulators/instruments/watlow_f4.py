"""A chamber with a Watlow F4. An exchange takes about 40 ms, and an unused register reads zero."""

from simulators.instruments.families.watlow import EVENT_OUTPUTS, HIGHEST, LOWEST, ControlLoop
from simulators.placement import Placement
from simulators.protocols.rtu import ILLEGAL_ADDRESS, ILLEGAL_VALUE, ModbusError, RtuDevice

_EVENTS = {1990 + 10 * event: event for event in EVENT_OUTPUTS}


class WatlowF4(RtuDevice):
    def __init__(self, place: Placement) -> None:
        super().__init__(place.plant)
        self.address, self.baud = place.entry.modbus_address, place.entry.baud
        self.loop = ControlLoop(place)
        self.decimals = 1

    def power_on(self) -> None:
        self.loop.events.clear()

    def read(self, register: int) -> int:
        loop = self.loop
        if register in _EVENTS:
            return _EVENTS[register] in loop.events
        temperatures = {100: loop.actual, 300: loop.target, 602: LOWEST, 603: HIGHEST}
        if register in temperatures:
            return round(loop.shown(temperatures[register]) * 10.0**self.decimals)
        settings = {0: 5270, 1: 12, 2: 3456, 606: self.decimals, 901: int(not loop.fahrenheit)}
        return settings.get(register, 0)

    def write(self, register: int, value: int) -> None:
        if register == 300:
            if not self.loop.set_target(value / 10.0**self.decimals):
                raise ModbusError(ILLEGAL_VALUE)
        elif register not in (606, 901, *_EVENTS):
            raise ModbusError(ILLEGAL_ADDRESS)
        elif value not in (0, 1):
            raise ModbusError(ILLEGAL_VALUE)
        elif register == 606:
            self.decimals = value
        elif register == 901:
            self.loop.fahrenheit = not value
        else:
            self.loop.switch(_EVENTS[register], bool(value))


def build(place: Placement) -> WatlowF4:
    return WatlowF4(place)
