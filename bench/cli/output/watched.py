"""Channels as a watcher sees them, from the log or from a broker, in rows of text."""

import asyncio
import json
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt

from bench.cli.output.text import clock
from bench.monitor.broker import RETRY_SECONDS, Broker
from bench.monitor.state import STALE_SECONDS, channels_of
from bench.prefixes import prefix_for
from db.log.records import LIVE
from db.log.store import Log
from profiles.bench.file import parse_bench
from profiles.errors import InputError

HEADER = ("Channel", "Run", "State", "Time", "V", "A", "degC", "SOC", "Step")
Row = tuple[str, ...]
Show = Callable[[list[Row]], None]
_REFRESH_SECONDS = 1.0


def row_of(tile: dict[str, Any], stale: bool = False) -> Row:
    name, run = f"{tile['bench']}/{tile['channel']}", tile["run"]
    notes = []
    if waiting := tile.get("waiting"):
        notes.append(f"run {waiting['id']} is {waiting['reason']}")
    if not run:
        state = "idle" if tile.get("online", True) else "OFFLINE"
        return (name, "-", state + " STALE" * stale, "-", "-", "-", "-", "-", "".join(notes))
    now = run["now"] or {}
    soc = now.get("estimates", {}).get("SOC / 1")
    is_a_small_cell = prefix_for(now.get("rated_capacity", 0.0)).symbol != ""
    figures = [
        (now.get("voltage"), ".4f"),
        (now.get("current"), "+.6f" if is_a_small_cell else "+.3f"),
    ]
    figures += [(now.get("temperature"), ".1f"), (soc, ".1%")]
    state = str(run["status"])
    if latch := run.get("latch"):
        state += " LATCHED with its chamber" if latch["chamber"] else " LATCHED"
        if not latch["confirmed_off"] and "NOT CONFIRMED OFF" not in run["reason"]:
            notes.insert(0, "OUTPUTS NOT CONFIRMED OFF")
        for alarm in run["alarms"][-1:]:
            if alarm["kind"] in ("heating", "falling", "refused"):
                notes.insert(0, alarm["message"].removesuffix("."))
    doing = str(run["reason"] or now.get("text", ""))
    return (
        name,
        f"{run['id']}" + " (sim)" * run["simulated"],
        state + " STALE" * (stale or run["stale"]),
        clock(now["time"]) if now else "-",
        *("-" if value is None else format(value, style) for value, style in figures),
        "; ".join(dict.fromkeys(filter(None, [doing, *notes]))),
    )


def watch_log(log: Log, show: Show, once: bool) -> None:
    while True:
        file = log.bench() if log.locks.queue_is_served() else None
        idle = {bench.name: list(bench.channels)} if (bench := file and parse_bench(file)) else {}
        show([row_of(tile) for tile in channels_of(log, idle)])
        if once:
            return
        time.sleep(_REFRESH_SECONDS)


class BrokerWatch:
    """Age is counted from arrival, since the two computers' clocks may differ."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._tiles: dict[str, tuple[dict[str, Any], float]] = {}  # and until when each is fresh
        self._reached = asyncio.Event()

    async def watch(self, show: Show, once: bool) -> None:
        listening = asyncio.create_task(self._listen())
        while True:
            await asyncio.wait([listening], timeout=_REFRESH_SECONDS)
            if listening.done():
                return listening.result()
            if self._reached.is_set():
                if once:
                    await asyncio.sleep(_REFRESH_SECONDS)  # for a status that is not a retained one
                show([self._row(*self._tiles[topic]) for topic in sorted(self._tiles)])
                if once:
                    return None

    def _row(self, tile: dict[str, Any], fresh_until: float) -> Row:
        should_move = tile["online"] or (tile["run"] and tile["run"]["status"] in LIVE)
        return row_of(tile, stale=bool(should_move) and time.monotonic() > fresh_until)

    async def _listen(self) -> None:
        while True:
            try:
                async with self._broker.client() as client:
                    await client.subscribe(f"{self._broker.settings.prefix}/+/+/status")
                    self._reached.set()
                    async for message in client.messages:
                        self._take(message)
            except (aiomqtt.MqttError, OSError) as error:
                if not self._reached.is_set():
                    problem = f"cannot reach the broker at {self._broker} ({error})."
                    raise InputError(f"{problem} Check its address and credentials.") from None
            await asyncio.sleep(RETRY_SECONDS)

    def _take(self, message: aiomqtt.Message) -> None:
        if not message.payload:  # how a retained status is cleared
            self._tiles.pop(message.topic.value, None)
        elif isinstance(message.payload, bytes):
            fresh_until = 0.0 if message.retain else time.monotonic() + STALE_SECONDS
            # Other programs may publish here too. What makes no row is not ours.
            with suppress(ValueError, TypeError, KeyError, AttributeError, ArithmeticError):
                tile = json.loads(message.payload)
                self._row(tile, fresh_until)
                self._tiles[message.topic.value] = (tile, fresh_until)
