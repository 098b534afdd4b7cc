"""The controller's side of the relay: it starts one, feeds it, and replaces one that fails."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from bench.hardware.station import Station
from bench.monitor.log_follower import Bookmark
from bench.monitor.notification import END, STANDING, needs_a_person
from bench.monitor.notifier_process import Message, NotifierProcess
from bench.monitor.own_events import OwnEvents
from bench.system.virtual_time import VirtualTimeLoop
from db.log.records import LIVE, Event, Level, Run
from db.log.store import Log
from profiles.bench.file import Bench
from profiles.bench.notifying import Alerts, Mqtt
from profiles.errors import InputError, Place
from profiles.parsing.text import TextFile, on_disk

_TICK_SECONDS = 0.2
_SILENCE_SECONDS = 5.0
_START_SECONDS = 30.0
_LONGEST_PAUSE_SECONDS = 60.0
_GOODBYE_SECONDS = 20.0
_REPEAT_SECONDS = 10.0  # within which the terminal is spared the same warning from each channel


class NotifierSupervisor:
    """It remembers the news and what was delivered, so a new relay goes on where one stopped.

    The control loop only ever appends to a list. All else happens in the keeper's thread.
    """

    def __init__(self, log: Log, orders: Message, tell: Callable[[str], None]) -> None:
        self._log = log
        self._orders = orders
        self._tell = tell
        self._remarks = OwnEvents(log.write)
        self._news: list[tuple[Run, Event]] = []
        self.receipts: list[str] = []
        self._runs: dict[str, Run] = {}  # the latest on each channel
        self._told_at: dict[str, float] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self._loop_has_answered = True
        self._over = threading.Event()
        self._is_given_up = False
        self._failures_in_a_row = 0
        self._start_relay()
        self._thread = threading.Thread(target=self._keep, name="relay", daemon=True)
        self._thread.start()

    @property
    def pid(self) -> int:
        return self._relay.pid

    def announce(self, run: Run, event: Event) -> None:
        if event.kind in (STANDING, END):
            self._runs[run.channel] = run
        if event.kind == STANDING or needs_a_person(event):
            self._news.append((run, event))

    @contextmanager
    def watching(self, loop: asyncio.AbstractEventLoop) -> Iterator[None]:
        """Meanwhile the controller counts as alive only while this loop answers."""
        self._loop_has_answered = True
        self._loop = loop
        try:
            yield
        finally:
            self._loop = None

    def close(self) -> None:
        """Returns once a relay has all the news. It delivers that by itself."""
        self._over.set()
        self._thread.join(_GOODBYE_SECONDS)
        self._is_given_up = True
        self._relay.let_go()
        self._remarks.close(1.0)

    def close_after_refusal(self) -> None:
        if self._news:
            self.close()
            return
        self._is_given_up = True
        self._thread.join()
        self._relay.kill()

    def _start_relay(self) -> None:
        self._relay = NotifierProcess(self._hear)
        path = str(self._log.path.absolute())
        self._relay.send(self._orders | {"log": path, "receipts": list(self.receipts)})

    def _keep(self) -> None:
        while problem := self._tend():
            self._relay.kill()
            self._pause_after_failure()
            try:
                self._start_relay()
            except OSError as error:
                result = f"No other can be started ({error.strerror}), so they are held back."
            else:
                result = f"It was replaced by process {self._relay.pid}."
            self._report(f"The relay for MQTT and alerts {problem}. {result}")

    def _tend(self) -> str:
        """Feeds the present relay. Gives what went wrong with it, or nothing at the end."""
        relay = self._relay
        sent = 0
        answers = 0
        silent_ticks = 0  # counted and not timed, so that a computer's sleep is no silence
        has_sent_the_end = False
        while not self._is_given_up:
            is_over = self._over.is_set()  # read first, so that no news can come after the end
            for run, event in self._news[sent:]:
                relay.send({"news": list(event), "run": asdict(run)})
                sent += 1
            if not is_over:
                relay.send({"beat": self._is_alive()})
            elif not has_sent_the_end:
                relay.send({"end": True})
                has_sent_the_end = True
            time.sleep(_TICK_SECONDS)
            has_ended = relay.has_ended  # read first, since its last answer comes before that
            if relay.has_heard_the_end:
                break
            if has_ended:
                return "ended"
            silent_ticks = 0 if relay.answers > answers else silent_ticks + 1
            answers = relay.answers
            if answers * _TICK_SECONDS > _SILENCE_SECONDS:
                self._failures_in_a_row = 0
            if silent_ticks * _TICK_SECONDS > (_SILENCE_SECONDS if answers else _START_SECONDS):
                return "stopped answering"
        return ""

    def _pause_after_failure(self) -> None:
        """One that can never start must not keep the computer busy."""
        seconds = min(2.0**self._failures_in_a_row - 1, _LONGEST_PAUSE_SECONDS)
        self._failures_in_a_row = min(self._failures_in_a_row + 1, 10)
        self._over.wait(seconds)

    def _is_alive(self) -> bool:
        loop = self._loop
        if loop is None or (isinstance(loop, VirtualTimeLoop) and loop.stands_still):
            return True
        if not self._loop_has_answered:
            return False
        self._loop_has_answered = False
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(self._answer)
        return True

    def _answer(self) -> None:
        self._loop_has_answered = True

    def _hear(self, message: Message) -> None:
        if "receipt" in message:
            self.receipts.append(message["receipt"])
            return
        warning = message.get("warning")
        now = time.monotonic()
        if warning and now >= self._told_at.get(warning, -_REPEAT_SECONDS) + _REPEAT_SECONDS:
            self._told_at[warning] = now
            self._tell(f"WARNING: {warning}")

    def _report(self, message: str) -> None:
        self._tell(f"WARNING: {message}")
        runs = list(self._runs.values())
        live = [run for run in runs if run.status in LIVE]
        for run in live or runs[-1:]:
            self._remarks.add(run.id, Event(None, time.time(), Level.WARNING, "relay", message))


@contextmanager
def relayed(
    log: Log,
    bench: Bench,
    file: TextFile,
    channels: list[str],
    station: Station | None = None,
    tell: Callable[[str], None] = lambda line: None,
) -> Iterator[NotifierSupervisor | None]:
    """Does nothing for a bench with neither `mqtt` nor `alerts`. `tell` reaches the terminal."""
    mqtt = bench.mqtt
    alerts = bench.alerts
    if not (mqtt or alerts):
        yield None
        return
    if mqtt and mqtt.ca_file:
        ca_file = on_disk(Path(file.name).parent / mqtt.ca_file).absolute()
        mqtt = mqtt.model_copy(update={"ca_file": str(ca_file)})
    orders = {
        "bench": bench.name,
        "channels": channels,
        "guarded": not bench.in_process,
        "mqtt": mqtt and mqtt.model_dump(),
        "alerts": alerts and alerts.model_dump(),
        "bookmark": asdict(Bookmark.now(log)),
    }
    try:
        _check(mqtt, alerts)
        keeper = NotifierSupervisor(log, orders, tell)
    except InputError as error:
        raise InputError(str(error), Place(file.name)) from None
    except OSError as error:
        problem = f"MQTT and alerts cannot be started ({error.strerror})."
        raise InputError(problem, Place(file.name)) from None
    if station:
        station.listeners.append(keeper.announce)
    close = keeper.close
    try:
        yield keeper
    except InputError:
        close = keeper.close_after_refusal
        raise
    finally:
        close()


def _check(mqtt: Mqtt | None, alerts: Alerts | None) -> None:
    """Here, because the relay has no terminal to complain to."""
    if mqtt:
        from bench.monitor.broker import Broker

        Broker(mqtt)
    if alerts:
        from bench.monitor.alerts import services_in
        from bench.monitor.heartbeat import heartbeat_url

        for variable in alerts.urls_env:
            services_in(variable)
        if alerts.heartbeat_url_env:
            heartbeat_url(alerts.heartbeat_url_env)
