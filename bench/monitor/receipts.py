"""What has been delivered, which the controller remembers for a relay that replaces this one."""

from collections.abc import Callable


class Receipts:
    """For one outlet. `earlier` holds those of every outlet, from the relays before this one."""

    def __init__(self, outlet: str, earlier: set[str], report: Callable[[str], None]) -> None:
        self._outlet = outlet
        self._earlier = earlier
        self._report = report

    def has(self, key: str) -> bool:
        return f"{self._outlet} {key}" in self._earlier

    def add(self, key: str) -> None:
        if key:
            self._report(f"{self._outlet} {key}")
