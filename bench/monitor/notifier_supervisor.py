"""The controller's side of the notifier: it starts one, feeds it, and replaces one that fails."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from bench.hardware.station import Station
from bench.monitor.log_follower import Bookmark
from bench.monitor.notification import END, STATUS_CHANGE, needs_a_person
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
_SILENCE_SECONDS = 5.0  # a notifier that is silent for so long has hung
_START_SECONDS = 30.0  # the same before its first answer, while it imports
_LONGEST_PAUSE_SECONDS = 60.0  # between two attempts to start one
_MOST_FAILURES_COUNTED = 10  # the pause doubles with each, and is at its longest by then
_CLOSE_SECONDS = 20.0  # for a notifier to take the last events
_REPEAT_SECONDS = 10.0  # within which the terminal is spared the same warning from each channel
_EVENT_KIND = "relay"  # that stored logs and MQTT clients know a notifier's failure by

_logger = logging.getLogger(__name__)


class NotifierSupervisor:
    """Keeps a notifier process running, and sends it the controller's events and signs of life.

    It remembers the events and what was delivered, so a new notifier goes on where one stopped.
    The control loop only ever appends to a list. All else happens in the supervisor's thread.

    Args:
        log: The log that the notifier follows.
        settings: The notifier's first message.
        tell: Shows a line on the terminal.
    """

    def __init__(self, log: Log, settings: Message, tell: Callable[[str], None]) -> None:
        self._log = log
        self._settings = settings
        self._tell = tell
        self._own_events = OwnEvents(log.write)
        self._events: list[tuple[Run, Event]] = []
        self.receipts: list[str] = []
        self._runs: dict[str, Run] = {}  # the latest on each channel
        self._told_at: dict[str, float] = {}  # by warning
        self._loop: asyncio.AbstractEventLoop | None = None
        self._loop_has_answered = True
        self._closing = threading.Event()
        self._is_given_up = False
        self._failures_in_a_row = 0
        self._start_notifier()
        self._thread = threading.Thread(target=self._supervise, name="notifier", daemon=True)
        self._thread.start()

    @property
    def pid(self) -> int:
        """The process id of the present notifier."""
        return self._notifier.pid

    def announce(self, run: Run, event: Event) -> None:
        """Queues an event for the notifier, if it must not wait for the log. Never blocks."""
        if event.kind in (STATUS_CHANGE, END):
            self._runs[run.channel] = run
        if event.kind == STATUS_CHANGE or needs_a_person(event):
            self._events.append((run, event))

    @contextmanager
    def watching(self, loop: asyncio.AbstractEventLoop) -> Iterator[None]:
        """Counts the controller as alive, within the block, only while this loop answers."""
        self._loop_has_answered = True
        self._loop = loop
        try:
            yield
        finally:
            self._loop = None

    def close(self) -> None:
        """Waits until a notifier has all the events. It then delivers them by itself."""
        self._closing.set()
        self._thread.join(_CLOSE_SECONDS)
        self._is_given_up = True
        self._notifier.close_input()
        self._own_events.close(1.0)

    def close_after_refusal(self) -> None:
        """Closes after a run was refused: at once, unless there is something to deliver."""
        if self._events:
            self.close()
            return
        self._is_given_up = True
        self._thread.join()
        self._notifier.kill()

    def _start_notifier(self) -> None:
        self._notifier = NotifierProcess(self._receive)
        path = str(self._log.path.absolute())
        self._notifier.send(self._settings | {"log": path, "receipts": list(self.receipts)})
        _logger.info("Started the notifier as process %d", self._notifier.pid)

    def _supervise(self) -> None:
        while problem := self._feed_notifier():
            self._notifier.kill()
            self._pause_after_failure()
            try:
                self._start_notifier()
            except OSError as error:
                result = f"No other can be started ({error.strerror}), so they are held back."
            else:
                result = f"It was replaced by process {self._notifier.pid}."
            self._report(f"The notifier for MQTT and alerts {problem}. {result}")

    def _feed_notifier(self) -> str:
        """Feeds the present notifier. Gives what went wrong with it, or nothing at the end."""
        notifier = self._notifier
        sent = 0
        answers = 0
        silent_ticks = 0  # counted and not timed, so that a computer's sleep is no silence
        has_sent_the_end = False
        while not self._is_given_up:
            is_closing = self._closing.is_set()  # read first, so that no event follows the end
            for run, event in self._events[sent:]:
                notifier.send({"event": list(event), "run": asdict(run)})
                sent += 1
            if not is_closing:
                notifier.send({"beat": self._probe_loop()})
            elif not has_sent_the_end:
                notifier.send({"end": True})
                has_sent_the_end = True
            time.sleep(_TICK_SECONDS)
            has_ended = notifier.has_ended  # read first, since its last answer comes before that
            if notifier.has_answered_the_end:
                break
            if has_ended:
                return "ended"
            silent_ticks = 0 if notifier.answers > answers else silent_ticks + 1
            answers = notifier.answers
            if answers * _TICK_SECONDS > _SILENCE_SECONDS:
                self._failures_in_a_row = 0
            allowed_silence = _SILENCE_SECONDS if answers else _START_SECONDS
            if silent_ticks * _TICK_SECONDS > allowed_silence:
                return "stopped answering"
        return ""

    def _pause_after_failure(self) -> None:
        """Waits longer each time, so that a notifier that cannot start keeps no core busy."""
        seconds = min(2.0**self._failures_in_a_row - 1, _LONGEST_PAUSE_SECONDS)
        self._failures_in_a_row = min(self._failures_in_a_row + 1, _MOST_FAILURES_COUNTED)
        self._closing.wait(seconds)

    def _probe_loop(self) -> bool:
        """Says whether the control loop answered the last probe, and if so sends the next."""
        loop = self._loop
        if loop is None or (isinstance(loop, VirtualTimeLoop) and loop.stands_still):
            return True
        if not self._loop_has_answered:
            return False
        self._loop_has_answered = False
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(self._answer_probe)
        return True

    def _answer_probe(self) -> None:
        self._loop_has_answered = True

    def _receive(self, message: Message) -> None:
        if "receipt" in message:
            self.receipts.append(message["receipt"])
        elif "debug" in message:
            _logger.debug("From the notifier: %s", message["debug"])
        elif message.get("warning"):
            self._warn_unless_repeated(message["warning"])

    def _warn_unless_repeated(self, warning: str) -> None:
        now = time.monotonic()
        told_at = self._told_at.get(warning)
        if told_at is None or now >= told_at + _REPEAT_SECONDS:
            self._told_at[warning] = now
            self._tell(f"WARNING: {warning}")

    def _report(self, message: str) -> None:
        """Warns on the terminal, and in the events of each live run, or else of the latest."""
        self._tell(f"WARNING: {message}")
        runs = list(self._runs.values())
        concerned = [run for run in runs if run.status in LIVE]
        if not concerned:
            concerned = runs[-1:]
        for run in concerned:
            event = Event(None, time.time(), Level.WARNING, _EVENT_KIND, message)
            self._own_events.add(run.id, event)


@contextmanager
def running_notifier(
    log: Log,
    bench: Bench,
    file: TextFile,
    channels: list[str],
    station: Station | None = None,
    tell: Callable[[str], None] = lambda line: None,
) -> Iterator[NotifierSupervisor | None]:
    """Runs a notifier for the length of the block, if the bench has `mqtt` or `alerts`.

    Args:
        log: The log that the notifier follows.
        bench: The bench, as read from `file`.
        file: The bench file, which a CA file is relative to.
        channels: The channels to follow.
        station: Gives the events that must not wait for the log.
        tell: Shows a line on the terminal.

    Yields:
        The supervisor, or None if the bench needs no notifier.

    Raises:
        InputError: A secret or a CA file is missing or wrong, or no process can be started.
    """
    mqtt = bench.mqtt
    alerts = bench.alerts
    if not (mqtt or alerts):
        yield None
        return
    if mqtt and mqtt.ca_file:
        ca_file = on_disk(Path(file.name).parent / mqtt.ca_file).absolute()
        mqtt = mqtt.model_copy(update={"ca_file": str(ca_file)})
    settings = {
        "bench": bench.name,
        "channels": channels,
        "guarded": not bench.in_process,
        "mqtt": mqtt.model_dump() if mqtt else None,
        "alerts": alerts.model_dump() if alerts else None,
        "bookmark": asdict(Bookmark.now(log)),
        "verbose": _logger.isEnabledFor(logging.DEBUG),
    }
    try:
        _check(mqtt, alerts)
        supervisor = NotifierSupervisor(log, settings, tell)
    except InputError as error:
        raise InputError(str(error), Place(file.name)) from None
    except OSError as error:
        problem = f"MQTT and alerts cannot be started ({error.strerror})."
        raise InputError(problem, Place(file.name)) from None
    if station:
        station.listeners.append(supervisor.announce)
    close = supervisor.close
    try:
        yield supervisor
    except InputError:
        close = supervisor.close_after_refusal
        raise
    finally:
        close()


def _check(mqtt: Mqtt | None, alerts: Alerts | None) -> None:
    """Raises InputError for settings that cannot work, as the notifier has no terminal."""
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
