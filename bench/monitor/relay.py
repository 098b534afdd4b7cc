"""The process that follows the log for MQTT and alerts, so that neither can delay a sample."""

import asyncio
import json
import os
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy.exc import DBAPIError

from bench.monitor.alerts import Alerter, services_in
from bench.monitor.broker import Broker
from bench.monitor.feed import Bookmark, Feed
from bench.monitor.mqtt import Publisher
from db.log.records import Batch, Event, Level
from db.log.store import Log
from profiles.notifying import Alerts, Mqtt

LINGER_SECONDS = 60.0
_POLL_SECONDS = 0.5
_LOCK_RELEASE_SECONDS = 0.2


class Relay:
    def __init__(self, log: Log, orders: dict[str, Any]) -> None:
        bench, channels = orders["bench"], orders["channels"]
        bookmark = Bookmark(**orders["bookmark"])
        self._log, self._feed = log, Feed(log, bench, channels, bookmark)
        self._publishers: dict[str, Publisher] = {}
        self._alerters: list[Alerter] = []
        self._run_id: int | None = None  # the latest with news, which takes our warnings
        self._warnings: list[Event] = []
        if orders["mqtt"]:
            broker, warn = Broker(Mqtt(**orders["mqtt"])), partial(self._warn, "mqtt")
            for name in channels:
                self._publishers[name] = Publisher(
                    broker, log, bench, name, bookmark.taken_at, warn
                )
        if orders["alerts"]:
            alerts = Alerts(**orders["alerts"])
            for variable in alerts.urls_env:
                failed = partial(
                    self._warn, "alert", f"An alert to {variable} did not get through."
                )
                self._alerters += [Alerter(x, alerts.when, failed) for x in services_in(variable)]

    async def follow(self, controller_gone: threading.Event) -> None:
        outlets: list[Publisher | Alerter] = [*self._publishers.values(), *self._alerters]
        deliveries = [asyncio.create_task(each.deliver()) for each in outlets]
        while not await self._pass_on(last=controller_gone.is_set()):  # noqa: ASYNC110
            await asyncio.sleep(_POLL_SECONDS)
        while not all(each.done() for each in deliveries):
            await asyncio.wait(deliveries, timeout=_POLL_SECONDS)
            await self._save_warnings()

    async def _pass_on(self, last: bool) -> bool:
        """Whether that was the last. Anything later belongs to the next controller's relay."""
        try:
            tiles, news = await asyncio.to_thread(self._feed.read)
        except (DBAPIError, OSError):
            return False
        self._run_id = news[-1].run.id if news else self._run_id
        for channel, publisher in self._publishers.items():
            publisher.offer(tiles[channel], [x for x in news if x.run.channel == channel], last)
        for alerter in self._alerters:
            alerter.offer(news, last)
        await self._save_warnings()
        return last

    def _warn(self, kind: str, message: str) -> None:
        if all(each.message != message for each in self._warnings):
            self._warnings.append(Event(None, time.time(), Level.WARNING, kind, message))

    async def _save_warnings(self) -> None:
        if self._run_id and (warnings := list(self._warnings)):
            with suppress(DBAPIError):
                await asyncio.to_thread(self._log.write, self._run_id, Batch(events=warnings))
                del self._warnings[: len(warnings)]


def _outlive_the_controller(gone: threading.Event) -> None:
    while os.read(0, 1):  # the system closes the pipe however the controller ends
        pass
    time.sleep(_LOCK_RELEASE_SECONDS)
    gone.set()
    time.sleep(LINGER_SECONDS)
    os._exit(1)  # even if a thread is stuck on the network


def main() -> None:
    orders, gone = json.loads(sys.stdin.readline()), threading.Event()
    threading.Thread(target=_outlive_the_controller, args=(gone,), daemon=True).start()
    # aiomqtt cannot use the loop that Windows has by default.
    with (
        Log(Path(orders["log"])) as log,
        asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner,
    ):
        runner.run(Relay(log, orders).follow(gone))


if __name__ == "__main__":
    main()
