"""Reaching an MQTT broker, and the form of what is sent to it."""

import json
import math
import ssl
from typing import Any
from urllib.parse import quote

import aiomqtt

from bench.monitor.mqtt_client import Client
from profiles.bench.notifying import Mqtt, secret
from profiles.errors import InputError, Place

RETRY_SECONDS = 1.0
_KEEPALIVE_SECONDS = 10


class Broker:
    """Raises InputError for credentials or a CA file that are not there."""

    def __init__(self, settings: Mqtt) -> None:
        self.settings = settings
        self._port = settings.port or (8883 if settings.encrypted else 1883)
        self._user = settings.username_env and secret(settings.username_env, "username_env")
        self._password = settings.password_env and secret(settings.password_env, "password_env")
        try:
            ca_file = settings.ca_file
            self._tls = ssl.create_default_context(cafile=ca_file) if settings.encrypted else None
        except (OSError, ValueError):
            problem = "cannot be read as a CA certificate. Name a PEM file."
            raise InputError(problem, Place(str(settings.ca_file))) from None

    def __str__(self) -> str:
        return f"{self.settings.host}:{self._port}"

    def client(
        self,
        will: aiomqtt.Will | None = None,
        version: aiomqtt.ProtocolVersion = aiomqtt.ProtocolVersion.V311,
    ) -> Client:
        return Client(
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
    """Free of separators and wildcards, and different for different names."""
    return quote(name, safe="", errors="replace") or "%"


def payload(data: dict[str, Any]) -> str:
    return json.dumps(_finite(data), allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
