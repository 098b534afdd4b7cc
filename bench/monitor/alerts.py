"""Tells people, through apprise, of the news that needs them."""

import asyncio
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
_QUIET_SECONDS = 300.0
_ENDINGS: dict[str, Occasion] = {
    Status.TRIPPED: "trip",
    Status.COMPLETED: "finish",
    Status.STOPPED: "finish",
}
_TYPES = {"prompt": apprise.NotifyType.WARNING, "finish": apprise.NotifyType.SUCCESS}


class Alert(NamedTuple):
    occasion: Occasion
    subject: str
    message: str
    key: str = ""


def occasion_of(news: Notification) -> Occasion | None:
    event = news.event
    if event.kind == END:
        return _ENDINGS.get(news.run.status, "fault")
    if event.kind == "prompt":
        return "prompt"
    told_by_the_end = event.kind == "bug" or event.message.startswith("Tripped:")
    return "fault" if event.level == Level.ALARM and not told_by_the_end else None


def services_in(variable: str) -> list[apprise.Apprise]:
    """One for each URL, so that a retry of one repeats no other."""
    services = []
    for url in secret(variable, "urls_env").split():
        services.append(apprise.Apprise())
        if not services[-1].add(url):
            raise InputError(f"{variable} holds something that is not an apprise URL. Mend it.")
    return services


class Alerter:
    """Sends to one service, from a thread that nothing else can occupy."""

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

    def offer(self, news: list[Notification]) -> None:
        for each in news:
            occasion = occasion_of(each)
            if occasion is None:
                continue
            if self._receipts.has(each.key):
                # An earlier relay sent it. Only a recent one may keep its like quiet.
                if time.time() - each.event.unix_time < _QUIET_SECONDS:
                    self._repeats(each)
            elif self._repeats(each):
                self._receipts.add(each.key)
            else:
                self.send(Alert(occasion, _subject(each), each.event.message, each.key))

    def send(self, alert: Alert) -> None:
        if alert.occasion in self._occasions:
            self._waiting.put_nowait(alert)

    def close(self) -> None:
        self._waiting.put_nowait(None)

    async def deliver(self) -> None:
        """Returns once it is closed, and all is dealt with."""
        loop = asyncio.get_running_loop()
        while alert := await self._waiting.get():
            for attempt in range(_TRIES):
                if await loop.run_in_executor(self._sender, self._notify, alert):
                    break
                if not attempt:
                    self._on_failure()
                await asyncio.sleep(min(_FIRST_RETRY_SECONDS * 2**attempt, _LONGEST_RETRY_SECONDS))
            self._receipts.add(alert.key)

    def _repeats(self, news: Notification) -> bool:
        """An output that will not go off raises an alarm at every attempt."""
        run = news.run
        event = news.event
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


def _subject(news: Notification) -> str:
    run = news.run
    subject = f"{run.bench}/{run.channel}, run {run.id} ({run.name})"
    return f"{subject} [simulated]" if run.simulated else subject
