"""SCPI as instruments parse it: long or short keywords in any case, optional nodes, `;` chains."""

import math
import re
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from simulators.plant.world import Plant
from simulators.protocols.wire import Device

_ERROR_QUEUE_LENGTH = 20
# One keyword of a header in a manual: whether optional, its short form, the rest, and any `#`.
_NODE = re.compile(r"(\[?):?([*A-Z]+)([a-z]*)(#?)\]?")
_COMMAND = re.compile(r"""(?:[^;"']|"[^"]*"|'[^']*')+""")
_ARGUMENT = re.compile(r"""(?:[^,("']|\([^)]*\)|"[^"]*"|'[^']*')+""")
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?) ?(?:V|A|W|S|OHM)?")


class ScpiError(Exception):
    """A command that the instrument refuses, and enters in its error queue."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code = code
        self.text = text


class Call(NamedTuple):
    """A command's arguments in upper case, and the number in its header (`SOUR2`), if any."""

    arguments: tuple[str, ...]
    suffix: int | None = None

    def argument(self, index: int = -1) -> str:
        if not -len(self.arguments) <= index < len(self.arguments):
            raise ScpiError(-109, "Missing parameter")
        return self.arguments[index]

    def number(self, low: float = 0.0, high: float = math.inf, index: int = -1) -> float:
        """The value as sent. `low` and `high` stand for MIN and MAX, and do not limit it."""
        text = self.argument(index)
        if text in ("MIN", "MINIMUM", "MAX", "MAXIMUM"):
            return low if text.startswith("MIN") else high
        match = _NUMBER.fullmatch(text)
        if not match:
            raise ScpiError(-104, "Data type error")
        return float(match[1])

    def number_within(self, low: float, high: float, index: int = -1) -> float:
        """The value as sent. One outside `low` to `high` is refused."""
        value = self.number(low, high, index)
        if not low <= value <= high + 1e-6:
            raise ScpiError(-222, "Data out of range")
        return value

    def switch(self) -> bool:
        """Whether the last argument says on."""
        return self.choice("ON", "1", "OFF", "0") in ("ON", "1")

    def choice(self, *keywords: str, index: int = -1) -> str:
        """The long form, in upper case, of the keyword that was sent."""
        for keyword in keywords:
            if self.argument(index) in (keyword.upper(), short_form(keyword)):
                return keyword.upper()
        raise ScpiError(-224, "Illegal parameter value")

    def short_choice(self, *keywords: str) -> str:
        """The short form of the keyword that was sent."""
        short_forms = {keyword.upper(): short_form(keyword) for keyword in keywords}
        return short_forms[self.choice(*keywords)]


Handler = Callable[[Call], str | None]  # gives the reply, or None for a setting


