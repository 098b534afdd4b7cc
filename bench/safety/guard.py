"""The guard: a process of its own that switches off if the controller dies or hangs.

It reads a line for each heartbeat, and answers each. A line that is not empty is its new `Orders`.
Nothing heavy is imported until the outputs are off.
"""

import asyncio
import json
import os
import queue
import signal
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypedDict

from bench.safety.ownership import instrument_lock
from bench.safety.shutdown import insist_on_off, not_confirmed, switch_off
from bench.system import platform
from drivers.building import build_drivers
from drivers.errors import InstrumentError
from drivers.roles import Chamber, Switchable

SILENCE_SECONDS = 2.0
_TICK = 0.1
_LOCK_SECONDS = 5.0
_LONGEST_PAUSE = 5.0
_REMINDER_SECONDS = 60.0
_CHAMBER_PATIENCE = 10.0
_SIMULATED_PATIENCE = 10.0  # a simulator that has gone is not coming back


class GuardedOutputs(TypedDict):
    """What to switch off for one run: the arguments of `build_drivers`, and who should answer."""

    run: int
    entries: dict[str, dict[str, Any]]
    identities: dict[str, str]


class Orders(TypedDict):
    controller: int
    log: str
    log_as_of: float  # a log that is replaced after this time goes on in another file
    simulated: bool
    charges: list[GuardedOutputs]


def main() -> None:
    # It must outlast whatever ends the controller, a shutdown's SIGTERM included.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if number := getattr(signal, name, None):
            signal.signal(number, signal.SIG_IGN)
    with ExitStack() as locks:
        orders, units, cause = _stand_watch(locks)
        if orders and orders["charges"]:
            asyncio.run(_take_over(orders, units, cause))


def _stand_watch(locks: ExitStack) -> tuple[Orders | None, dict[int, list[Switchable]], str]:
    lines: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(lines,), daemon=True).start()
    orders: Orders | None = None
    units: dict[int, list[Switchable]] = {}
    locked: set[str] = set()
    silent_ticks = 0  # counted and not timed, so that a computer's sleep is no silence
    while silent_ticks * _TICK < SILENCE_SECONDS or not (orders and orders["charges"]):
        try:
            line = lines.get(timeout=_TICK)
        except queue.Empty:
            silent_ticks += 1
            continue
        if line is None:
            return orders, units, "ended without switching off"
        if line:
            orders = json.loads(line)
            units = _prepare(json.loads(line), locks, locked)
        silent_ticks = 0
        with suppress(OSError):
            os.write(sys.stdout.fileno(), b"\n")
    # It holds the connections, and if it woke up it would switch on again.
    with suppress(OSError):
        platform.kill(orders["controller"])
    return orders, units, f"hung for {SILENCE_SECONDS:g} s, and was ended"


def _listen(lines: queue.SimpleQueue[bytes | None]) -> None:
    received = b""
    with suppress(OSError):
        while data := os.read(sys.stdin.fileno(), 65536):
            *complete, received = (received + data).split(b"\n")
            for line in complete:
                lines.put(line)
    lines.put(None)


def _prepare(orders: Orders, locks: ExitStack, locked: set[str]) -> dict[int, list[Switchable]]:
    entries = {k: v for charge in orders["charges"] for k, v in charge["entries"].items()}
    for address in {entry["address"] for entry in entries.values()} - locked:
        with suppress(OSError):  # guarding matters more than the lock
            locks.enter_context(instrument_lock(address, "guard").acquire(_LOCK_SECONDS))
        locked.add(address)
    drivers = build_drivers(entries)
    units: dict[int, list[Switchable]] = {}
    for charge in orders["charges"]:
        for name, identity in charge["identities"].items():
            if isinstance(unit := drivers[name], Switchable):
                unit.link.identity = identity
                units.setdefault(charge["run"], []).append(unit)
    return units


