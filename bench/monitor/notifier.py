"""The process that serves MQTT, alerts and the heartbeat, so that none can delay a sample.

It follows the log. What needs a person also comes straight from the controller, in case the log
fails. Each line of its input is JSON: first the settings, then a `beat`, an `event` or the `end`.
Each line of its output is an `answer`, a `receipt`, a `warning` or a `debug` line.
"""

import asyncio
import json
import logging
import os
import queue
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from bench.monitor.alerts import Alert, Alerter, services_in
from bench.monitor.broker import Broker
from bench.monitor.heartbeat import Heartbeat
from bench.monitor.log_follower import Bookmark, LogFollower
from bench.monitor.merging import SECONDS_FOR_THE_LOG, NotificationMerger
from bench.monitor.mqtt import Publisher
from bench.monitor.notification import Notification
from bench.monitor.own_events import OwnEvents
from bench.monitor.receipts import Receipts
from db.log.records import Event, Level, Run
from profiles.bench.notifying import Alerts, Mqtt

LINGER_SECONDS = 60.0  # how long it goes on delivering after the controller has gone
SILENCE_SECONDS = 10.0  # a controller that is silent for so long has hung
GUARD_REPORT_SECONDS = 15.0  # how long the guard has to report that it switched off
_POLL_SECONDS = 0.5
_LOCK_RELEASE_SECONDS = 0.2  # for the system to release the locks of a controller that died
_SPARE_THREADS = 4  # for work other than connecting to the broker
_WHOLE_BENCH = ""  # in place of a channel's name

Message = dict[str, Any]


