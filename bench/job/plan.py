"""What a dry run foresees, as far as a real run needs it."""

import json
from dataclasses import asdict, dataclass, field

MOST_STEPS_KEPT = 20_000


@dataclass
class Plan:
    duration: float = 0.0
    steps: int = 0
    ends: list[float] = field(default_factory=list)  # when each of the first steps ends
    targets: list[tuple[int, float]] = field(default_factory=list)  # steps that move the chamber

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        return cls(**json.loads(text))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def remaining(self, number: int, elapsed: float) -> float:
        """Seconds, `elapsed` into the step of that number."""
        ends = self.ends
        if number > len(ends):
            left = (self.duration - (ends[-1] if ends else 0.0)) / max(self.steps - len(ends), 1)
            return max(left * (self.steps - number + 1) - min(elapsed, left), 0.0)
        return self.duration - min(
            (ends[number - 2] if number > 1 else 0.0) + elapsed, ends[number - 1]
        )

    def temperatures_from(self, number: int) -> list[float]:
        """The one that it is at or waits for in that step, and those to come."""
        reached = sum(step <= number for step, _ in self.targets)
        return [target for _, target in self.targets[max(reached - 1, 0) :]]


def can_share(one: list[float], other: list[float]) -> bool:
    """Two runs that want these temperatures in turn never wait for each other for good."""
    return all(a == b for a, b in zip(one, other, strict=False))
