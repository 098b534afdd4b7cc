"""Reaching an MQTT broker, and the form of what is sent to it."""

import json
import math
import ssl
from typing import Any
from urllib.parse import quote

import aiomqtt

from bench.monitor.mqtt_client import MqttClient
from profiles.bench.notifying import Mqtt, secret
from profiles.errors import InputError, Place

RETRY_SECONDS = 1.0
_KEEPALIVE_SECONDS = 10
_PLAIN_PORT = 1883
_TLS_PORT = 8883


class Broker:
    """The address, credentials and encryption of a broker. As text, it is its address.

    Raises:
        InputError: The credentials or the CA file are not there.
    """

    def __init__(self, settings: Mqtt) -> None:
        self.settings = settings
        default_port = _TLS_PORT if settings.encrypted else _PLAIN_PORT
        self._port = settings.port or default_port
        self._user: str | None = None
        if settings.username_env:
            self._user = secret(settings.username_env, "username_env")
        self._password: str | None = None
        if settings.password_env:
            self._password = secret(settings.password_env, "password_env")
        self._tls = _tls_context(settings.ca_file) if settings.encrypted else None

    def __str__(self) -> str:
        return f"{self.settings.host}:{self._port}"

    def client(
        self,
        will: aiomqtt.Will | None = None,
        version: aiomqtt.ProtocolVersion = aiomqtt.ProtocolVersion.V311,
    ) -> MqttClient:
        """Makes a client, which connects when it is entered."""
        return MqttClient(
            self.settings.host,
            self._port,
            username=self._user,
            password=self._password,
            tls_context=self._tls,
            will=will,
            keepalive=_KEEPALIVE_SECONDS,
            protocol=version,
        )


def topic_level(name: str) -> str:
    """Makes a name one level of a topic: free of separators and wildcards, and still unique."""
    if not name:
        return "%"
    return quote(name, safe="", errors="replace")


def payload(data: dict[str, Any]) -> str:
    """Gives data as JSON, with null for each number that is not finite."""
    return json.dumps(_finite(data), allow_nan=False)


def _tls_context(ca_file: str | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except (OSError, ValueError):
        problem = "cannot be read as a CA certificate. Name a PEM file."
        raise InputError(problem, Place(str(ca_file))) from None


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