async def _take_over(orders: Orders, units: dict[int, list[Switchable]], cause: str) -> None:
    began, every = time.monotonic(), {unit for each in units.values() for unit in each}
    chambers = {unit for unit in every if isinstance(unit, Chamber)}
    standing_by = asyncio.create_task(_stop_chambers(orders, list(units), chambers))
    unconfirmed = await switch_off(every - chambers)
    seconds = time.monotonic() - began
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    await _report(orders, units, unconfirmed, f"The controller {cause}.", seconds)
    pause, reminded = _TICK, time.monotonic()
    while unconfirmed:
        if orders["simulated"] and time.monotonic() - began > _SIMULATED_PATIENCE:
            break
        await asyncio.sleep(pause := min(2 * pause, _LONGEST_PAUSE))
        # By now another instrument could have the address, so only one that is known is touched.
        known = [unit for unit in unconfirmed if await _answers(unit)]
        for unit in set(known) - set(await switch_off(known)):
            del unconfirmed[unit]
            runs = [run for run, of_run in units.items() if unit in of_run]
            are_off = not any(each in unconfirmed for run in runs for each in units[run])
            message = f"The guard has now confirmed that {unit.name} is off."
            await _tell(orders, runs, message, are_off)
        if unconfirmed and time.monotonic() - reminded > _REMINDER_SECONDS:
            reminded = time.monotonic()
            _say(not_confirmed(unconfirmed))
    await standing_by
    for unit in every - set(unconfirmed):
        with suppress(InstrumentError):
            await unit.release()
        await unit.link.close()


async def _stop_chambers(orders: Orders, runs: list[int], chambers: set[Chamber]) -> None:
    """Not for ever: a dead chamber must not keep the next run from its instruments."""
    left = await insist_on_off(await switch_off(chambers), _CHAMBER_PATIENCE, _say)
    for problem in left.values():
        await _tell(orders, runs, f"The guard cannot stop the chamber ({problem}).")


async def _answers(unit: Switchable) -> bool:
    try:
        await unit.connect()
    except InstrumentError:
        return False
    return True


async def _report(
    orders: Orders,
    units: dict[int, list[Switchable]],
    unconfirmed: dict[Switchable, str],
    opening: str,
    seconds: float,
) -> None:
    for run, of_run in units.items():
        if problems := {unit: unconfirmed[unit] for unit in of_run if unit in unconfirmed}:
            result = (
                f"{not_confirmed(problems)}. The guard keeps trying. Disconnect the cell by hand."
            )
        else:
            result = f"The guard switched off, and read that back {seconds:.2f} s later."
        await _tell(orders, [run], f"{opening} {result}", are_off=not problems)


async def _tell(orders: Orders, runs: list[int], message: str, are_off: bool = False) -> None:
    """In threads, since neither a terminal nor a disk may hold up the next attempt for long."""
    _say(message)
    off_at = time.time() if are_off else None
    arguments = (orders, list(runs), message, off_at)
    recording = threading.Thread(target=_record, args=arguments)
    recording.start()
    await asyncio.to_thread(recording.join, 2.0)


def _say(message: str) -> None:
    def write() -> None:
        with suppress(OSError):
            os.write(sys.stderr.fileno(), f"\r\a\ncellbench guard: {message}\n".encode())

    threading.Thread(target=write, daemon=True).start()


def _record(orders: Orders, runs: list[int], message: str, off_at: float | None) -> None:
    """`off_at` is when all the outputs of these runs were confirmed off, if they were."""
    from db.log.forwarding import file_since
    from db.log.records import Batch, Event, Level
    from db.log.store import Log

    event = Event(None, time.time(), Level.ALARM, "guard", message)
    path = Path(orders["log"])
    for _ in range(60):
        with suppress(Exception), Log(file_since(path, orders["log_as_of"])) as log:
            while runs:
                if off_at:
                    log.amend_latch(runs[-1], off_at, is_off=True)
                log.write(runs[-1], Batch(events=[event]))
                runs.pop()
            return
        time.sleep(1)


if __name__ == "__main__":
    main()
