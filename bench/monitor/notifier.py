"""The process that serves MQTT, alerts and the heartbeat, so that none can delay a sample.

It follows the log. What needs a person also comes straight from the controller, in case the log
fails. Each line of its input is JSON: first the orders, then `beat`, `news` or `end`. Each line of
its output is an `answer`, a `receipt` or a `warning`.
"""

import asyncio
import json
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

LINGER_SECONDS = 60.0
SILENCE_SECONDS = 10.0
GUARD_REPORT_SECONDS = 15.0
_POLL_SECONDS = 0.5
_LOCK_RELEASE_SECONDS = 0.2
_SPARE_THREADS = 4

Message = dict[str, Any]


class Notifier:
    """`say` sends a message to the controller, and never blocks."""

    def __init__(self, orders: Message, say: Callable[[Message], None]) -> None:
        self._say = say
        self._bench: str = orders["bench"]
        self._is_guarded: bool = orders.get("guarded", False)
        self._loop = asyncio.get_running_loop()
        bookmark = Bookmark(**orders["bookmark"])
        self._log = LogFollower(Path(orders["log"]), self._bench, orders["channels"], bookmark)
        self._newsroom = NotificationMerger()
        self._remarks = OwnEvents(self._log.write)
        self._earlier_receipts = set(orders.get("receipts", ()))
        self._latest_runs: dict[str, int] = {}  # by channel, and under "" for the whole bench
        self._homeless: dict[tuple[str, str], Event] = {}  # warnings with no run to take them yet
        self._guard_has_reported: set[int] = set()
        self._silent_polls = 0
        self._has_said_goodbye = False
        self._is_alone = False
        self._publishers: dict[str, Publisher] = {}
        self._alerters: list[Alerter] = []
        self._heartbeat: Heartbeat | None = None
        if orders["mqtt"]:
            self._set_up_mqtt(Mqtt(**orders["mqtt"]), orders["channels"], bookmark.taken_at)
        if orders["alerts"]:
            self._set_up_alerts(Alerts(**orders["alerts"]))

    def hear(self, message: Message | None) -> None:
        """From the controller. None is the end of its pipe."""
        if message is None:
            self._is_alone = True
        elif "news" in message:
            run = Run(**message["run"])
            self._note_run(run)
            self._newsroom.hear(run, Event(*message["news"]), self._loop.time())
        elif "end" in message:
            self._has_said_goodbye = True
            self._is_alone = True
            self._say({"answer": "end"})
        else:
            self._say({"answer": "beat"})
            if message["beat"]:
                self._on_sign_of_life()

    async def follow(self) -> None:
        outlets: list[Publisher | Alerter] = [*self._publishers.values(), *self._alerters]
        deliveries = [asyncio.create_task(each.deliver()) for each in outlets]
        while not self._is_alone:
            await self._pass_on_news(_POLL_SECONDS)
            self._count_silence()
            for delivery in deliveries:
                if delivery.done():
                    delivery.result()  # a bug. The controller then starts another relay.
            await asyncio.sleep(_POLL_SECONDS)
        await self._see_the_controller_off()
        for each in outlets:
            each.close()
        await asyncio.gather(*deliveries, return_exceptions=True)
        await asyncio.to_thread(self._remarks.close, LINGER_SECONDS)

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
            failed = partial(self._warn, "alert", "", message)
            for service in services_in(variable):
                receipts = self._receipts_for(str(len(self._alerters)))
                self._alerters.append(Alerter(service, settings.when, receipts, failed))
        if settings.heartbeat_url_env:
            self._heartbeat = Heartbeat(settings.heartbeat_url_env, self._warn_of_the_heartbeat)

    def _receipts_for(self, outlet: str) -> Receipts:
        return Receipts(outlet, self._earlier_receipts, lambda text: self._say({"receipt": text}))

    async def _pass_on_news(self, patience: float) -> None:
        self._give(self._newsroom.from_the_log(await self._log.read(patience)))
        self._give(self._newsroom.overdue(self._loop.time()))
        self._show_channels()

    def _give(self, news: list[Notification]) -> None:
        for each in news:
            self._note_run(each.run)
            if each.event.kind == "guard" and each.event.level == Level.ALARM:
                self._guard_has_reported.add(each.run.id)
        for channel, publisher in self._publishers.items():
            publisher.offer([each for each in news if each.run.channel == channel])
        for alerter in self._alerters:
            alerter.offer(news)

    def _show_channels(self, online: bool = True) -> None:
        for channel, publisher in self._publishers.items():
            publisher.show(self._newsroom.corrected(self._log.tile(channel)), online)

    def _on_sign_of_life(self) -> None:
        if self._silent_polls * _POLL_SECONDS >= SILENCE_SECONDS:
            self._warn("hung", "", "The controller is answering again.")
        self._silent_polls = 0
        if self._heartbeat:
            self._heartbeat.on_sign_of_life(self._loop.time())

    def _count_silence(self) -> None:
        """Counted and not timed, so that a computer's sleep is no silence."""
        self._silent_polls += 1
        if self._silent_polls == round(SILENCE_SECONDS / _POLL_SECONDS):
            message = (
                f"The controller has hung: it has been silent for {SILENCE_SECONDS:g} s."
                " Check the bench."
            )
            self._raise_alarm(self._newsroom.live_runs, "hung", message)

    async def _see_the_controller_off(self) -> None:
        """Anything later in the log belongs to the next controller's relay."""
        if not self._has_said_goodbye:
            await asyncio.sleep(_LOCK_RELEASE_SECONDS)
        last = self._newsroom.from_the_log(await self._log.read_to_the_end(SECONDS_FOR_THE_LOG))
        self._give(last)
        orphans = self._newsroom.live_runs
        self._newsroom.end_live_runs(self._loop.time())
        self._give(self._newsroom.overdue())
        self._show_channels(online=False)
        if self._has_said_goodbye:
            return
        if not orphans:
            self._raise_alarm([], "gone", "The controller has gone. No run was under way.")
        elif self._is_guarded:
            await self._await_the_guard(orphans)

    async def _await_the_guard(self, orphans: list[Run]) -> None:
        """It reports only to the log, so if that fails nobody knows whether it switched off."""
        deadline = self._loop.time() + GUARD_REPORT_SECONDS
        while orphans and self._loop.time() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
            news = await self._log.read(_POLL_SECONDS)
            alarms = [each for each in news if each.event.level == Level.ALARM]
            reports = [each for each in alarms if each.event.kind == "guard"]
            self._give(self._newsroom.from_the_log(reports))
            orphans = [run for run in orphans if run.id not in self._guard_has_reported]
        if orphans:
            message = (
                "OUTPUTS NOT CONFIRMED OFF: the controller has gone, and the log has no report"
                " from the guard. Check the bench."
            )
            self._raise_alarm(orphans, "no report", message, is_for_the_log=False)

    def _raise_alarm(
        self, runs: list[Run], kind: str, message: str, is_for_the_log: bool = True
    ) -> None:
        """With no run to speak of, it is an alert about the bench."""
        event = Event(None, time.time(), Level.ALARM, kind, message)
        for run in runs:
            self._newsroom.hear(run, event, self._loop.time())
            if is_for_the_log:
                self._remarks.add(run.id, event)
        if self._is_alone:
            self._give(self._newsroom.overdue())
        if not runs:
            for alerter in self._alerters:
                alerter.send(Alert("fault", self._bench, message))

    def _note_run(self, run: Run) -> None:
        self._latest_runs[run.channel] = run.id
        self._latest_runs[""] = run.id
        self._find_homes()

    def _warn(self, kind: str, channel: str, message: str) -> None:
        """`channel` is empty for what concerns the whole bench."""
        self._say({"warning": message})
        self._homeless[channel, message] = Event(None, time.time(), Level.WARNING, kind, message)
        self._find_homes()

    def _warn_of_the_heartbeat(self, message: str) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._warn, "heartbeat", "", message)

    def _find_homes(self) -> None:
        for channel, message in list(self._homeless):
            if channel in self._latest_runs:
                event = self._homeless.pop((channel, message))
                self._remarks.add(self._latest_runs[channel], event)


