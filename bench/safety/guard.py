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

SILENCE_SECONDS = 2.0  # with no heartbeat for this long, the controller counts as hung
_TICK = 0.1  # s of each wait for a heartbeat
_LOCK_SECONDS = 5.0  # to wait for an earlier guard's lock on an instrument
_LONGEST_PAUSE = 5.0  # s between attempts to switch off
_REMINDER_SECONDS = 60.0  # between alarms about an output that is still not confirmed off
_CHAMBER_PATIENCE = 10.0  # s for which it tries to stop a chamber
_SIMULATED_PATIENCE = 10.0  # s; a simulator that has gone is not coming back
_LOG_WAIT = 2.0  # s for which writing to the log may hold up the next attempt
_LOG_ATTEMPTS = 60  # a second apart, for a log that is locked or full

_UnitsByRun = dict[int, list[Switchable]]


class GuardedOutputs(TypedDict):
    """What to switch off for one run."""

    run: int
    entries: dict[str, dict[str, Any]]  # the argument of `build_drivers`
    identities: dict[str, str]  # by name: who should answer at each address


class Orders(TypedDict):
    """All that the guard needs to take over. It comes down the pipe as one line of JSON."""

    controller: int  # its process id
    log: str  # the path
    log_as_of: float  # a log that is replaced after this time goes on in another file
    simulated: bool
    charges: list[GuardedOutputs]  # one for each run that is guarded


def main() -> None:
    """Watches the controller until it goes, and then switches off whatever it had not released."""
    # It must outlast whatever ends the controller, a shutdown's SIGTERM included.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    with ExitStack() as locks:
        orders, units, cause = _watch_the_controller(locks)
        if orders and orders["charges"]:
            asyncio.run(_take_over(orders, units, cause))


def _watch_the_controller(locks: ExitStack) -> tuple[Orders | None, _UnitsByRun, str]:
    """Answers heartbeats until the controller has ended, or hangs while a run is guarded.

    Returns:
        The last orders, the drivers for them, and what became of the controller.
    """
    lines: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(lines,), daemon=True).start()
    orders: Orders | None = None
    units: _UnitsByRun = {}
    locked: set[str] = set()
    silent_ticks = 0  # counted and not timed, so that a computer's sleep is no silence
    while True:
        has_hung = silent_ticks * _TICK >= SILENCE_SECONDS
        if has_hung and orders and orders["charges"]:
            # It holds the connections, and if it woke up it would switch on again.
            with suppress(OSError):
                platform.kill(orders["controller"])
            return orders, units, f"hung for {SILENCE_SECONDS:g} s, and was ended"
        try:
            line = lines.get(timeout=_TICK)
        except queue.Empty:
            silent_ticks += 1
            continue
        if line is None:
            return orders, units, "ended without switching off"
        if line:
            new_orders: Orders = json.loads(line)
            units = _prepare(new_orders, locks, locked)
            orders = new_orders
        silent_ticks = 0
        with suppress(OSError):
            os.write(sys.stdout.fileno(), b"\n")


def _listen(lines: queue.SimpleQueue[bytes | None]) -> None:
    """Passes on each whole line from the controller, and then None once the pipe is closed."""
    unfinished = b""
    with suppress(OSError):
        while data := os.read(sys.stdin.fileno(), 65536):
            *complete, unfinished = (unfinished + data).split(b"\n")
            for line in complete:
                lines.put(line)
    lines.put(None)


def _prepare(orders: Orders, locks: ExitStack, locked: set[str]) -> _UnitsByRun:
    """Locks the instruments and builds their drivers ahead of need. It connects to none.

    Args:
        orders: The new orders.
        locks: Takes each new lock, which is held until the guard ends.
        locked: The addresses whose locks were already asked for. New ones are added.
    """
    entries: dict[str, dict[str, Any]] = {}
    for guarded in orders["charges"]:
        entries.update(guarded["entries"])
    addresses = {entry["address"] for entry in entries.values()}
    for address in addresses - locked:
        with suppress(OSError):  # guarding matters more than the lock
            locks.enter_context(instrument_lock(address, "guard").acquire(_LOCK_SECONDS))
        locked.add(address)
    drivers = build_drivers(entries)
    units: _UnitsByRun = {}
    for guarded in orders["charges"]:
        for name, identity in guarded["identities"].items():
            unit = drivers[name]
            if isinstance(unit, Switchable):
                unit.link.identity = identity
                units.setdefault(guarded["run"], []).append(unit)
    return units


async def _take_over(orders: Orders, units: _UnitsByRun, cause: str) -> None:
    """Switches everything off, reports that, and keeps trying whatever is not confirmed off."""
    began = time.monotonic()
    all_units: set[Switchable] = set()
    for units_of_run in units.values():
        all_units.update(units_of_run)
    chambers = {unit for unit in all_units if isinstance(unit, Chamber)}
    outputs = all_units - chambers

    stopping_chambers = asyncio.create_task(_stop_chambers(orders, list(units), chambers))
    unconfirmed = await switch_off(outputs)
    seconds = time.monotonic() - began
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # the first attempt is made, so it may be ended

    await _report_first_attempt(orders, units, unconfirmed, cause, seconds)
    await _keep_trying(orders, units, unconfirmed, began)
    await stopping_chambers
    for unit in all_units - set(unconfirmed):
        with suppress(InstrumentError):
            await unit.release()
        await unit.link.close()


