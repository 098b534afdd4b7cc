"""All that a later controller needs to take a run up again, and its form in the log.

The stored keys are a released format, so some differ from the names here. A key that older
checkpoints lack has a default.
"""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from bench.safety.as_left import LastSeen
from bench.state.counting import Throughput
from bench.state.step_progress import StepProgress
from profiles.schedule.blocks import Bindings
from profiles.schedule.expressions import Value

Stored = dict[str, Any]  # as JSON holds it


class SavedFrame(NamedTuple):
    """The position in one block of a schedule."""

    item: int
    passes: int
    bound: Bindings


@dataclass(frozen=True)
class SavedCursor:
    """The position in a schedule, and the values that it has kept."""

    number: int  # of the step
    loops: int  # passes of outermost loops
    frames: list[SavedFrame]  # outermost first
    kept: Bindings

    def to_stored(self) -> Stored:
        return {
            "number": self.number,
            "cycles": self.loops,
            "frames": [
                [each.item, each.passes, _stored_values(each.bound)] for each in self.frames
            ],
            "kept": _stored_values(self.kept),
        }

    @classmethod
    def from_stored(cls, stored: Stored) -> "SavedCursor":
        frames = []
        for item, passes, bound in stored["frames"]:
            frames.append(SavedFrame(item, passes, _values_from(bound)))
        return cls(stored["number"], stored["cycles"], frames, _values_from(stored["kept"]))


@dataclass(frozen=True)
class SavedState:
    """What lasts of a `RunState`."""

    time: float
    unix_zero: float
    verdict: str
    was_cut_off: bool
    total: Throughput
    step: StepProgress | None


@dataclass(frozen=True)
class Checkpoint:
    """A run as of its last sample."""

    saved_at: float  # UTC
    unsampled: float  # seconds from the last sample to `saved_at`, such as in trying to reconnect
    cursor: SavedCursor
    state: SavedState
    rows: int  # samples in the log
    estimator_inputs: str  # since the estimators' last snapshot, in base 64
    last_seen: LastSeen
    chamber_target: float | None
    plant: Stored | None  # the simulated cell, in the simulator's own terms

    def to_stored(self) -> Stored:
        state = self.state
        return {
            "saved_at": self.saved_at,
            "unsampled": self.unsampled,
            "cursor": self.cursor.to_stored(),
            "journal": {
                "time": state.time,
                "unix_zero": state.unix_zero,
                "rows": self.rows,
                "verdict": state.verdict,
                "was_cut_off": state.was_cut_off,
                "total": asdict(state.total),
                "step": _stored_step(state.step) if state.step else None,
                "since_snapshot": self.estimator_inputs,
            },
            "imprint": asdict(self.last_seen),
            "chamber": self.chamber_target,
            "plant": self.plant,
        }

    @classmethod
    def from_stored(cls, stored: Stored) -> "Checkpoint":
        """Reads a checkpoint of this release or any earlier one."""
        journal = stored["journal"]
        state = SavedState(
            time=journal["time"],
            unix_zero=journal["unix_zero"],
            verdict=journal["verdict"],
            was_cut_off=journal.get("was_cut_off", False),
            total=Throughput(**journal["total"]),
            step=_step_from(journal["step"]) if journal["step"] else None,
        )
        return cls(
            saved_at=stored["saved_at"],
            unsampled=_unsampled_in(stored, state),
            cursor=SavedCursor.from_stored(stored["cursor"]),
            state=state,
            rows=journal["rows"],
            estimator_inputs=journal["since_snapshot"],
            last_seen=LastSeen(**stored["imprint"]),
            chamber_target=stored["chamber"],
            plant=stored["plant"],
        )


def _unsampled_in(stored: Stored, state: SavedState) -> float:
    if "unsampled" in stored:
        return float(stored["unsampled"])
    # Older checkpoints do not say. In real time, the last sample's time of day tells.
    if stored["plant"]:
        return 0.0
    sampled_at = state.unix_zero + state.time
    return float(max(stored["saved_at"] - sampled_at, 0.0))


def _stored_step(step: StepProgress) -> Stored:
    fields = asdict(step)
    fields["cycle"] = fields.pop("loop")
    return fields


def _step_from(stored: Stored) -> StepProgress:
    fields = dict(stored)
    fields["loop"] = fields.pop("cycle")
    fields["throughput"] = Throughput(**stored["throughput"])
    return StepProgress(**fields)


def _stored_values(values: Bindings) -> Stored:
    """JSON makes a list of each value, so a list of values has to be marked."""
    stored: Stored = {}
    for name, value in values.items():
        stored[name] = {"list": value} if isinstance(value, list) else value
    return stored


def _values_from(stored: Stored) -> Bindings:
    values: Bindings = {}
    for name, entry in stored.items():
        if isinstance(entry, dict):
            values[name] = [_value_from(*item) for item in entry["list"]]
        else:
            values[name] = _value_from(*entry)
    return values


def _value_from(number: float, dimension: list[int] | None, text: str) -> Value:
    return Value(number, None if dimension is None else tuple(dimension), text)
