"""An instrument that does just what its command map says. It cannot show that the map is right."""

import re
from collections.abc import Callable
from functools import partial

from profiles.bench.command_map import CommandMap, LevelCommand
from simulators.placement import Placement
from simulators.protocols.scpi import ScpiDevice

_LEVELS = ("current", "voltage", "ovp", "ocp", "target")
_Handler = Callable[[int, str], str | None]  # takes what stood for `{n}` and for `{}`


class Generic(ScpiDevice):
    def __init__(self, place: Placement, commands: CommandMap) -> None:
        super().__init__(place.plant)
        self._place, self._map = place, commands
        self.identity = f"{commands.identity},SIMULATED"
        self.query_time, self.write_time = commands.timing.read / 2, commands.timing.write / 2
        self._lines: list[tuple[re.Pattern[str], _Handler]] = []
        self._stored: dict[tuple[int, str], str] = {}
        if commands.role in ("load", "supply"):
            self.stages = {number: each.attach() for number, each in place.outputs.items()}
        for name in ("output", *_LEVELS):
            level: LevelCommand | None = getattr(commands, name)
            if level:
                self._answer(level.set, partial(self._store, name))
                self._answer(level.query, partial(self._recall, name))
        for kept in commands.settings:
            self._answer(kept.set, partial(self._keep, kept.query, kept.reply))
            self._answer(kept.query, partial(self._recall, kept.query))
        for quantity, query in commands.measure:
            if query:
                self._answer(query, partial(self._measure, quantity))
        self.plant.watchers.append(self._supervise)

    def power_on(self) -> None:
        self._stored.clear()
        self.apply_settings()

    def execute(self, line: str) -> str | None:
        for pattern, handler in self._lines:
            if match := pattern.fullmatch(line):
                named = match.groupdict()
                reply = handler(int(named.get("n", self._first)), named.get("value", ""))
                if reply is None:
                    self.apply_settings()
                    self.plant.settle()
                return reply
        return super().execute(line)

    def apply_settings(self) -> None:
        if self._map.role == "chamber":
            running = self._is_on(self._first)
            self._place.air().target = self._level(self._first, "target") if running else None
        for number, stage in self.stages.items():
            current, stage.on = self._level(number, "current"), self._is_on(number)
            stage.floor = stage.ceiling = self._level(number, "voltage")
            is_load = self._map.role == "load"
            stage.sink_current, stage.source_current = (current, 0) if is_load else (0, current)

    @property
    def _first(self) -> int:
        return self._place.entry.output

    def _supervise(self) -> None:
        for number, stage in self.stages.items():
            values = {"ovp": self._place.outputs[number].voltage, "ocp": abs(stage.current)}
            if stage.on and any(0 < self._level(number, k) < x for k, x in values.items()):
                del self._stored[number, "output"]
                self.apply_settings()
                self._place.outputs[number].settle()

    def _answer(self, template: str, handler: _Handler) -> None:
        pattern = re.escape(template).replace(r"\{\}", r"(?P<value>[\w.+-]+)")
        pattern = pattern.replace(r"\{n\}", r"(?P<n>\d+)", 1).replace(r"\{n\}", "(?P=n)")
        self._lines.append((re.compile(pattern, re.IGNORECASE), handler))

    def _store(self, name: str, number: int, value: str) -> None:
        if name == "output" or re.fullmatch(r"[+-]?\d+\.?\d*", value):
            self._stored[number, name] = value

    def _keep(self, query: str, reply: str, number: int, _: str) -> None:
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
            noise = 0.02 if quantity == "temperature" else 1e-4
            return self.reading(str(number), signal.value() if signal else float("nan"), noise, 6)
        if number not in self.stages:
            return "0"
        value = self.stages[number].current * (-1 if self._map.role == "load" else 1)
        value = self._place.outputs[number].voltage if quantity == "voltage" else value
        return self.reading(f"{quantity}{number}", value, 2e-4, 5)


def build(place: Placement) -> Generic:
    if place.entry.commands is None:
        raise ValueError("a generic instrument has a command map")
    return Generic(place, place.entry.commands)