class ScpiDevice(Device):
    """A device that speaks SCPI, with the common commands and an error queue.

    A subclass declares its commands with `on`, or as stored settings with `level`, `flag`,
    `keyword` and `store`.
    """

    identity: str
    no_error = '0,"No error"'
    reply_separator = ";"
    query_time = 0.005
    write_time = 0.005

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self.errors: deque[str] = deque()
        self._commands: list[tuple[re.Pattern[str], Handler]] = []
        self.stored: dict[str, Any] = {}  # the settings declared with `level`, `flag` and `keyword`
        self._defaults: dict[str, Any] = {}
        self._parsed = lru_cache(256)(self._parse)
        self.on("*IDN?", lambda _: self.identity)
        self.on("*OPC?", lambda _: "1")
        self.on("*CLS", lambda _: self.errors.clear())
        self.on("*RST", lambda _: self.power_on())
        self.on("SYSTem:ERRor[:NEXT]?", self.next_error)

    def on(self, header: str, handler: Handler, query: Handler | None = None) -> None:
        """Declares a command, and with `query` its query form too.

        `header` is written as in a manual, with `#` where a number may follow a keyword.
        """
        self._commands.append((_header_pattern(header), handler))
        if query:
            self._commands.append((_header_pattern(f"{header}?"), query))

    def level(
        self, name: str, header: str, span: tuple[float, float], default: float, form: str = ".6f"
    ) -> None:
        """Declares a number within `span`, which is answered in the format `form`."""
        self.store(
            name,
            header,
            default,
            parse=lambda call: call.number_within(*span),
            show=lambda value: format(value, form),
        )

    def flag(self, name: str, header: str, default: bool = False) -> None:
        """Declares a setting that is on or off, and is answered as 1 or 0."""
        self.store(name, header, default, Call.switch, "{:d}".format)

    def keyword(self, name: str, header: str, *choices: str) -> None:
        """Declares one of `choices`, kept in its short form. The first holds after power-on."""
        default = short_form(choices[0])
        self.store(name, header, default, lambda call: call.short_choice(*choices))

    def store(
        self,
        name: str,
        header: str,
        default: object,
        parse: Callable[[Call], object],
        show: Callable[[Any], str] = str,
    ) -> None:
        """Declares a setting that is kept in `stored` under `name`, with its query."""
        self._defaults[name] = default
        self.on(
            header,
            lambda call: self.change(name, parse(call)),
            lambda _: show(self.stored[name]),
        )

    def change(self, name: str, value: Any) -> None:
        """Stores a setting. A subclass refuses one here, or lets it affect others."""
        self.stored[name] = value

    def power_on(self) -> None:
        self.stored = self._defaults.copy()
        self.apply_settings()

    def delay(self, line: str) -> float:
        return self.query_time if "?" in line else self.write_time

    def execute(self, line: str) -> str | None:
        replies = []
        for header, handler, call in self._parsed(line):
            try:
                if handler is None:
                    raise ScpiError(-113, "Undefined header")
                reply = handler(call)
            except ScpiError as error:
                if len(self.errors) < _ERROR_QUEUE_LENGTH:
                    self.errors.append(self.describe(error, header))
                continue
            if reply is None:
                self.apply_settings()
                self.plant.settle()
            else:
                replies.append(reply)
        return self.reply_separator.join(replies) if replies else None

    def apply_settings(self) -> None:
        """Carries the stored settings over to the power stages."""

    def describe(self, error: ScpiError, header: str) -> str:
        """The error as the queue will give it."""
        return f'{error.code},"{error.text}"'

    def next_error(self, _: Call) -> str:
        return self.errors.popleft() if self.errors else self.no_error

    def reading(self, meter: str, value: float, std: float, decimals: int) -> str:
        """What a meter answers for the true `value`, with its faults and its noise."""
        shown = self.metered(meter, value, std)
        return "9.91E37" if math.isnan(shown) else f"{shown:.{self.plant.digits(decimals)}f}"

    def scientific(self, meter: str, value: float, std: float) -> str:
        """A reading in scientific notation."""
        return f"{float(self.reading(meter, value, std, 7)):.6E}"

    def _parse(self, line: str) -> list[tuple[str, Handler | None, Call]]:
        """The header, the handler if there is one, and the call of each command on a line."""
        parsed = []
        branch = ""
        for command in filter(str.strip, _COMMAND.findall(line.upper())):
            header, *rest = command.split(None, 1)
            arguments = tuple(part.strip() for part in _ARGUMENT.findall("".join(rest)))
            # After `;` a header without a leading colon continues the branch before it.
            paths = [header] if header.startswith(":") else [f"{branch}:{header}", f":{header}"]
            path, handler, suffix = self._resolve(paths)
            parsed.append((header, handler, Call(arguments, suffix)))
            if not header.startswith("*"):
                branch = path.rpartition(":")[0]
        return parsed

    def _resolve(self, paths: list[str]) -> tuple[str, Handler | None, int | None]:
        """The first of `paths` that is a command, with its handler and the number in it."""
        for path in paths:
            for pattern, handler in self._commands:
                if match := pattern.fullmatch(path):
                    suffix = int(match[1]) if match.lastindex else None
                    return path, handler, suffix
        return paths[-1], None, None


def short_form(keyword: str) -> str:
    """The capitals of a keyword as a manual writes it: `VOLT` for `VOLTage`."""
    return re.sub("[a-z]", "", keyword)


def _header_pattern(header: str) -> re.Pattern[str]:
    """Matches every spelling of a header, in upper case and with a leading colon."""
    pattern = ""
    for optional, short, rest, numbered in _NODE.findall(header):
        node = f":{re.escape(short)}(?:{rest.upper()})?"
        if numbered:
            node += r"(\d{1,4})?"
        pattern += f"(?:{node})?" if optional else node
    if header.endswith("?"):
        pattern += r"\?"
    return re.compile(pattern)
