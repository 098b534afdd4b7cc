"""How a run ended."""

from dataclasses import dataclass

from db.log.records import Status


@dataclass(frozen=True)
class Outcome:
    """How a run ended: its last status, and why."""

    status: Status
    reason: str = ""

    def __str__(self) -> str:
        return f"{self.status}: {self.reason}" if self.reason else self.status