class Notifier:
    """Passes a bench's events and states to its broker and alert services.

    It also raises the alarm when the controller hangs or dies.

    Args:
        settings: The first message from the controller.
        send: Sends a message to the controller, and never blocks.
    """

    def __init__(self, settings: Message, send: Callable[[Message], None]) -> None:
        self._send = send
        self._bench: str = settings["bench"]
        self._is_guarded: bool = settings.get("guarded", False)
        self._loop = asyncio.get_running_loop()
        channels = settings["channels"]
        bookmark = Bookmark(**settings["bookmark"])
        self._log = LogFollower(Path(settings["log"]), self._bench, channels, bookmark)
        self._merger = NotificationMerger()
        self._own_events = OwnEvents(self._log.write)
        self._earlier_receipts = set(settings.get("receipts", ()))
        self._latest_runs: dict[str, int] = {}  # by channel
        # Warnings that have no run to be logged under yet, by channel and message.
        self._unlogged_warnings: dict[tuple[str, str], Event] = {}
        self._guard_has_reported: set[int] = set()
        self._silent_polls = 0
        self._controller_ended_well = False
        self._controller_is_gone = False
        self._publishers: dict[str, Publisher] = {}
        self._alerters: list[Alerter] = []
        self._heartbeat: Heartbeat | None = None
        if settings["mqtt"]:
            self._set_up_mqtt(Mqtt(**settings["mqtt"]), channels, bookmark.taken_at)
        if settings["alerts"]:
            self._set_up_alerts(Alerts(**settings["alerts"]))

    def receive(self, message: Message | None) -> None:
        """Takes a message from the controller. None is the end of its pipe."""
        if message is None:
            self._controller_is_gone = True
        elif "event" in message:
            run = Run(**message["run"])
            self._note_run(run)
            self._merger.add_from_controller(run, Event(*message["event"]), self._loop.time())
        elif "end" in message:
            self._controller_ended_well = True
            self._controller_is_gone = True
            self._send({"answer": "end"})
        else:
            self._send({"answer": "beat"})
            if message["beat"]:
                self._on_sign_of_life()

    async def follow(self) -> None:
        """Works until the controller has gone and everything is delivered."""
        senders: list[Publisher | Alerter] = [*self._publishers.values(), *self._alerters]
        deliveries = [asyncio.create_task(sender.deliver()) for sender in senders]
        while not self._controller_is_gone:
            await self._poll()
            self._count_silence()
            for delivery in deliveries:
                if delivery.done():
                    delivery.result()  # a bug. The controller then starts another notifier.
            await asyncio.sleep(_POLL_SECONDS)
        await self._finish()
        for sender in senders:
            sender.close()
        await asyncio.gather(*deliveries, return_exceptions=True)
        await asyncio.to_thread(self._own_events.close, LINGER_SECONDS)

    def _set_up_mqtt(self, settings: Mqtt, channels: list[str], since: float) -> None:
        # aiomqtt connects in these threads, and a silent broker keeps one for each channel.
        self._loop.set_default_executor(ThreadPoolExecutor(len(channels) + _SPARE_THREADS))
        broker = Broker(settings)
        for channel in channels:
            self._publishers[channel] = Publisher(
                broker,
                self._log,
                self._bench,
                channel,
                since,
                self._receipts_for("mqtt"),
                partial(self._warn, "mqtt", channel),
            )

    def _set_up_alerts(self, settings: Alerts) -> None:
        for variable in settings.urls_env:
            message = f"An alert to {variable} did not get through."
            on_failure = partial(self._warn, "alert", _WHOLE_BENCH, message)
            for service in services_in(variable):
                receipts = self._receipts_for(str(len(self._alerters)))
                self._alerters.append(Alerter(service, settings.when, receipts, on_failure))
        if settings.heartbeat_url_env:
            self._heartbeat = Heartbeat(settings.heartbeat_url_env, self._warn_of_the_heartbeat)

    def _receipts_for(self, destination: str) -> Receipts:
        def report(receipt: str) -> None:
            self._send({"receipt": receipt})

        return Receipts(destination, self._earlier_receipts, report)

    async def _poll(self) -> None:
        """Passes on what is new, and each channel's state."""
        logged = await self._log.read(_POLL_SECONDS)
        self._pass_on(self._merger.add_from_log(logged))
        self._pass_on(self._merger.take_overdue(self._loop.time()))
        self._show_channels()

    def _pass_on(self, notifications: list[Notification]) -> None:
        for each in notifications:
            self._note_run(each.run)
            if _is_from_the_guard(each.event):
                self._guard_has_reported.add(each.run.id)
        for channel, publisher in self._publishers.items():
            publisher.offer([each for each in notifications if each.run.channel == channel])
        for alerter in self._alerters:
            alerter.offer(notifications)

    def _show_channels(self, online: bool = True) -> None:
        for channel, publisher in self._publishers.items():
            publisher.show(self._merger.corrected(self._log.state_of(channel)), online)

    def _on_sign_of_life(self) -> None:
        if self._silent_polls * _POLL_SECONDS >= SILENCE_SECONDS:
            self._warn("hung", _WHOLE_BENCH, "The controller is answering again.")
        self._silent_polls = 0
        if self._heartbeat:
            self._heartbeat.on_sign_of_life(self._loop.time())

    def _count_silence(self) -> None:
        """Raises the alarm for a hung controller. Polls are counted, so a sleep is no silence."""
        self._silent_polls += 1
        if self._silent_polls == round(SILENCE_SECONDS / _POLL_SECONDS):
            message = (
                f"The controller has hung: it has been silent for {SILENCE_SECONDS:g} s."
                " Check the bench."
            )
            self._raise_alarm(self._merger.live_runs, "hung", message)

    async def _finish(self) -> None:
        """Passes on the last of a controller that has gone, and raises the alarm if it died.

        Anything later in the log belongs to the next controller's notifier.
        """
        if not self._controller_ended_well:
            await asyncio.sleep(_LOCK_RELEASE_SECONDS)
        logged = await self._log.read_to_the_end(SECONDS_FOR_THE_LOG)
        self._pass_on(self._merger.add_from_log(logged))
        abandoned = self._merger.live_runs
        self._merger.end_live_runs(self._loop.time())
        self._pass_on(self._merger.take_overdue())
        self._show_channels(online=False)
        if self._controller_ended_well:
            return
        if not abandoned:
            self._raise_alarm([], "gone", "The controller has gone. No run was under way.")
        elif self._is_guarded:
            await self._await_the_guard(abandoned)

    async def _await_the_guard(self, runs: list[Run]) -> None:
        """Passes on the guard's report of each run, or raises the alarm if none comes.

        The guard reports only to the log, so if that fails nobody knows whether it switched off.
        """
        deadline = self._loop.time() + GUARD_REPORT_SECONDS
        unreported = runs
        while unreported and self._loop.time() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
            logged = await self._log.read(_POLL_SECONDS)
            reports = [each for each in logged if _is_from_the_guard(each.event)]
            self._pass_on(self._merger.add_from_log(reports))
            unreported = [run for run in unreported if run.id not in self._guard_has_reported]
        if unreported:
            message = (
                "OUTPUTS NOT CONFIRMED OFF: the controller has gone, and the log has no report"
                " from the guard. Check the bench."
            )
            self._raise_alarm(unreported, "no report", message, is_for_the_log=False)

    def _raise_alarm(
        self, runs: list[Run], kind: str, message: str, is_for_the_log: bool = True
    ) -> None:
        """Sends an alarm for each of the runs, or an alert about the bench if there is none."""
        event = Event(None, time.time(), Level.ALARM, kind, message)
        for run in runs:
            self._merger.add_from_controller(run, event, self._loop.time())
            if is_for_the_log:
                self._own_events.add(run.id, event)
        if self._controller_is_gone:
            self._pass_on(self._merger.take_overdue())
        if not runs:
            for alerter in self._alerters:
                alerter.send(Alert("fault", self._bench, message))

    def _note_run(self, run: Run) -> None:
        self._latest_runs[run.channel] = run.id
        self._latest_runs[_WHOLE_BENCH] = run.id
        self._log_warnings()

    def _warn(self, kind: str, channel: str, message: str) -> None:
        """Warns on the controller's terminal, and among the events of the channel's latest run."""
        self._send({"warning": message})
        event = Event(None, time.time(), Level.WARNING, kind, message)
        self._unlogged_warnings[channel, message] = event
        self._log_warnings()

    def _warn_of_the_heartbeat(self, message: str) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._warn, "heartbeat", _WHOLE_BENCH, message)

    def _log_warnings(self) -> None:
        """Logs each waiting warning whose channel has a run by now."""
        for channel, message in list(self._unlogged_warnings):
            if channel in self._latest_runs:
                event = self._unlogged_warnings.pop((channel, message))
                self._own_events.add(self._latest_runs[channel], event)


