"""Feeds a user's estimator in its process, goes on without it when it is late, and restarts it."""

import asyncio
import math
import time
from base64 import b64decode, b64encode
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench.estimation.basics import (
    GAP,
    INTERVAL,
    SAMPLES_BETWEEN_SNAPSHOTS,
    HealthFigures,
    Restarts,
)
from bench.estimation.own.process import EstimatorProcess, recipe_for
from bench.estimation.own.worker import WorkerReply
from bench.system.virtual_time import standing_still
from db.log.packing import pack_state
from estimators.interface import Array, Start
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted

START_SECONDS = 30.0  # to import, to build, or to compile on the trial sample
HANG_SECONDS = 10.0
_REPEATED_HANG_SECONDS = 4.0
LONGEST_ABSENCE_SECONDS = 30.0  # for which steps may go by its last answer
_SECONDS_BETWEEN_WARNINGS = 600.0
_ORIGIN = "$origin"  # tells our entry in a snapshot from a bare state, which older logs have


@dataclass
class _Call:
    method: str
    answer: "Future[WorkerReply]"
    deadline: float
    patience: float
    inputs: Array | None = None
    outputs: Array | None = None  # the row to fill in, unless it has gone to the log empty


class OwnEstimator:
    """Only building and `restore` block by themselves. `problems` takes what the log should say."""

    def __init__(self, name: str, cell: Cell, start: Start, problems: list[str]) -> None:
        self.name = name
        self.is_late = False
        self.is_gone = False  # so that not even its last answer stands
        self.figures: HealthFigures | None = None
        self._start = start
        self._problems = problems
        self._recipe = recipe_for(name, cell)
        self._restarts = Restarts(cell, start.soc)
        self._process: EstimatorProcess | None = None
        self._calls: deque[_Call] = deque()
        self._is_up = True
        self._hang_seconds = HANG_SECONDS
        self._warned_at: dict[str, float] = {}
        self._until_save = 1
        self._seconds_unanswered = 0.0  # of the run's time, since its last answer
        # A resume needs a state, or else an SOC to build from, and the inputs answered since.
        self._state: tuple[str, bytes] | None = None
        self._first_soc = start.soc
        self._inputs_since = bytearray()
        began = time.monotonic()
        self.columns = self._build_first()
        self._extra_start_seconds = 2 * (time.monotonic() - began)
        self._nothing = np.full(len(self.columns), math.nan)
        self.latest = self._nothing  # its last answer, which stands through a short stall

    def update(self, inputs: Array) -> Array:
        """Gives an empty row, which is filled in if the answer comes in time."""
        outputs = self._nothing.copy()
        self._take_answers()
        if not inputs.item(GAP):
            self._seconds_unanswered += inputs.item(INTERVAL)
        if not self._is_up and self._restarts.is_due_after(inputs):
            self._build(self._restarts.soc)
        if not self._is_up:
            self._restarts.note_missed(inputs)
            return outputs
        call = self._call("update", inputs.tobytes(), len(self.columns))
        call.inputs = inputs.copy()
        call.outputs = outputs
        self._until_save -= 1
        if not self._until_save:
            self._until_save = SAMPLES_BETWEEN_SNAPSHOTS
            self._call("save")
        return outputs

    @property
    def is_worth_waiting_for(self) -> bool:
        """Whether it had caught up before the latest sample."""
        return sum(call.method in ("build", "update") for call in self._calls) == 1

    def wait(self, seconds: float = math.inf) -> None:
        """Blocks until every call is answered, or it has failed, or the time is up."""
        until = time.monotonic() + seconds
        while self._calls and time.monotonic() < until:
            _wait_for(self._calls[0].answer, min(self._calls[0].deadline, until))
            self._take_answers()

    async def wait_on_the_loop(self, seconds: float, method: str) -> None:
        """Waits for the last call of `method`, while the other channels go on."""
        answers = [call.answer for call in self._calls if call.method == method]
        if answers and not answers[-1].done():
            await asyncio.wait([asyncio.wrap_future(answers[-1])], timeout=seconds)
        self._take_answers()

    def go_on_without(self) -> None:
        """For when the run waits no longer: rows that are still empty stay so."""
        self._take_answers()
        unanswered = [call for call in self._calls if call.method == "update"]
        for call in unanswered:
            call.outputs = None
        self.is_late = bool(unanswered) or not self._is_up
        if self._seconds_unanswered > LONGEST_ABSENCE_SECONDS and unanswered:
            self._give_up_the_last_answer()
        if unanswered and self._calls[0].method not in ("load", "build"):
            self.warn("is late. The run goes on, and its columns are empty until it catches up.")

    def warn(self, predicate: str) -> None:
        """Not at every sample, for what keeps happening."""
        now = time.monotonic()
        if now - self._warned_at.get(predicate, -math.inf) >= _SECONDS_BETWEEN_WARNINGS:
            self._warned_at[predicate] = now
            self._problems.append(f"The estimator {self.name} {predicate}")

    def save(self) -> dict[str, Any]:
        """What a resume needs to bring it up to the latest sample. It waits for nothing."""
        if not self._is_up:
            return {_ORIGIN: {"soc": self._restarts.soc}, "inputs": ""}
        origin: dict[str, Any] = {"soc": self._first_soc}
        if self._state:
            outline, numbers = self._state
            origin = {"outline": outline, "numbers": np.frombuffer(numbers, "<f8")}
        inputs = self._inputs_since + self._unanswered_inputs()
        return {_ORIGIN: origin, "inputs": b64encode(inputs).decode()}

    def restore(self, saved: dict[str, Any], row_length: int) -> None:
        if _ORIGIN not in saved:
            self._restore_state(pack_state(saved))
            return
        origin = saved[_ORIGIN]
        if "outline" in origin:
            self._restore_state((origin["outline"], np.array(origin["numbers"], "<f8").tobytes()))
        else:
            self._start_afresh(origin["soc"])
        for inputs in np.frombuffer(b64decode(saved["inputs"]), "<f8").reshape(-1, row_length):
            self.update(inputs)
            self.wait()

    def ask_for_health(self) -> None:
        self._take_answers()
        if self._is_up and self._process:
            self._call("health")

    def close(self) -> None:
        """Ends its process. `save` still works, for the run's last checkpoint."""
        if self._calls:
            self.warn("did not answer at the end of the run, so the cell's health is not from it.")
            self._inputs_since += self._unanswered_inputs()
            self._calls.clear()
            self._kill()
        elif self._process:
            self._process.close()
            self._process = None

    def _unanswered_inputs(self) -> bytes:
        return b"".join(call.inputs.tobytes() for call in self._calls if call.inputs is not None)

    def _build_first(self) -> tuple[str, ...]:
        """Raises InputError for one that cannot be built. What it does with a sample is no bar."""
        self._require("load", self._recipe)
        self._require("build_for_trial", self._start)
        if self._ask("try_out", (), START_SECONDS).is_fatal:
            self._require("load", self._recipe)
        return tuple(self._require("build", self._start))

    def _require(self, method: str, *arguments: Any) -> Any:
        answer = self._ask(method, arguments, START_SECONDS)
        if not answer.problem:
            return answer.result
        self._kill()
        if answer.is_refusal:
            raise InputError(answer.problem)
        raise InputError(
            f"the estimator {quoted(self.name)} cannot start ({answer.problem}). Mend it."
        )

    def _ask(self, method: str, arguments: tuple[Any, ...], seconds: float) -> WorkerReply:
        """A call that blocks, for before the run."""
        self._process = self._process or EstimatorProcess()
        future = self._process.call(method, arguments, seconds)
        _wait_for(future, time.monotonic() + seconds)
        answer = future.result() if future.done() else _no_answer(seconds)
        if answer.is_fatal:
            self._kill()
        return answer

    def _restore_state(self, state: tuple[str, bytes]) -> None:
        problem = self._ask("restore", state, HANG_SECONDS).problem
        if problem:
            self._problems.append(f"The estimator {self.name} starts afresh ({problem}).")
            self._start_afresh(None)
        else:
            self._state = state

    def _start_afresh(self, soc: float | None) -> None:
        self._restarts.last_soc = soc
        self._build(soc)
        self.wait()

    def _build(self, soc: float | None) -> None:
        if self._process is None:
            # Importing has worked before, and is slow when many channels do it at once.
            self._call("load", self._recipe, extra_seconds=START_SECONDS)
        self._call("build", replace(self._start, soc=soc), extra_seconds=self._extra_start_seconds)
        self._is_up = True
        self._until_save = 1
        self._go_on_from(None, soc)

    def _go_on_from(self, state: tuple[str, bytes] | None, soc: float | None) -> None:
        self._state = state
        self._first_soc = soc
        self._inputs_since = bytearray()

    def _call(self, method: str, *arguments: Any, extra_seconds: float = 0.0) -> _Call:
        now = time.monotonic()
        deadline = now + self._hang_seconds + extra_seconds
        if self._calls:  # it cannot be answered before those ahead of it
            deadline = max(deadline, self._calls[-1].deadline)
        self._process = self._process or EstimatorProcess()
        answer = self._process.call(method, arguments, deadline - now)
        self._calls.append(_Call(method, answer, deadline, deadline - now))
        return self._calls[-1]

    def _take_answers(self) -> None:
        while self._calls:
            call = self._calls[0]
            if call.answer.done():
                self._take(call, call.answer.result())
            elif time.monotonic() >= call.deadline:
                # A simulation stands still for each hang, so the next is given less time.
                self._hang_seconds = min(self._hang_seconds, _REPEATED_HANG_SECONDS)
                self._fail(_no_answer(call.patience))
            else:
                return

    def _take(self, call: _Call, answer: WorkerReply) -> None:
        needed_to_go_on = call.method not in ("save", "health")
        if answer.is_fatal or (answer.problem and needed_to_go_on):
            self._fail(answer)
            return
        self._calls.popleft()
        if call.inputs is not None:
            self.latest = np.frombuffer(answer.result, "<f8")
            self.is_gone = False
            self._seconds_unanswered = 0.0
            self._restarts.last_soc = self.latest.item(0)
            self._restarts.charge_missed = 0.0
            self._inputs_since += call.inputs.tobytes()
            if call.outputs is not None:
                call.outputs[:] = self.latest
        elif call.method == "load":
            self._cut_deadlines(self._hang_seconds + self._extra_start_seconds)
        elif call.method == "save":
            self._go_on_from(answer.result, self._restarts.soc)
        elif call.method == "health":
            self.figures = answer.result
        if answer.problem:
            self.warn(f"failed in '{call.method}' ({answer.problem}), and goes on.")

    def _cut_deadlines(self, seconds: float) -> None:
        for call in self._calls:
            call.patience = seconds
            call.deadline = time.monotonic() + seconds

    def _give_up_the_last_answer(self) -> None:
        self.latest = self._nothing
        self.is_gone = True

    def _fail(self, answer: WorkerReply) -> None:
        is_at_the_end = self._calls[-1].method == "health"
        fix = "at the end of the run" if is_at_the_end else "and is restarted"
        self._problems.append(f"The estimator {self.name} failed ({answer.problem}), {fix}.")
        # One that was sound until its process died is not gone yet, if it starts again at once.
        is_coming_back = answer.is_fatal and not self._restarts.failures
        if not is_coming_back and self._calls[0].method != "health":
            self._give_up_the_last_answer()
        if answer.is_fatal or self._calls[0].method == "load":
            self._kill()
        for call in self._calls:
            if call.inputs is not None:
                self._restarts.note_missed(call.inputs)
        self._calls.clear()
        self._restarts.note_failure()
        self._is_up = False

    def _kill(self) -> None:
        if self._process:
            self._process.kill()
        self._process = None


def _no_answer(seconds: float) -> WorkerReply:
    return WorkerReply(None, f"it gave no answer for {seconds:.0f} s", is_fatal=True)


def _wait_for(answer: "Future[WorkerReply]", deadline: float) -> None:
    with suppress(TimeoutError):
        standing_still(lambda: answer.result(deadline - time.monotonic()))
