"""Goes through a schedule once, without running it, to find every step and every mistake."""

import math
from collections import ChainMap
from typing import NamedTuple

from profiles.errors import InputError, Place
from profiles.schedule.blocks import (
    Bindings,
    Block,
    Check,
    Every,
    ForEach,
    Keep,
    Node,
    Repeat,
    Scope,
    Template,
    When,
    blaming,
    names_in,
)
from profiles.schedule.expressions import Expression, Value
from profiles.schedule.results import GIVEN_BY_THE_RUN, OF_A_LOOP, not_given, results_from
from profiles.schedule.steps import Step

MAX_STEPS_SEEN = 100_000


class Survey(NamedTuple):
    steps: list[Step]  # each once, however often it repeats
    total: int | None  # how many will run, if no condition decides that
    results_used: dict[str, Place]  # with the first place that uses each


def survey(root: Block, values: Bindings) -> Survey:
    surveyor = _Surveyor()
    total = surveyor.visit(root, ChainMap(dict(values)), False)
    return Survey(surveyor.steps, total if surveyor.is_certain else None, surveyor.results_used)


class _Surveyor:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.is_certain = True
        self.results_used: dict[str, Place] = {}
        self._seen = 0
        self._given: set[str] = set()  # results, by the steps so far
        self._conditions = 0  # that the present node is under, within a loop
        self._from_later_steps: dict[str, Place] = {}  # results that an earlier pass may give

    def visit(self, node: Node, values: ChainMap[str, Value | list[Value]], in_loop: bool) -> int:
        self._seen += 1
        if self._seen > MAX_STEPS_SEEN:
            problem = (
                f"unfolds to more than {MAX_STEPS_SEEN:,} different steps. Use 'repeat' for some."
            )
            raise InputError(problem, node.place)
        if isinstance(node, Step | Template):
            if isinstance(node, Template):
                self._require(names_in(node.text), node.place, in_loop)
            step = node if isinstance(node, Step) else node.filled(values, on_trial=True)
            self.steps.append(step)
            self._given |= results_from(step)
            return 1
        with blaming(node.place):
            if isinstance(node, Keep):
                self._require(node.expression.names, node.place, in_loop)
                values.maps[-1][node.name] = Value(
                    math.nan, node.expression.evaluate(values).dimension
                )
            elif isinstance(node, Check):
                node.condition.holds(values)
                self._require(node.condition.names, node.place, in_loop)
            else:
                return self._enter(node, values, in_loop)
        return 0

    def _enter(
        self, block: Block, values: ChainMap[str, Value | list[Value]], in_loop: bool
    ) -> int:
        """What is under a condition in a loop may first be reached on a later pass."""
        is_conditional = in_loop and isinstance(block, When | Every)
        self._conditions += is_conditional
        self._require(_names_on_entering(block), block.place, in_loop)
        total = self._visit_block(block, values, in_loop)
        self._conditions -= is_conditional
        if not in_loop:
            for name, place in self._from_later_steps.items():
                self._require({name}, place, in_loop=False)
            self._from_later_steps.clear()
        return total

    def _require(self, names: set[str], place: Place, in_loop: bool) -> None:
        for name in sorted(names & GIVEN_BY_THE_RUN):
            self.results_used.setdefault(name, place)
            if name in self._given or (in_loop and name in OF_A_LOOP):
                continue
            if not self._conditions:
                raise InputError(not_given(name), place)
            self._from_later_steps.setdefault(name, place)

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
            block.filled_label(inner)
            total += sum(self.visit(node, inner, in_loop) for node in block.body)
        if isinstance(block, Repeat):
            if block.until:
                self._require(block.until.names, block.place, in_loop)
                block.until.holds(values)
            self.is_certain &= not block.until and not (
                block.count and math.isnan(block.count.evaluate(values).number)
            )
            total *= block.most_passes(values)
        return total


def _names_on_entering(block: Block) -> set[str]:
    match block:
        case Repeat(count=Expression() as expression):
            return expression.names
        case When(condition=expression) | Every(interval=expression):
            return expression.names
        case ForEach():
            return names_in(block.items)
        case Scope():
            settings = block.defaults | block.given
            return {name for setting in settings.values() for name in names_in(setting)}
    return set()
