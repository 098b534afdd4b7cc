"""A position in a schedule, and the values that it has kept. Loops are counted, never unrolled."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from bench.state.checkpoint import SavedCursor, SavedFrame
from profiles.errors import InputError, Place
from profiles.schedule.blocks import (
    Bindings,
    Block,
    Check,
    ForEach,
    Keep,
    Repeat,
    Scope,
    Template,
    When,
    errors_at,
)
from profiles.schedule.expressions import Value, Values, value_of
from profiles.schedule.steps import Step
from profiles.schedule.variables import RESULTS

MOST_IDLE_MOVES = 10_000  # between two steps; the last step's output is on meanwhile


class Verdict(NamedTuple):
    """The result of one `Check`."""

    text: str
    passed: bool


@dataclass
class _OpenBlock:
    """A block that the cursor is inside: the item that it is at, and the pass."""

    block: Block
    bound: Bindings
    index: int = 0
    passes: int = 1


class Cursor:
    """Walks through a schedule. Expressions know the pass of the outermost loop as `cycle`.

    `step` is the one to run, or None at the end. Moving raises InputError if an expression fails.
    """

    def __init__(self, root: Block, values: Mapping[str, Value]) -> None:
        self.number = 1
        self._verdicts: list[Verdict] = []
        self._warnings: list[str] = []
        self._warned_at: set[Place] = set()
        self._kept: Bindings = {**values, "cycle": Value(1)}
        self._cycles = 0
        self._frames = [_OpenBlock(Block((root,), root.place), {})]
        self.step = self._find_step()

    @property
    def loop(self) -> int:
        """The passes of outermost loops so far. Steps before the first belong to pass 1."""
        return max(1, self._cycles)

    @property
    def label(self) -> str:
        """The label of the innermost block that has one."""
        for frame in reversed(self._frames):
            if frame.block.label:
                with errors_at(frame.block.place):
                    return frame.block.filled_label(self._values())
        return ""

    @property
    def loops(self) -> list[dict[str, Any]]:
        """The place of each loop that it is in, and the pass."""
        return [
            {"file": each.block.place.file, "line": each.block.place.line, "pass": each.passes}
            for each in self._frames
            if _is_loop(each.block)
        ]

    @property
    def places(self) -> list[dict[str, Any]]:
        """The place of the step, and of each include that leads to it."""
        blocks = [each.block for each in self._frames[2:] if isinstance(each.block, Scope)]
        return [asdict(each.place) for each in (*blocks, self.step) if each]

    def share_done(self) -> float:
        """How much is done, by the passes of its loops; 0 if the outermost has no count."""
        share = 0.0
        for frame in reversed(self._frames):
            if not _is_loop(frame.block):
                continue
            if isinstance(frame.block, Repeat) and frame.block.count is None:
                share = 0.0
            else:
                of_this_pass = share or 0.5
                share = (frame.passes - 1 + of_this_pass) / frame.block.most_passes(self._values())
        return share

    def advance(self, results: Mapping[str, float]) -> None:
        """Keeps a step's results, and moves on to the next step."""
        self._kept |= {name: value_of(number, RESULTS[name]) for name, number in results.items()}
        self.number += 1
        self._frames[-1].index += 1
        self.step = None  # so that it stays so if the next cannot be found
        self.step = self._find_step()

    def take_verdicts(self) -> list[Verdict]:
        """Hands over the results of the checks that it has passed since the last call."""
        verdicts = self._verdicts
        self._verdicts = []
        return verdicts

    def take_warnings(self) -> list[str]:
        """Hands over its warnings of loops that ended on their first pass."""
        warnings = self._warnings
        self._warnings = []
        return warnings

    def save(self) -> SavedCursor:
        frames = [SavedFrame(each.index, each.passes, dict(each.bound)) for each in self._frames]
        return SavedCursor(self.number, self._cycles, frames, dict(self._kept))

    def restore(self, saved: SavedCursor) -> None:
        self.number = saved.number
        self._cycles = saved.loops
        self._kept = dict(saved.kept)
        block = self._frames[0].block
        self._frames = []
        for index, passes, bound in saved.frames:
            self._frames.append(_OpenBlock(block, dict(bound), index, passes))
            inner = block.body[index] if index < len(block.body) else None
            if isinstance(inner, Block):
                block = inner
        self._verdicts.clear()
        self.step = self._find_step()

    def _values(self) -> Values:
        return ChainMap(*(each.bound for each in reversed(self._frames) if each.bound), self._kept)

    def _find_step(self) -> Step | None:
        frames = self._frames
        for _ in range(MOST_IDLE_MOVES):
            frame = frames[-1]
            if frame.index >= len(frame.block.body):
                if len(frames) == 1:
                    return None
                self._end_pass(frame)
                continue
            node = frame.block.body[frame.index]
            if isinstance(node, Step):
                return node
            if isinstance(node, Template):
                return node.filled(self._values())
            with errors_at(node.place):
                if not (isinstance(node, Block) and self._enter(node, 0)):
                    self._act(node)
                    frame.index += 1
        raise InputError(
            "a loop goes round and round without a step. Add one.", frames[-1].block.place
        )

    def _enter(self, block: Block, done: int) -> bool:
        """Begins a block's next pass after `done` of them, and says whether it has one."""
        values = self._values()
        bound = block.next_pass(done, values)
        if bound is None:
            return False
        if _is_loop(block) and not any(_is_loop(each.block) for each in self._frames):
            self._cycles += 1
            self._kept["cycle"] = Value(self._cycles)
        takes_else = isinstance(block, When) and not block.condition.holds(values)
        first_item = 1 if takes_else else 0
        self._frames.append(_OpenBlock(block, bound, first_item, done + 1))
        return True

    def _end_pass(self, frame: _OpenBlock) -> None:
        self._frames.pop()
        outer = self._frames[-1]
        with errors_at(frame.block.place):
            again = self._enter(frame.block, frame.passes)
        if again:
            return
        self._warn_of_a_single_pass(frame)
        if isinstance(outer.block, When):  # only one of its branches is taken
            outer.index = len(outer.block.body)
        else:
            outer.index += 1

    def _warn_of_a_single_pass(self, frame: _OpenBlock) -> None:
        block = frame.block
        if not (isinstance(block, Repeat) and block.until and frame.passes == 1):
            return
        values = ChainMap(frame.bound, dict(self._values()))
        if block.most_passes(values) > 1 and block.place not in self._warned_at:
            self._warned_at.add(block.place)
            reason = block.until.explained(values)
            self._warnings.append(f"{block.place}: the loop ends on its first pass, as {reason}.")

    def _act(self, node: Keep | Check | Block) -> None:
        if isinstance(node, Keep):
            self._kept[node.name] = node.expression.evaluate(self._values())
        elif isinstance(node, Check):
            values = self._values()
            self._verdicts.append(
                Verdict(node.condition.explained(values), node.condition.holds(values))
            )


def _is_loop(block: Block) -> bool:
    return isinstance(block, Repeat | ForEach)
