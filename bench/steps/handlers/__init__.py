"""One handler for each kind of step. The run, the dry run and the checks all ask the same one."""

from typing import assert_never

from bench.steps.handlers.base import StepHandler
from bench.steps.handlers.driving import (
    CurrentHandler,
    HoldHandler,
    PowerHandler,
    ProfileHandler,
    ResistanceHandler,
)
from bench.steps.handlers.resting import ChamberHandler, PromptHandler, RestHandler, SoakHandler
from profiles.cell.file import Cell
from profiles.schedule.steps import Action, Step


def handler_for(step: Step, cell: Cell) -> StepHandler:
    """The handler of a step. mypy finds a kind that has none, and a run refuses to guess."""
    match step.action:
        case Action.REST:
            return RestHandler(step, cell)
        case Action.CURRENT:
            return CurrentHandler(step, cell)
        case Action.VOLTAGE:
            return HoldHandler(step, cell)
        case Action.POWER:
            return PowerHandler(step, cell)
        case Action.RESISTANCE:
            return ResistanceHandler(step, cell)
        case Action.PROFILE:
            return ProfileHandler(step, cell)
        case Action.SET_CHAMBER:
            return ChamberHandler(step, cell)
        case Action.SOAK:
            return SoakHandler(step, cell)
        case Action.PROMPT:
            return PromptHandler(step, cell)
        case _:
            assert_never(step.action)
