"""How far a run has got, for those who watch it."""

from typing import Any

from bench.control.context import RunContext
from bench.control.steering import Steering
from db.log.records import Status


class RunProgress:
    """Says where a run is in its schedule, and how long it has left. It changes nothing."""

    def __init__(self, context: RunContext, steering: Steering) -> None:
        self._context = context
        self._steering = steering

    @property
    def remaining(self) -> float | None:
        """The seconds left, as the dry run foresaw."""
        plan = self._context.job.plan
        step = self._context.state.step
        if plan is None or step is None:
            return None
        return plan.remaining(step.number, step.elapsed)

    @property
    def share_done(self) -> float:
        """By time where there was a dry run, and otherwise by steps."""
        context = self._context
        step = context.cursor.step
        progress = context.state.step
        if step is None:
            return 1.0
        if progress is None:
            return 0.0
        remaining = self.remaining
        if remaining is not None:
            whole = context.state.time + remaining
            return context.state.time / whole if whole else 0.0
        total = context.job.survey.total
        if not total:
            return 0.0
        of_this_step = 0.0 if step.capped else min(progress.elapsed / step.duration, 1.0)
        return (progress.number - 1 + of_this_step) / total

    @property
    def in_words(self) -> str:
        context = self._context
        progress = context.state.step
        if context.cursor.step is None:
            return "finishing"
        if progress is None:
            return "starting"
        text = f"step {progress.number}"
        if context.job.survey.total:
            text += f" of {context.job.survey.total}"
        text += f": {progress.text}"
        if context.channel.chamber_role.is_outvoted:
            text += ", waiting for the chamber's other channels"
        if context.state.status is Status.PAUSED:
            text = f"PAUSED in {text}"
        return text

    def shown(self) -> dict[str, Any]:
        """Its keys of the live state in the log."""
        context = self._context
        is_paused = context.state.status is Status.PAUSED
        return {
            "progress": self.share_done,
            "remaining": self.remaining,
            "steps": context.job.survey.total,
            "places": context.cursor.places,
            "loops": context.cursor.loops,
            "waits_for_chamber": context.channel.chamber_role.is_outvoted,
            "prompt": self._steering.prompt if is_paused else "",
        }