def _listen(lines: Iterable[bytes], hear: Callable[[Message | None], object]) -> None:
    with suppress(OSError, ValueError, RuntimeError):
        for line in lines:  # the system closes the pipe however the controller ends
            hear(json.loads(line))
    with suppress(RuntimeError):  # the loop has closed
        hear(None)
    time.sleep(LINGER_SECONDS)
    os._exit(1)  # even if a thread is stuck on the network


def _speak(outbox: "queue.SimpleQueue[Message]") -> None:
    """From a thread, since a controller that has hung reads nothing."""
    with suppress(OSError), os.fdopen(os.dup(1), "wb") as pipe:
        while True:
            pipe.write(f"{json.dumps(outbox.get())}\n".encode())
            pipe.flush()


async def _serve() -> None:
    lines = os.fdopen(os.dup(0), "rb")
    outbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
    relay = Notifier(json.loads(lines.readline()), outbox.put)
    loop = asyncio.get_running_loop()

    def hear(message: Message | None) -> None:
        loop.call_soon_threadsafe(relay.hear, message)

    threading.Thread(target=_listen, args=(lines, hear), daemon=True).start()
    threading.Thread(target=_speak, args=(outbox,), daemon=True).start()
    try:
        await relay.follow()
    except Exception:
        os._exit(1)  # at once, whatever its threads are stuck on


def main() -> None:
    # aiomqtt cannot use the loop that Windows has by default.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(_serve())


if __name__ == "__main__":
    main()
