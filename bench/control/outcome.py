"""How a run ended."""

from dataclasses import dataclass

from db.log.records import Status


@dataclass(frozen=True)
class Outcome:
    status: Status
    reason: str = ""
