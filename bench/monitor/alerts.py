"""Tells people, through apprise, of the news that needs them."""

import asyncio
import time
from collections.abc import Callable

import apprise

from bench.monitor.feed import END, News
from db.log.records import Level, Status
from profiles.errors import InputError
from profiles.notifying import Occasion, secret

_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 1.0, 300.0
_TRIES = 20  # about an hour, so that one which a service rejects cannot hold up the rest for ever
_QUIET_SECONDS = 300.0
_ENDINGS: dict[str, Occasion] = {
    Status.TRIPPED: "trip",
    Status.COMPLETED: "finish",
    Status.STOPPED: "finish",
}
_TYPES = {"prompt": apprise.NotifyType.WARNING, "finish": apprise.NotifyType.SUCCESS}


def occasion_of(news: News) -> Occasion | None:
    event = news.event
    if event.kind == END:
        return _ENDINGS.get(news.run.status, "fault")
    if event.kind == "prompt":
        return "prompt"
    told_by_the_end = event.kind in ("bug", "refused") or event.message.startswith("Tripped:")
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
    def __init__(
        self,
        service: apprise.Apprise,
        occasions: tuple[Occasion, ...],
        on_failure: Callable[[], None],
    ) -> None:
        self._service, self._occasions, self._on_failure = service, occasions, on_failure
        self._waiting: asyncio.Queue[News | None] = asyncio.Queue()
        self._quiet_until: dict[tuple[int, str], float] = {}  # by run and kind of alarm

    def offer(self, news: list[News], last: bool) -> None:
        for each in news:
            if occasion_of(each) in self._occasions and not self._repeats(each):
                self._waiting.put_nowait(each)
        if last:
            self._waiting.put_nowait(None)

    async def deliver(self) -> None:
        """Returns once the last offer is dealt with."""
        while news := await self._waiting.get():
            for attempt in range(_TRIES):
                if await asyncio.to_thread(self._send, news):
                    break
                if not attempt:
                    self._on_failure()
                await asyncio.sleep(min(_FIRST_RETRY_SECONDS * 2**attempt, _LONGEST_RETRY_SECONDS))

    def _repeats(self, news: News) -> bool:
        """An output that will not go off raises an alarm at every attempt."""
        if news.event.kind in (END, "prompt"):
            return False
        key, now = (news.run.id, news.event.kind), time.monotonic()
        if now < self._quiet_until.get(key, now):
            return True
        self._quiet_until[key] = now + _QUIET_SECONDS
        return False

    def _send(self, news: News) -> bool:
        run, occasion = news.run, str(occasion_of(news))
        title = f"{occasion.capitalize()}: {run.bench}/{run.channel}, run {run.id} ({run.name})"
        return bool(
            self._service.notify(
                title=title + " [simulated]" * run.simulated,
                body=news.event.message,
                notify_type=_TYPES.get(occasion, apprise.NotifyType.FAILURE),
                body_format=apprise.NotifyFormat.TEXT,
            )
        )
