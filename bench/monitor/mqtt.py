"""Publishes one channel. Each has its own connection, since a connection has one last will."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import aiomqtt
from paho.mqtt.subscribeoptions import SubscribeOptions
from sqlalchemy.exc import DBAPIError

from bench.monitor.broker import RETRY_SECONDS, Broker, payload, topic_level
from bench.monitor.feed import News
from bench.monitor.mqtt_commands import obey
from db.log.store import Log
from profiles.errors import InputError

_SAMPLE_KEYS = ("step", "cycle", "current", "voltage", "temperature", "net_charge", "cell_voltages")


class Publisher:
    def __init__(
        self,
        broker: Broker,
        log: Log,
        bench: str,
        channel: str,
        since: float,
        warn: Callable[[str], None],
    ) -> None:
        self._broker, self._log, self._warn = broker, log, warn
        self._root = f"{broker.settings.prefix}/{topic_level(bench)}/{topic_level(channel)}"
        self._unknown: dict[str, Any] = {
            "bench": bench,
            "channel": channel,
            "queued": [],
            "run": None,
        }
        self._tile: dict[str, Any] = self._unknown
        self._events: deque[dict[str, Any]] = deque()
        self._since, self._sample_sent = since, 0.0
        self._changed = asyncio.Event()
        self._ending = False

    def offer(self, tile: dict[str, Any], news: list[News], last: bool) -> None:
        self._tile, self._ending = tile, last
        self._events += ({"id": n.id, "run": n.run.id} | n.event._asdict() for n in news)
        self._changed.set()

    async def deliver(self) -> None:
        """Returns once the last offer has reached the broker."""
        lost = payload(self._unknown | {"online": False, "published_at": None})
        will, warned = aiomqtt.Will(f"{self._root}/status", lost, qos=1, retain=True), False
        while True:
            try:
                async with self._broker.client(will) as client:
                    warned = False
                    return await self._converse(client)
            except (aiomqtt.MqttError, OSError) as error:
                if not warned:
                    warned = True
                    self._warn(f"No link to the broker at {self._broker} ({error}).")
            await asyncio.sleep(RETRY_SECONDS)

    async def _converse(self, client: aiomqtt.Client) -> None:
        if self._broker.settings.commands:
            options = SubscribeOptions(qos=1, retainAsPublished=True)
            await client.subscribe(f"{self._root}/command", options=options)
        if self._ending:
            self._changed.set()  # no later offer will
        tasks = [asyncio.create_task(each(client)) for each in (self._publish, self._listen)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _publish(self, client: aiomqtt.Client) -> None:
        last = False
        while not last:
            await self._changed.wait()
            self._changed.clear()
            tile, last = self._tile, self._ending
            await self._publish_sample(client, tile["run"])
            while self._events:  # one at a time keeps the order, and each stays until it is taken
                await client.publish(f"{self._root}/event", payload(self._events[0]), qos=1)
                self._events.popleft()
            status = payload(tile | {"online": not last, "published_at": time.time()})
            await client.publish(f"{self._root}/status", status, qos=1, retain=True)

    async def _publish_sample(self, client: aiomqtt.Client, run: dict[str, Any] | None) -> None:
        now = run and run["now"]
        if run and now and now["saved_at"] >= self._since and now["saved_at"] != self._sample_sent:
            self._sample_sent = now["saved_at"]
            stamp = {"run": run["id"], "time": now["time"], "saved_at": now["saved_at"]}
            sample = stamp | {key: now[key] for key in _SAMPLE_KEYS}
            await client.publish(f"{self._root}/sample", payload(sample))
            estimate = stamp | {"estimates": now["estimates"]}
            await client.publish(f"{self._root}/estimate", payload(estimate))

    async def _listen(self, client: aiomqtt.Client) -> None:
        """With commands off nothing comes, but it still raises as soon as the link is lost."""
        async for message in client.messages:
            try:
                reply = {"accepted": True, "message": await self._take(message)}
            except (InputError, DBAPIError) as refusal:
                reply = {"accepted": False, "message": str(getattr(refusal, "orig", refusal))}
            await client.publish(f"{self._root}/reply", payload(reply), qos=1)

    async def _take(self, message: aiomqtt.Message) -> str:
        if not self._broker.settings.commands:
            raise InputError("commands are off.")
        if message.retain:
            raise InputError("a retained command is ignored.")
        run = None if self._ending else self._tile["run"]
        text = message.payload if isinstance(message.payload, bytes) else b""
        origin = f"MQTT at {self._broker}"
        return await asyncio.to_thread(obey, self._log, run["id"] if run else None, text, origin)
