"""The prefix in which a cell's A, Ah and Wh are shown, so that a small one keeps its digits."""

from typing import NamedTuple


class Prefix(NamedTuple):
    symbol: str
    factor: float  # from the plain unit

    @property
    def resistance_unit(self) -> str:
        """A thousand times less charge goes with a thousand times more resistance."""
        return {"": "mOhm", "m": "Ohm", "u": "kOhm"}[self.symbol]

    def figure(self, value: float | None, form: str = ".4f") -> str:
        """Without its unit, and empty for a value that is not known."""
        return "" if value is None else format(value * self.factor, form)

    def amount(self, value: float, unit: str, form: str = ".4f") -> str:
        return f"{self.figure(value, form)} {self.symbol}{unit}"


def prefix_for(capacity: float) -> Prefix:
    """`capacity` is in Ah."""
    if 0 < capacity < 1e-4:
        return Prefix("u", 1e6)
    if 0 < capacity < 0.1:
        return Prefix("m", 1e3)
    return Prefix("", 1.0)
