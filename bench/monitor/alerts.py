"""Sends alerts, through apprise, for the events that need a person."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import apprise

from bench.monitor.notification import END, Notification
from bench.monitor.receipts import Receipts
from db.log.records import Level, Status
from profiles.bench.notifying import Occasion, secret
from profiles.errors import InputError

_FIRST_RETRY_SECONDS = 1.0
_LONGEST_RETRY_SECONDS = 300.0
_TRIES = 20  # about an hour, so that one which a service rejects cannot hold up the rest for ever
_QUIET_SECONDS = 300.0  # within which an alarm that repeats is sent once
# A trip's event has the limit's name for its kind, so only its message marks it as a trip.
_TRIP_MESSAGE = "Tripped:"
_ENDINGS: dict[str, Occasion] = {
    Status.TRIPPED: "trip",
    Status.COMPLETED: "finish",
    Status.STOPPED: "finish",
}
_TYPES = {"prompt": apprise.NotifyType.WARNING, "finish": apprise.NotifyType.SUCCESS}

_logger = logging.getLogger(__name__)


class Alert(NamedTuple):
    """One message for an alert service."""

    occasion: Occasion
    subject: str
    message: str
    key: str = ""  # of its notification, if it has one


def occasion_of(notification: Notification) -> Occasion | None:
    """Gives the occasion that a notification is an alert for, or None if it needs no alert."""
    event = notification.event
    if event.kind == END:
        return _ENDINGS.get(notification.run.status, "fault")
    if event.kind == "prompt":
        return "prompt"
    if event.kind == "bug" or event.message.startswith(_TRIP_MESSAGE):
        return None  # the end of the run follows, and says the same
    return "fault" if event.level == Level.ALARM else None


def services_in(variable: str) -> list[apprise.Apprise]:
    """Gives a service for each URL in a variable, so that a retry of one repeats no other."""
    services = []
    for url in secret(variable, "urls_env").split():
        service = apprise.Apprise()
        if not service.add(url):
            raise InputError(f"{variable} holds something that is not an apprise URL. Fix it.")
        services.append(service)
    return services


class Alerter:
    """Sends alerts to one service, from a thread that nothing else can occupy.

    Args:
        service: Where they go.
        occasions: Those that the bench file asks for.
        receipts: What this service has been sent.
        on_failure: Is called when the first attempt at an alert fails.
    """

    def __init__(
        self,
        service: apprise.Apprise,
        occasions: tuple[Occasion, ...],
        receipts: Receipts,
        on_failure: Callable[[], None],
    ) -> None:
        self._service = service
        self._occasions = occasions
        self._receipts = receipts
        self._on_failure = on_failure
        self._sender = ThreadPoolExecutor(1, thread_name_prefix="alerts")
        self._waiting: asyncio.Queue[Alert | None] = asyncio.Queue()
        self._quiet_until: dict[tuple[int, str, str], float] = {}
        self._refusals: dict[int, str] = {}  # by run

    def offer(self, notifications: list[Notification]) -> None:
        """Queues an alert for each notification that needs one, unless it is a repeat."""
        for each in notifications:
            occasion = occasion_of(each)
            if occasion is None:
                continue
            if self._receipts.has(each.key):
                # An earlier notifier sent it. Only a recent one may silence its repeats.
                if time.time() - each.event.unix_time < _QUIET_SECONDS:
                    self._check_for_repeat(each)
            elif self._check_for_repeat(each):
                self._receipts.add(each.key)
            else:
                self.send(Alert(occasion, _subject(each), each.event.message, each.key))

    def send(self, alert: Alert) -> None:
        """Queues an alert, if its occasion is one of those asked for."""
        if alert.occasion in self._occasions:
            self._waiting.put_nowait(alert)

    def close(self) -> None:
        """Lets `deliver` return once the queue is empty."""
        self._waiting.put_nowait(None)

    async def deliver(self) -> None:
        """Sends the queued alerts in order, until it is closed and none is left."""
        while alert := await self._waiting.get():
            await self._send_with_retries(alert)
            self._receipts.add(alert.key)

    async def _send_with_retries(self, alert: Alert) -> None:
        loop = asyncio.get_running_loop()
        for attempt in range(_TRIES):
            if await loop.run_in_executor(self._sender, self._notify, alert):
                _logger.info("Sent a %s alert about %s", alert.occasion, alert.subject)
                return
            _logger.info("Attempt %d at an alert about %s failed", attempt + 1, alert.subject)
            if attempt == 0:
                self._on_failure()
            await asyncio.sleep(min(_FIRST_RETRY_SECONDS * 2**attempt, _LONGEST_RETRY_SECONDS))

    def _check_for_repeat(self, notification: Notification) -> bool:
        """Remembers a notification, and says whether it repeats a recent one.

        An output that will not go off, for example, raises an alarm at every attempt.
        """
        run = notification.run
        event = notification.event
        if event.kind == "refused":
            self._refusals[run.id] = event.message
            return False
        if event.kind == END:
            return self._refusals.pop(run.id, None) == run.reason
        if event.kind == "prompt":
            return False
        # Each alarm of the log or the guard says something else, and neither keeps repeating.
        wording = event.message if event.kind in ("log", "guard") else ""
        topic = (run.id, event.kind, wording)
        now = time.monotonic()
        if now < self._quiet_until.get(topic, now):
            return True
        self._quiet_until[topic] = now + _QUIET_SECONDS
        return False

    def _notify(self, alert: Alert) -> bool:
        try:
            sent = self._service.notify(
                title=f"{alert.occasion.capitalize()}: {alert.subject}",
                body=alert.message,
                notify_type=_TYPES.get(alert.occasion, apprise.NotifyType.FAILURE),
                body_format=apprise.NotifyFormat.TEXT,
            )
        except Exception:  # one service's bug must not end the alerts to it
            return False
        return bool(sent)


def _subject(notification: Notification) -> str:
    run = notification.run
    subject = f"{run.bench}/{run.channel}, run {run.id} ({run.name})"
    return f"{subject} [simulated]" if run.simulated else subject
