"""The prefix in which a cell's A, Ah and Wh are shown, so that a small one keeps its digits."""

from typing import NamedTuple


class Prefix(NamedTuple):
    """An SI prefix, such as milli, and how values are written with it."""

    symbol: str
    factor: float  # from the plain unit

    @property
    def resistance_unit(self) -> str:
        """The unit for such a cell's resistance, which grows as its capacity shrinks."""
        return {"": "mOhm", "m": "Ohm", "u": "kOhm"}[self.symbol]

    def figure(self, value: float | None, form: str = ".4f") -> str:
        """Gives a value without its unit, and empty if it is not known."""
        if value is None:
            return ""
        return format(value * self.factor, form)

    def amount(self, value: float, unit: str, form: str = ".4f") -> str:
        """Gives a value with its prefixed unit, such as "12.5 mAh"."""
        return f"{self.figure(value, form)} {self.symbol}{unit}"


def prefix_for(capacity: float) -> Prefix:
    """Gives the prefix that suits a cell of so many Ah."""
    if 0 < capacity < 1e-4:
        return Prefix("u", 1e6)
    if 0 < capacity < 0.1:
        return Prefix("m", 1e3)
    return Prefix("", 1.0)