class _DebugForwarder(logging.Handler):
    """Sends this process's logging to the controller, which has the terminal."""

    def __init__(self, send: Callable[[Message], None]) -> None:
        super().__init__()
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        self._send({"debug": record.getMessage()})


def _is_from_the_guard(event: Event) -> bool:
    return event.kind == "guard" and event.level == Level.ALARM


def _read_input(lines: Iterable[bytes], receive: Callable[[Message | None], object]) -> None:
    """Passes on the controller's messages, and ends this process a while after the last."""
    with suppress(OSError, ValueError, RuntimeError):
        for line in lines:  # the system closes the pipe however the controller ends
            receive(json.loads(line))
    with suppress(RuntimeError):  # the loop has closed
        receive(None)
    time.sleep(LINGER_SECONDS)
    os._exit(1)  # even if a thread is stuck on the network


def _write_output(outbox: "queue.SimpleQueue[Message]") -> None:
    """Writes to the controller. It needs a thread, since one that has hung reads nothing."""
    with suppress(OSError), os.fdopen(os.dup(1), "wb") as pipe:
        while True:
            pipe.write(f"{json.dumps(outbox.get())}\n".encode())
            pipe.flush()


async def _serve() -> None:
    lines = os.fdopen(os.dup(0), "rb")
    outbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
    settings = json.loads(lines.readline())
    if settings.get("verbose"):
        logger = logging.getLogger("bench")
        logger.setLevel(logging.DEBUG)
        logger.addHandler(_DebugForwarder(outbox.put))
    notifier = Notifier(settings, outbox.put)
    loop = asyncio.get_running_loop()

    def receive(message: Message | None) -> None:
        loop.call_soon_threadsafe(notifier.receive, message)

    threading.Thread(target=_read_input, args=(lines, receive), daemon=True).start()
    threading.Thread(target=_write_output, args=(outbox,), daemon=True).start()
    try:
        await notifier.follow()
    except Exception:
        os._exit(1)  # at once, whatever its threads are stuck on


def main() -> None:
    """Runs the notifier on this process's standard input and output."""
    # aiomqtt cannot use the loop that Windows has by default.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(_serve())


if __name__ == "__main__":
    main()
