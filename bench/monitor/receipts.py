"""Records what has been delivered, so that a notifier that replaces another repeats nothing."""

from collections.abc import Callable


class Receipts:
    """The keys of the notifications that one destination has been sent.

    Args:
        destination: Names the broker or the alert service.
        earlier: The receipts of every destination, from the notifiers before this one.
        report: Passes a new receipt to the controller, which keeps it.
    """

    def __init__(self, destination: str, earlier: set[str], report: Callable[[str], None]) -> None:
        self._destination = destination
        self._earlier = earlier
        self._report = report

    def has(self, key: str) -> bool:
        """Says whether an earlier notifier delivered the notification with this key."""
        return f"{self._destination} {key}" in self._earlier

    def add(self, key: str) -> None:
        """Reports a delivery. An alert about the bench has no key, and needs no receipt."""
        if key:
            self._report(f"{self._destination} {key}")
