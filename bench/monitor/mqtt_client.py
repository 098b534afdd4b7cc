"""aiomqtt's client, made to pass on the refusals that it drops."""

import asyncio
from typing import Any, Self

import aiomqtt
from paho.mqtt.reasoncodes import ReasonCode

_UNSUPPORTED_VERSION = "Unsupported protocol version"


class VersionRefused(aiomqtt.MqttError):
    """The broker refused the version of MQTT, or hung up at once, as some that lack 5 do."""


class MqttClient(aiomqtt.Client):
    """A client that tells when the broker refuses a publish, or the version of MQTT."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._refusal = ""
        self._publishing = asyncio.Lock()

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except aiomqtt.MqttCodeError as error:
            if isinstance(error.rc, ReasonCode) and error.rc == _UNSUPPORTED_VERSION:
                raise VersionRefused("it does not speak this version of MQTT") from None
            raise

    async def publish_for_answer(self, topic: str, payload: str, retain: bool) -> str:
        """Publishes at QoS 1, and gives the broker's reason if it refuses."""
        async with self._publishing:  # one at a time, so that a refusal can only be of this one
            self._refusal = ""
            await self.publish(topic, payload, qos=1, retain=retain)
            return self._refusal

    def _on_publish(
        self, client: Any, userdata: Any, mid: int, reason_code: ReasonCode, properties: Any
    ) -> None:
        if reason_code.is_failure:
            self._refusal = str(reason_code)
        super()._on_publish(client, userdata, mid, reason_code, properties)

    def _on_disconnect(
        self,
        client: Any,
        userdata: Any,
        flags: Any,
        reason_code: ReasonCode,
        properties: Any = None,
    ) -> None:
        was_connected = self._connected.done()
        super()._on_disconnect(client, userdata, flags, reason_code, properties)
        if not was_connected and reason_code != "Keep alive timeout":
            self._connected.set_exception(VersionRefused("it hung up"))
            self._connected.exception()  # so that asyncio does not complain if nobody waits for it
