"""Publishes a channel's samples, events and status over MQTT, and takes its commands."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import aiomqtt
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions
from sqlalchemy.exc import DBAPIError

from bench.monitor.broker import RETRY_SECONDS, Broker, payload, topic_level
from bench.monitor.log_follower import LogFollower, idle_state
from bench.monitor.mqtt_client import MqttClient, VersionRefused
from bench.monitor.mqtt_commands import obey
from bench.monitor.notification import Notification
from bench.monitor.receipts import Receipts
from bench.monitor.state import ChannelStateData, RunStateData
from profiles.errors import InputError

# The keys of the live state that the `sample` topic carries.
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

_logger = logging.getLogger(__name__)


class Publisher:
    """Keeps one channel's topics up to date, through any outage of the broker.

    Each channel has its own connection, since a connection has only one last will.

    Args:
        broker: Where to publish.
        log: Takes the commands.
        bench: The bench's name.
        channel: The channel's name.
        since: A Unix time. Samples from before it belong to an earlier controller.
        receipts: The events that the broker has taken.
        warn: Is told of a lost link or a refused topic.
    """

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
        self._idle_state = idle_state(bench, channel)
        self._state = self._idle_state
        self._events: deque[Notification] = deque()
        self._sample_sent = 0.0  # the `saved_at` of the last one
        self._changed = asyncio.Event()
        self._is_online = True
        self._status_is_due = False
        self._is_closed = False
        self._link_is_warned_of = False
        # Topics, by their last level. They are cleared for each run, which has its own warnings.
        self._accepted: set[str] = set()
        self._refused: set[str] = set()

    def offer(self, notifications: list[Notification]) -> None:
        """Queues the events that no earlier notifier has published."""
        self._events += (each for each in notifications if not self._receipts.has(each.key))
        if self._events:
            self._changed.set()

    def show(self, state: ChannelStateData, online: bool) -> None:
        """Sets the status that is published next."""
        previous_run = _run_id(self._state)
        if previous_run and previous_run != _run_id(state):
            self._accepted.clear()
            self._refused.clear()
        self._state = state
        self._is_online = online
        self._status_is_due = True
        self._changed.set()

    def close(self) -> None:
        """Lets `deliver` return once all is published."""
        self._is_closed = True
        self._changed.set()

    async def deliver(self) -> None:
        """Publishes until it is closed, and the broker has answered all that was offered."""
        while True:
            try:
                return await self._connect_and_serve()
            except (aiomqtt.MqttError, OSError) as error:
                _logger.debug("No link to %s for %s: %s", self._broker, self._root, error)
                if not self._link_is_warned_of:
                    self._link_is_warned_of = True
                    self._warn(f"No link to the broker at {self._broker} ({error}).")
            await asyncio.sleep(RETRY_SECONDS)

    async def _connect_and_serve(self) -> None:
        """Connects, by MQTT 5 if it can, since only that tells of a publish that is refused."""
        lost = payload(self._idle_state | {"online": False, "published_at": None})
        will = aiomqtt.Will(f"{self._root}/status", lost, qos=1, retain=True)
        try:
            async with self._broker.client(will, aiomqtt.ProtocolVersion.V5) as client:
                return await self._serve(client)
        except VersionRefused:
            # Only version 5 tells a subscriber that a command it gets at once was retained.
            if self._broker.settings.commands:
                raise
        _logger.info("%s lacks MQTT 5, so 3.1.1 is tried", self._broker)
        async with self._broker.client(will) as client:
            return await self._serve(client)

    async def _serve(self, client: MqttClient) -> None:
        """Publishes and listens on one connection, until it is lost or all is done."""
        _logger.info("Connected to %s for %s", self._broker, self._root)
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
        tasks = [
            asyncio.create_task(self._publish(client)),
            asyncio.create_task(self._listen(client)),
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _publish(self, client: MqttClient) -> None:
        is_last = False
        while not is_last:
            await self._changed.wait()
            self._changed.clear()
            is_last = self._is_closed
            status: dict[str, Any] = self._state | {"online": self._is_online}
            status_is_due = self._status_is_due
            self._status_is_due = False
            await self._publish_sample(client, status["run"])
            await self._publish_events(client)
            if status_is_due:
                status["published_at"] = time.time()
                await self._send(client, "status", status, retain=True)

    async def _publish_events(self, client: MqttClient) -> None:
        """Publishes the events one at a time, in order. Each is kept until the broker takes it."""
        while self._events:
            notification = self._events[0]
            data = {
                "id": notification.id,
                "run": notification.run.id,
            } | notification.event._asdict()
            if not await self._send(client, "event", data):
                return
            self._events.popleft()
            self._receipts.add(notification.key)

    async def _publish_sample(self, client: MqttClient, run: RunStateData | None) -> None:
        """Publishes the latest sample and its estimates, if they are new."""
        if not run or not run["now"]:
            return
        now = run["now"]
        if now["saved_at"] < self._since or now["saved_at"] == self._sample_sent:
            return
        self._sample_sent = now["saved_at"]
        stamp = {"run": run["id"], "time": now["time"], "saved_at": now["saved_at"]}
        sample = stamp | {key: now.get(key) for key in _SAMPLE_KEYS}
        sample["measurements"] = now.get("measurements", {})
        estimate = stamp | {"estimates": now["estimates"]}
        for leaf, data in (("sample", sample), ("estimate", estimate)):
            if leaf in self._accepted:
                await client.publish(f"{self._root}/{leaf}", payload(data))
            else:  # a broker never answers QoS 0, so it could not refuse
                await self._send(client, leaf, data)

    async def _send(
        self, client: MqttClient, leaf: str, data: dict[str, Any], retain: bool = False
    ) -> bool:
        """Publishes at QoS 1, and says whether the broker took it."""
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

    async def _listen(self, client: MqttClient) -> None:
        """Answers commands. With those off, it still raises as soon as the link is lost."""
        async for message in client.messages:
            try:
                reply = {"accepted": True, "message": await self._obey(message)}
            except (InputError, DBAPIError) as refusal:
                reply = {"accepted": False, "message": str(getattr(refusal, "orig", refusal))}
            await self._send(client, "reply", reply)

    async def _obey(self, message: aiomqtt.Message) -> str:
        """Gives the reply to a command. Raises InputError to refuse it."""
        if not self._broker.settings.commands:
            raise InputError("commands are off.")
        if message.retain:
            raise InputError("a retained command is ignored.")
        run_id = _run_id(self._state) if self._is_online else None
        text = message.payload if isinstance(message.payload, bytes) else b""
        origin = f"MQTT at {self._broker}"
        return await asyncio.to_thread(lambda: obey(self._log.open_log(), run_id, text, origin))


def _run_id(state: ChannelStateData) -> int | None:
    return int(state["run"]["id"]) if state["run"] else None
