"""Publishes one channel. Each has its own connection, since a connection has one last will."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import aiomqtt
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions
from sqlalchemy.exc import DBAPIError

from bench.monitor.broker import RETRY_SECONDS, Broker, payload, topic_level
from bench.monitor.log_follower import LogFollower, empty_tile
from bench.monitor.mqtt_client import Client, VersionRefused
from bench.monitor.mqtt_commands import obey
from bench.monitor.notification import Notification
from bench.monitor.receipts import Receipts
from profiles.errors import InputError

_SAMPLE_KEYS = (
    "step",
    "cycle",
    "loop",
    "current",
    "voltage",
    "temperature",
    "net_charge",
    "cell_voltages",
)


class Publisher:
    def __init__(
        self,
        broker: Broker,
        log: LogFollower,
        bench: str,
        channel: str,
        since: float,
        receipts: Receipts,
        warn: Callable[[str], None],
    ) -> None:
        self._broker = broker
        self._log = log
        self._since = since
        self._receipts = receipts
        self._warn = warn
        self._root = f"{broker.settings.prefix}/{topic_level(bench)}/{topic_level(channel)}"
        self._unknown = empty_tile(bench, channel)
        self._tile = self._unknown
        self._events: deque[Notification] = deque()
        self._sample_sent = 0.0
        self._changed = asyncio.Event()
        self._is_online = True
        self._status_is_due = False
        self._is_closed = False
        self._link_is_warned_of = False
        # Of the present run, so that each run's events have their own warning.
        self._accepted: set[str] = set()
        self._refused: set[str] = set()

    def offer(self, news: list[Notification]) -> None:
        self._events += (each for each in news if not self._receipts.has(each.key))
        if self._events:
            self._changed.set()

    def show(self, tile: dict[str, Any], online: bool) -> None:
        if _run_id(tile) != _run_id(self._tile) and _run_id(self._tile):
            self._accepted.clear()
            self._refused.clear()
        self._tile = tile
        self._is_online = online
        self._status_is_due = True
        self._changed.set()

    def close(self) -> None:
        self._is_closed = True
        self._changed.set()

    async def deliver(self) -> None:
        """Returns once it is closed, and the broker has answered all that was offered."""
        while True:
            try:
                return await self._connect_and_converse()
            except (aiomqtt.MqttError, OSError) as error:
                if not self._link_is_warned_of:
                    self._link_is_warned_of = True
                    self._warn(f"No link to the broker at {self._broker} ({error}).")
            await asyncio.sleep(RETRY_SECONDS)

    async def _connect_and_converse(self) -> None:
        """Version 5 comes first, since only it tells of a publish that is refused."""
        lost = payload(self._unknown | {"online": False, "published_at": None})
        will = aiomqtt.Will(f"{self._root}/status", lost, qos=1, retain=True)
        try:
            async with self._broker.client(will, aiomqtt.ProtocolVersion.V5) as client:
                return await self._converse(client)
        except VersionRefused:
            # Only version 5 tells a subscriber that a command it gets at once was retained.
            if self._broker.settings.commands:
                raise
        async with self._broker.client(will) as client:
            return await self._converse(client)

    async def _converse(self, client: Client) -> None:
        self._link_is_warned_of = False
        self._accepted.clear()
        if self._broker.settings.commands:
            options = SubscribeOptions(qos=1, retainAsPublished=True)
            for code in await client.subscribe(f"{self._root}/command", options=options):
                if isinstance(code, ReasonCode) and code.is_failure:
                    self._note_refusal("command", str(code))
        if not self._is_online:  # the last will may have replaced it, and no later one will come
            self._status_is_due = True
            self._changed.set()
        tasks = [asyncio.create_task(each(client)) for each in (self._publish, self._listen)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _publish(self, client: Client) -> None:
        is_last = False
        while not is_last:
            await self._changed.wait()
            self._changed.clear()
            is_last = self._is_closed
            status: dict[str, Any] = self._tile | {"online": self._is_online}
            status_is_due = self._status_is_due
            self._status_is_due = False
            await self._publish_sample(client, status["run"])
            await self._publish_events(client)
            if status_is_due:
                status["published_at"] = time.time()
                await self._send(client, "status", status, retain=True)

    async def _publish_events(self, client: Client) -> None:
        """One at a time keeps the order, and each stays until the broker takes it."""
        while self._events:
            news = self._events[0]
            data = {"id": news.id, "run": news.run.id} | news.event._asdict()
            if not await self._send(client, "event", data):
                return
            self._events.popleft()
            self._receipts.add(news.key)

    async def _publish_sample(self, client: Client, run: dict[str, Any] | None) -> None:
        now = run and run["now"]
        if run and now and now["saved_at"] >= self._since and now["saved_at"] != self._sample_sent:
            self._sample_sent = now["saved_at"]
            stamp = {"run": run["id"], "time": now["time"], "saved_at": now["saved_at"]}
            sample = stamp | {key: now.get(key) for key in _SAMPLE_KEYS}
            estimate = stamp | {"estimates": now["estimates"]}
            for leaf, data in (("sample", sample), ("estimate", estimate)):
                if leaf in self._accepted:
                    await client.publish(f"{self._root}/{leaf}", payload(data))
                else:  # a broker never answers QoS 0, so it could not refuse
                    await self._send(client, leaf, data)

    async def _send(
        self, client: Client, leaf: str, data: dict[str, Any], retain: bool = False
    ) -> bool:
        """At QoS 1. Says whether the broker took it."""
        refusal = await client.publish_for_answer(f"{self._root}/{leaf}", payload(data), retain)
        if refusal:
            self._note_refusal(leaf, refusal)
            return False
        self._accepted.add(leaf)
        self._refused.discard(leaf)
        return True

    def _note_refusal(self, leaf: str, reason: str) -> None:
        if leaf not in self._refused:
            self._refused.add(leaf)
            self._warn(
                f"The broker at {self._broker} refuses the topic {self._root}/{leaf} ({reason})."
                " Allow it in the broker's access list."
            )

    async def _listen(self, client: Client) -> None:
        """With commands off nothing comes, but it still raises as soon as the link is lost."""
        async for message in client.messages:
            try:
                reply = {"accepted": True, "message": await self._take(message)}
            except (InputError, DBAPIError) as refusal:
                reply = {"accepted": False, "message": str(getattr(refusal, "orig", refusal))}
            await self._send(client, "reply", reply)

    async def _take(self, message: aiomqtt.Message) -> str:
        if not self._broker.settings.commands:
            raise InputError("commands are off.")
        if message.retain:
            raise InputError("a retained command is ignored.")
        run_id = _run_id(self._tile) if self._is_online else None
        text = message.payload if isinstance(message.payload, bytes) else b""
        origin = f"MQTT at {self._broker}"
        return await asyncio.to_thread(lambda: obey(self._log.opened(), run_id, text, origin))


def _run_id(tile: dict[str, Any]) -> int | None:
    return int(tile["run"]["id"]) if tile["run"] else None
