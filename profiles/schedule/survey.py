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
    errors_at,
    names_in,
)
from profiles.schedule.expressions import Expression, Value
from profiles.schedule.results import GIVEN_BY_THE_RUN, OF_A_LOOP, not_given, results_from
from profiles.schedule.steps import Step

MAX_STEPS_SEEN = 100_000
_Scopes = ChainMap[str, Value | list[Value]]  # the names that are bound, innermost first


class Survey(NamedTuple):
    """What a schedule will do, as far as that is known before it runs."""

    steps: list[Step]  # each once, however often it repeats
    total: int | None  # how many will run, if no condition decides that
    results_used: dict[str, Place]  # with the first place that uses each


def survey(root: Block, values: Bindings) -> Survey:
    """Surveys a schedule from the values before its first step. Raises InputError for a mistake."""
    surveyor = _Surveyor()
    total = surveyor.visit(root, ChainMap(dict(values)), in_loop=False)
    return Survey(surveyor.steps, total if surveyor.is_certain else None, surveyor.results_used)


class _Surveyor:
    """Walks through a schedule's nodes, and collects what it finds."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.is_certain = True
        self.results_used: dict[str, Place] = {}
        self._seen = 0
        self._given: set[str] = set()  # results, by the steps so far
        self._conditions = 0  # that the present node is under, within a loop
        self._from_later_steps: dict[str, Place] = {}  # results that an earlier pass may give

    def visit(self, node: Node, values: _Scopes, in_loop: bool) -> int:
        """Checks a node and all within it, and gives how many steps it runs."""
        self._seen += 1
        if self._seen > MAX_STEPS_SEEN:
            problem = (
                f"unfolds to more than {MAX_STEPS_SEEN:,} different steps. Use 'repeat' for some."
            )
            raise InputError(problem, node.place)
        if isinstance(node, Template):
            self._require(names_in(node.text), node.place, in_loop)
            node = node.filled(values, on_trial=True)
        if isinstance(node, Step):
            self.steps.append(node)
            self._given |= results_from(node)
            return 1
        with errors_at(node.place):
            if isinstance(node, Keep):
                self._require(node.expression.names, node.place, in_loop)
                dimension = node.expression.evaluate(values).dimension
                values.maps[-1][node.name] = Value(math.nan, dimension)
            elif isinstance(node, Check):
                node.condition.holds(values)  # for its mistakes
                self._require(node.condition.names, node.place, in_loop)
            else:
                return self._enter(node, values, in_loop)
        return 0

    def _enter(self, block: Block, values: _Scopes, in_loop: bool) -> int:
        """Visits a block, and after an outermost loop checks the results that it relied on."""
        # What is under a condition in a loop may first be reached on a later pass.
        conditions_outside = self._conditions
        if in_loop and isinstance(block, When | Every):
            self._conditions += 1
        self._require(_names_on_entering(block), block.place, in_loop)
        total = self._visit_block(block, values, in_loop)
        self._conditions = conditions_outside
        if not in_loop:
            for name, place in self._from_later_steps.items():
                self._require({name}, place, in_loop=False)
            self._from_later_steps.clear()
        return total

    def _require(self, names: set[str], place: Place, in_loop: bool) -> None:
        """Raises InputError if one of `names` is a result that no step can have given yet."""
        for name in sorted(names & GIVEN_BY_THE_RUN):
            self.results_used.setdefault(name, place)
            if name in self._given or (in_loop and name in OF_A_LOOP):
                continue
            if not self._conditions:
                raise InputError(not_given(name), place)
            self._from_later_steps.setdefault(name, place)

    def _visit_block(self, block: Block, values: _Scopes, in_loop: bool) -> int:
        """Visits the body of a block, and gives how many steps it runs in all its passes."""
        if isinstance(block, When):
            holds = block.condition.holds(values)
            if not math.isnan(block.condition.evaluate(values).number):
                then, otherwise = block.body
                return self.visit(then if holds else otherwise, values, in_loop)
            self.is_certain = False
        if isinstance(block, Every):
            if not in_loop:
                raise ValueError("'every' counts the passes of a repeat. Put it inside one.")
            block.next_pass(0, values)  # for its mistakes
            self.is_certain = False
        if isinstance(block, Repeat | ForEach):
            in_loop = True
        total = 0
        for bound in block.trial_passes(values):
            inner = values.new_child(bound)
            block.filled_label(inner)  # for its mistakes
            total += sum(self.visit(node, inner, in_loop) for node in block.body)
        if isinstance(block, Repeat):
            total *= self._passes_of(block, values)
        return total

    def _passes_of(self, repeat: Repeat, values: _Scopes) -> int:
        """Checks what ends a repeat, and gives the most passes that it makes."""
        if repeat.until:
            self._require(repeat.until.names, repeat.place, in_loop=True)
            repeat.until.holds(values)  # for its mistakes
            self.is_certain = False
        elif repeat.count and math.isnan(repeat.count.evaluate(values).number):
            self.is_certain = False
        return repeat.most_passes(values)


def _names_on_entering(block: Block) -> set[str]:
    """Gives the names that a block uses before its body runs."""
    match block:
        case Repeat(count=Expression() as expression):
            return expression.names
        case When(condition=expression) | Every(interval=expression):
            return expression.names
        case ForEach():
            return names_in(block.items)
        case Scope():
            settings = block.defaults | block.given
            return set().union(*(names_in(setting) for setting in settings.values()))
    return set()
