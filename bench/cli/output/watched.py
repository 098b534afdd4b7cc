"""Follows channels for `watch`, in the log or at a broker, and gives each as a row of text."""

import asyncio
import json
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt

from bench.cli.output.text import clock
from bench.monitor.broker import RETRY_SECONDS, Broker
from bench.monitor.state import STALE_SECONDS, ChannelStateData, RunStateData, channels_of
from bench.prefixes import prefix_for
from bench.remote.stopping import NOT_CONFIRMED
from db.log.records import LIVE
from db.log.store import Log
from profiles.bench.file import parse_bench
from profiles.errors import InputError

HEADER = ("Channel", "Run", "State", "Time", "V", "A", "degC", "SOC", "Step")
Row = tuple[str, ...]
Show = Callable[[list[Row]], None]
_REFRESH_SECONDS = 1.0
_UNKNOWN = "-"
# The kinds of alarm that can come after a run has ended, while it latches its channel.
_LATCHED_ALARMS = ("heating", "falling", "refused")

_logger = logging.getLogger(__name__)


def row_of(channel: ChannelStateData, stale: bool = False) -> Row:
    """Gives a channel's fields, in the order of HEADER. `stale` marks it whatever its run says."""
    name = f"{channel['bench']}/{channel['channel']}"
    run = channel["run"]
    waiting = channel.get("waiting")
    queue_note = f"run {waiting['id']} is {waiting['reason']}" if waiting else ""
    if not run:
        state = "idle" if channel.get("online", True) else "OFFLINE"
        if stale:
            state += " STALE"
        return (name, _UNKNOWN, state, *_readings({}), queue_note)
    now = run["now"] or {}
    number = f"{run['id']} (sim)" if run["simulated"] else str(run["id"])
    activity = str(run["reason"] or now.get("text", ""))
    notes = [activity, *_latch_notes(run), queue_note, *_measurement_notes(now)]
    distinct_notes = dict.fromkeys(note for note in notes if note)
    return (name, number, _state_text(run, stale), *_readings(now), "; ".join(distinct_notes))


def _state_text(run: RunStateData, stale: bool) -> str:
    state = str(run["status"])
    latch = run.get("latch")
    if latch:
        state += " LATCHED with its chamber" if latch["chamber"] else " LATCHED"
    if stale or run["stale"]:
        state += " STALE"
    return state


def _readings(now: dict[str, Any]) -> Row:
    """Gives the test time, voltage, current, temperature and SOC."""
    is_a_small_cell = prefix_for(now.get("rated_capacity", 0.0)).symbol != ""
    return (
        clock(now["time"]) if now else _UNKNOWN,
        _formatted(now.get("voltage"), ".4f"),
        _formatted(now.get("current"), "+.6f" if is_a_small_cell else "+.3f"),
        _formatted(now.get("temperature"), ".1f"),
        _formatted(now.get("estimates", {}).get("SOC / 1"), ".1%"),
    )


def _formatted(value: float | None, form: str) -> str:
    return _UNKNOWN if value is None else format(value, form)


def _measurement_notes(now: dict[str, Any]) -> list[str]:
    """Gives each named measurement with its value, such as `Pressure 512.3 kPa`."""
    notes = []
    for label, value in now.get("measurements", {}).items():
        name, _, unit = label.partition(" / ")
        number = _formatted(value, "z.6g")
        notes.append(f"{name} {number}" if unit == "1" else f"{name} {number} {unit}")
    return notes


def _latch_notes(run: RunStateData) -> list[str]:
    """Gives what a latched run's reason does not say."""
    latch = run.get("latch")
    if not latch:
        return []
    notes = []
    alarms = run["alarms"]
    if alarms and alarms[-1]["kind"] in _LATCHED_ALARMS:
        notes.append(alarms[-1]["message"].removesuffix("."))
    if not latch["confirmed_off"] and NOT_CONFIRMED not in run["reason"]:
        notes.append(NOT_CONFIRMED)
    return notes


def watch_log(log: Log, show: Show, once: bool) -> None:
    """Shows the log's channels every second, or only once."""
    while True:
        channels = channels_of(log, _channels_that_are_up(log))
        show([row_of(channel) for channel in channels])
        if once:
            return
        time.sleep(_REFRESH_SECONDS)


def _channels_that_are_up(log: Log) -> dict[str, list[str]]:
    """Gives the channels of the bench that is up, under its name."""
    file = log.bench() if log.locks.queue_is_served() else None
    if not file:
        return {}
    bench = parse_bench(file)
    return {bench.name: list(bench.channels)}


class BrokerWatch:
    """Follows the status of every channel that publishes to a broker.

    A status's age is counted from its arrival, since the two computers' clocks may differ.
    """

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        # By topic: each channel's status, and until when that is fresh.
        self._channels: dict[str, tuple[ChannelStateData, float]] = {}
        self._reached = asyncio.Event()

    async def watch(self, show: Show, once: bool) -> None:
        """Shows the channels every second, or only once. Raises InputError if it cannot connect."""
        listening = asyncio.create_task(self._listen())
        while True:
            await asyncio.wait([listening], timeout=_REFRESH_SECONDS)
            if listening.done():
                listening.result()
                return
            if not self._reached.is_set():
                continue
            if once:
                await asyncio.sleep(_REFRESH_SECONDS)  # for a status that is not a retained one
                show(self._rows())
                return
            show(self._rows())

    def _rows(self) -> list[Row]:
        return [self._row(*self._channels[topic]) for topic in sorted(self._channels)]

    def _row(self, channel: ChannelStateData, fresh_until: float) -> Row:
        run = channel["run"]
        expects_updates = channel["online"] or (run and run["status"] in LIVE)
        is_overdue = time.monotonic() > fresh_until
        return row_of(channel, stale=bool(expects_updates) and is_overdue)

    async def _listen(self) -> None:
        while True:
            try:
                async with self._broker.client() as client:
                    await client.subscribe(f"{self._broker.settings.prefix}/+/+/status")
                    _logger.info("Subscribed at %s", self._broker)
                    self._reached.set()
                    async for message in client.messages:
                        self._take(message)
            except (aiomqtt.MqttError, OSError) as error:
                if not self._reached.is_set():
                    problem = f"cannot reach the broker at {self._broker} ({error})."
                    raise InputError(f"{problem} Check its address and credentials.") from None
                _logger.debug("No link to %s: %s", self._broker, error)
            await asyncio.sleep(RETRY_SECONDS)

    def _take(self, message: aiomqtt.Message) -> None:
        if not message.payload:  # how a retained status is cleared
            self._channels.pop(message.topic.value, None)
        elif isinstance(message.payload, bytes):
            fresh_until = 0.0 if message.retain else time.monotonic() + STALE_SECONDS
            # Other programs may publish here too. What makes no row is not ours.
            with suppress(ValueError, TypeError, KeyError, AttributeError, ArithmeticError):
                channel = json.loads(message.payload)
                self._row(channel, fresh_until)
                self._channels[message.topic.value] = (channel, fresh_until)
