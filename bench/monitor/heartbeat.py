"""Calls a dead-man service while the controller lives, so that a dead computer is noticed."""

import logging
import threading
from collections.abc import Callable
from urllib.parse import urlsplit

import requests

from profiles.bench.notifying import secret
from profiles.errors import InputError

EVERY_SECONDS = 30.0
_TIMEOUT_SECONDS = 10.0

_logger = logging.getLogger(__name__)


def heartbeat_url(variable: str) -> str:
    """Gives the URL in a variable. Raises InputError, without showing it, if it is not one."""
    url = secret(variable, "heartbeat_url_env").strip()
    try:
        requests.Request("GET", url).prepare()
        is_valid = urlsplit(url).scheme in ("http", "https") and len(url.split()) == 1
    except ValueError:
        is_valid = False
    if not is_valid:
        raise InputError(f"{variable} does not hold one URL that starts with https://. Fix it.")
    return url


class Heartbeat:
    """Calls a URL now and then, for as long as the controller gives signs of life.

    It has no timer of its own, so it cannot outlast a controller that has hung.

    Args:
        variable: The environment variable that holds the URL.
        warn: Is called, from a thread, when the calls begin to fail.
    """

    def __init__(self, variable: str, warn: Callable[[str], None]) -> None:
        self._variable = variable
        self._url = heartbeat_url(variable)
        self._warn = warn
        self._due = 0.0
        self._failing = False

    def on_sign_of_life(self, now: float) -> None:
        """Starts a call if one is due. `now` is a monotonic time, in seconds."""
        if now >= self._due:
            self._due = now + EVERY_SECONDS
            threading.Thread(target=self._call, name="heartbeat", daemon=True).start()

    def _call(self) -> None:
        try:
            with requests.get(self._url, timeout=_TIMEOUT_SECONDS, stream=True) as answer:
                problem = "" if answer.ok else f"HTTP status {answer.status_code}"
        except Exception as error:
            problem = type(error).__name__  # its text would show the URL
        _logger.debug("Heartbeat to %s: %s", self._variable, problem or "taken")
        if problem and not self._failing:
            self._warn(f"The heartbeat to {self._variable} did not get through ({problem}).")
        self._failing = bool(problem)
