"""The controller's side of the relay: it starts one, and by ending tells it to finish."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from bench import platform
from bench.monitor.feed import Bookmark
from db.log.store import Log
from profiles.bench import Bench
from profiles.errors import InputError, Place
from profiles.notifying import Alerts, Mqtt
from profiles.text import TextFile


@contextmanager
def relayed(log: Log, bench: Bench, file: TextFile, channels: list[str]) -> Iterator[None]:
    """Does nothing for a bench that has neither `mqtt` nor `alerts`."""
    mqtt, alerts = bench.mqtt, bench.alerts
    if not (mqtt or alerts):
        yield
        return
    if mqtt and mqtt.ca_file:
        ca_file = (Path(file.name).parent / mqtt.ca_file).absolute()
        mqtt = mqtt.model_copy(update={"ca_file": str(ca_file)})
    orders = {
        "log": str(log.path.absolute()),
        "bench": bench.name,
        "channels": channels,
        "mqtt": mqtt and mqtt.model_dump(),
        "alerts": alerts and alerts.model_dump(),
        "bookmark": asdict(Bookmark.now(log)),
    }
    try:
        _check(mqtt, alerts)
        process = _start(json.dumps(orders))
    except InputError as error:
        raise InputError(str(error), Place(file.name)) from None
    try:
        yield
    except InputError:  # refused before it began, so there is nothing to tell
        process.kill()
        process.wait()
        raise
    finally:
        if process.stdin:
            with suppress(OSError):
                process.stdin.close()


def _check(mqtt: Mqtt | None, alerts: Alerts | None) -> None:
    """Here, because the relay has no terminal to complain to."""
    if mqtt:
        from bench.monitor.broker import Broker

        Broker(mqtt)
    if alerts:
        from bench.monitor.alerts import services_in

        for variable in alerts.urls_env:
            services_in(variable)


def _start(orders: str) -> "subprocess.Popen[bytes]":
    try:
        process = subprocess.Popen(
            [sys.executable, "-m", "bench.monitor.relay"],
            cwd=Path(__file__).parents[2],  # a user's own bench.py must not be taken for ours
            stdin=subprocess.PIPE,
            # A pipe held open by the relay would keep whoever reads it waiting.
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            **platform.DETACHED,
        )
        if process.stdin:
            process.stdin.write(f"{orders}\n".encode())
            process.stdin.flush()
    except OSError as error:
        raise InputError(f"MQTT and alerts cannot be started ({error.strerror}).") from None
    return process
