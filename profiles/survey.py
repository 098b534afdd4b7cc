"""Goes through a schedule once, without running it, to find every step and every mistake."""

import math
from collections import ChainMap
from typing import NamedTuple

from profiles.blocks import (
    Bindings,
    Block,
    Check,
    Every,
    ForEach,
    Keep,
    Node,
    Repeat,
    Template,
    When,
    blaming,
)
from profiles.errors import InputError
from profiles.expressions import Value
from profiles.steps import Step

MAX_STEPS_SEEN = 100_000


class Survey(NamedTuple):
    steps: list[Step]  # each once, however often it repeats
    total: int | None  # how many will run, if no condition decides that


def survey(root: Block, values: Bindings) -> Survey:
    surveyor = _Surveyor()
    total = surveyor.visit(root, ChainMap(dict(values)), False)
    return Survey(surveyor.steps, total if surveyor.is_certain else None)


class _Surveyor:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.is_certain = True
        self._seen = 0

    def visit(self, node: Node, values: ChainMap[str, Value | list[Value]], in_loop: bool) -> int:
        self._seen += 1
        if self._seen > MAX_STEPS_SEEN:
            problem = (
                f"unfolds to more than {MAX_STEPS_SEEN:,} different steps. Use 'repeat' for some."
            )
            raise InputError(problem, node.place)
        if isinstance(node, Step | Template):
            self.steps.append(
                node if isinstance(node, Step) else node.filled(values, on_trial=True)
            )
            return 1
        with blaming(node.place):
            if isinstance(node, Keep):
                values.maps[-1][node.name] = Value(
                    math.nan, node.expression.evaluate(values).dimension
                )
            elif isinstance(node, Check):
                node.condition.holds(values)
            else:
                return self._visit_block(node, values, in_loop)
        return 0

    def _visit_block(
        self, block: Block, values: ChainMap[str, Value | list[Value]], in_loop: bool
    ) -> int:
        if isinstance(block, When):
            holds = block.condition.holds(values)
            if not math.isnan(block.condition.evaluate(values).number):
                return self.visit(block.body[not holds], values, in_loop)
            self.is_certain = False
        if isinstance(block, Every):
            if not in_loop:
                raise ValueError("'every' counts the passes of a repeat. Put it inside one.")
            block.next_pass(0, values)
            self.is_certain = False
        in_loop, total = in_loop or isinstance(block, Repeat | ForEach), 0
        for bound in block.trial_passes(values):
            inner = values.new_child(bound)
            total += sum(self.visit(node, inner, in_loop) for node in block.body)
        if isinstance(block, Repeat):
            if block.until:
                block.until.holds(values)
            self.is_certain &= not block.until and not (
                block.count and math.isnan(block.count.evaluate(values).number)
            )
            total *= block.most_passes(values)
        return total
