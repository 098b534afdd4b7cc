"""An instrument that does just what its command map says. It cannot show that the map is right."""

import math
import re
from collections.abc import Callable
from functools import partial

from profiles.bench.command_map import CommandMap, LevelCommand
from simulators.placement import Placement
from simulators.protocols.scpi import ScpiDevice

_LEVELS = ("current", "voltage", "ovp", "ocp", "target")
_LineHandler = Callable[[int, str], str | None]  # takes what stood for `{n}` and for `{}`


class SimulatedGeneric(ScpiDevice):
    """Simulates a load, supply, chamber or meter from the lines of its command map."""

    def __init__(self, place: Placement, commands: CommandMap) -> None:
        super().__init__(place.plant)
        self._place = place
        self._map = commands
        self.identity = f"{commands.identity},SIMULATED"
        self.query_time = commands.timing.read / 2
        self.write_time = commands.timing.write / 2
        self._lines: list[tuple[re.Pattern[str], _LineHandler]] = []
        self._stored: dict[tuple[int, str], str] = {}
        if commands.role in ("load", "supply"):
            self.stages = {number: each.attach() for number, each in place.outputs.items()}
        for name in ("output", *_LEVELS):
            level: LevelCommand | None = getattr(commands, name)
            if level:
                self._declare(level.set, partial(self._store, name))
                self._declare(level.query, partial(self._recall, name))
        for kept in commands.settings:
            self._declare(kept.set, partial(self._keep, kept.query, kept.reply))
            self._declare(kept.query, partial(self._recall, kept.query))
        for quantity, query in commands.measure:
            if query:
                self._declare(query, partial(self._measure, quantity))
        self.plant.watchers.append(self._supervise)

    def power_on(self) -> None:
        self._stored.clear()
        self.apply_settings()

    def execute(self, line: str) -> str | None:
        for pattern, handler in self._lines:
            if match := pattern.fullmatch(line):
                named = match.groupdict()
                number = int(named.get("n", self._first_output))
                reply = handler(number, named.get("value", ""))
                if reply is None:
                    self.apply_settings()
                    self.plant.settle()
                return reply
        return super().execute(line)

    def apply_settings(self) -> None:
        if self._map.role == "chamber":
            target = self._level(self._first_output, "target")
            self._place.air().target = target if self._is_on(self._first_output) else None
        for number, stage in self.stages.items():
            stage.on = self._is_on(number)
            bound = self._level(number, "voltage")
            stage.floor = bound
            stage.ceiling = bound
            if self._map.role == "load":
                stage.sink_current = self._level(number, "current")
            else:
                stage.source_current = self._level(number, "current")

    @property
    def _first_output(self) -> int:
        return self._place.entry.output

    def _supervise(self) -> None:
        for number, stage in self.stages.items():
            if not stage.on:
                continue
            is_overvoltage = 0 < self._level(number, "ovp") < self._place.outputs[number].voltage
            is_overcurrent = 0 < self._level(number, "ocp") < abs(stage.current)
            if is_overvoltage or is_overcurrent:
                del self._stored[number, "output"]
                self.apply_settings()
                self._place.outputs[number].settle()

    def _declare(self, template: str, handler: _LineHandler) -> None:
        """Hands the lines that fit one of the map's templates to `handler`."""
        pattern = re.escape(template).replace(r"\{\}", r"(?P<value>[\w.+-]+)")
        pattern = pattern.replace(r"\{n\}", r"(?P<n>\d+)", 1).replace(r"\{n\}", "(?P=n)")
        self._lines.append((re.compile(pattern, re.IGNORECASE), handler))

    def _store(self, name: str, number: int, value: str) -> None:
        if name == "output" or re.fullmatch(r"[+-]?\d+\.?\d*", value):
            self._stored[number, name] = value

    def _keep(self, query: str, reply: str, number: int, _: str) -> None:
        """Notes that one of the map's `settings` was sent, so that its query gives `reply`."""
        self._stored[number, query] = reply

    def _recall(self, name: str, number: int, _: str) -> str:
        if name == "output":
            return str(int(self._is_on(number)))
        if name in _LEVELS:
            return f"{self._level(number, name):.{self._map.decimals}f}"
        return self._stored.get((number, name), "UNSET")

    def _level(self, number: int, name: str) -> float:
        return float(self._stored.get((number, name), 0))

    def _is_on(self, number: int) -> bool:
        output = self._map.output
        return bool(output and self._stored.get((number, "output")) == output.on)

    def _measure(self, quantity: str, number: int, _: str) -> str:
        if self._map.role == "chamber":
            return self.reading("air", self._place.air().temperature, 0.02, 2)
        if self._map.role == "meter":
            signal = self._place.signals.get(number)
            std = 0.02 if quantity == "temperature" else 1e-4
            return self.reading(str(number), signal.value() if signal else math.nan, std, 6)
        if number not in self.stages:
            return "0"
        if quantity == "voltage":
            value = self._place.outputs[number].voltage
        elif self._map.role == "load":
            value = -self.stages[number].current
        else:
            value = self.stages[number].current
        return self.reading(f"{quantity}{number}", value, 2e-4, 5)


def build(place: Placement) -> SimulatedGeneric:
    if place.entry.commands is None:
        raise ValueError("a generic instrument has a command map")
    return SimulatedGeneric(place, place.entry.commands)