async def _keep_trying(
    orders: Orders, units: _UnitsByRun, unconfirmed: dict[Switchable, str], began: float
) -> None:
    """Tries until all are off, and takes each out of `unconfirmed` once it is.

    It gives up only on simulators.
    """
    pause = _TICK
    reminded_at = time.monotonic()
    while unconfirmed:
        if orders["simulated"] and time.monotonic() - began > _SIMULATED_PATIENCE:
            return
        pause = min(2 * pause, _LONGEST_PAUSE)
        await asyncio.sleep(pause)
        # By now another instrument could have the address, so only one that is known is touched.
        known = []
        for unit in unconfirmed:
            if await _answers(unit):
                known.append(unit)
        failed = await switch_off(known)
        for unit in known:
            if unit not in failed:
                del unconfirmed[unit]
                await _report_now_off(orders, units, unconfirmed, unit)
        if unconfirmed and time.monotonic() - reminded_at > _REMINDER_SECONDS:
            reminded_at = time.monotonic()
            _say(not_confirmed(unconfirmed))


async def _stop_chambers(orders: Orders, runs: list[int], chambers: set[Chamber]) -> None:
    """Puts the chambers on standby.

    It does not try for ever: a dead chamber must not keep the next run from its instruments.
    """
    unconfirmed = await switch_off(chambers)
    unconfirmed = await insist_on_off(unconfirmed, _CHAMBER_PATIENCE, _say)
    for problem in unconfirmed.values():
        await _report(orders, runs, f"The guard cannot stop the chamber ({problem}).")


async def _answers(unit: Switchable) -> bool:
    """Connects, and says whether the instrument that is expected there has answered."""
    try:
        await unit.connect()
    except InstrumentError:
        return False
    return True


async def _report_first_attempt(
    orders: Orders,
    units: _UnitsByRun,
    unconfirmed: dict[Switchable, str],
    cause: str,
    seconds: float,
) -> None:
    """Tells each run why the guard took over, and whether its own outputs are off."""
    for run, units_of_run in units.items():
        problems = {unit: unconfirmed[unit] for unit in units_of_run if unit in unconfirmed}
        if problems:
            result = (
                f"{not_confirmed(problems)}. The guard keeps trying. Disconnect the cell by hand."
            )
        else:
            result = f"The guard switched off, and read that back {seconds:.2f} s later."
        await _report(orders, [run], f"The controller {cause}. {result}", are_off=not problems)


async def _report_now_off(
    orders: Orders, units: _UnitsByRun, unconfirmed: dict[Switchable, str], unit: Switchable
) -> None:
    """Tells the runs that use an instrument that a later attempt has switched it off."""
    runs = [run for run, units_of_run in units.items() if unit in units_of_run]
    are_off = True
    for run in runs:
        if any(other in unconfirmed for other in units[run]):
            are_off = False
    message = f"The guard has now confirmed that {unit.name} is off."
    await _report(orders, runs, message, are_off)


async def _report(orders: Orders, runs: list[int], message: str, are_off: bool = False) -> None:
    """Writes a message to the terminal, and to the log of each run.

    Threads do both, since neither a terminal nor a disk may hold up the next attempt for long.
    `are_off` says that every output of these runs is confirmed off.
    """
    _say(message)
    off_at = time.time() if are_off else None
    recording = threading.Thread(target=_record, args=(orders, runs, message, off_at))
    recording.start()
    await asyncio.to_thread(recording.join, _LOG_WAIT)


def _say(message: str) -> None:
    """Writes to the terminal and rings its bell, without waiting for it."""

    def write() -> None:
        with suppress(OSError):
            os.write(sys.stderr.fileno(), f"\r\a\ncellbench guard: {message}\n".encode())

    threading.Thread(target=write, daemon=True).start()


def _record(orders: Orders, runs: list[int], message: str, off_at: float | None) -> None:
    """Writes an alarm to the log of each run.

    `off_at` is when all the outputs of these runs were confirmed off, if they were.
    """
    from db.log.forwarding import file_since
    from db.log.records import Batch, Event, Level
    from db.log.store import Log

    event = Event(None, time.time(), Level.ALARM, "guard", message)
    path = Path(orders["log"])
    unwritten = list(runs)
    for _ in range(_LOG_ATTEMPTS):
        with suppress(Exception), Log(file_since(path, orders["log_as_of"])) as log:
            while unwritten:
                run = unwritten[-1]
                if off_at:
                    log.amend_latch(run, off_at, is_off=True)
                log.write(run, Batch(events=[event]))
                unwritten.pop()  # only now, so that the next attempt repeats one that failed
            return
        time.sleep(1)


if __name__ == "__main__":
    main()
