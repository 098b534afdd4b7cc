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
from bench.estimation.own.process import EstimatorProcess, load_request_for
from bench.estimation.own.worker import WorkerReply
from bench.system.virtual_time import standing_still
from db.log.packing import pack_state
from estimators.interface import Array, Start
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted

START_SECONDS = 30.0  # to import, to build, or to compile on the trial sample
HANG_SECONDS = 10.0  # with no answer for this long, it is ended
_REPEATED_HANG_SECONDS = 4.0  # the same, once it has hung before
LONGEST_ABSENCE_SECONDS = 30.0  # for which steps may go by its last answer
_SECONDS_BETWEEN_WARNINGS = 600.0  # of the same thing
_ORIGIN = "$origin"  # tells our entry in a snapshot from a bare state, which older logs have


@dataclass
class _PendingCall:
    """A call that has been sent to the process, and whose answer has yet to be taken."""

    method: str
    answer: "Future[WorkerReply]"
    deadline: float  # on the monotonic clock
    patience: float  # the seconds that it was given, for a message
    inputs: Array | None = None  # of an update
    outputs: Array | None = None  # the row to fill in, unless it has gone to the log empty


class OwnEstimator:
    """Stands in the controller for a user's estimator, which runs in a process of its own.

    Each sample is sent without waiting, and the caller chooses how long to wait for the answer.
    Only building and `restore` block by themselves.

    Args:
        name: As the user gave it.
        cell: The cell or pack under test.
        start: What it starts from.
        problems: Takes what the log should say.

    Raises:
        InputError: If it cannot be built.
    """

    def __init__(self, name: str, cell: Cell, start: Start, problems: list[str]) -> None:
        self.name = name
        self.is_late = False  # the run went on without its answer to the latest sample
        self.is_gone = False  # so that not even its last answer stands
        self.figures: HealthFigures | None = None  # once `ask_for_health` is answered
        self._start = start
        self._problems = problems
        self._load_request = load_request_for(name, cell)
        self._restarts = Restarts(cell, start.soc)
        self._process: EstimatorProcess | None = None
        self._calls: deque[_PendingCall] = deque()
        self._is_up = True
        self._hang_seconds = HANG_SECONDS
        self._warned_at: dict[str, float] = {}
        self._samples_until_save = 1
        self._seconds_unanswered = 0.0  # of the run's time, since its last answer
        # A resume needs a state, or else an SOC to build from, and the inputs answered since.
        self._state: tuple[str, bytes] | None = None
        self._first_soc = start.soc
        self._inputs_since = bytearray()
        began = time.monotonic()
        self.columns = self._build_first()
        # A restart is given twice as long as the first start took.
        self._extra_start_seconds = 2 * (time.monotonic() - began)
        self._nothing = np.full(len(self.columns), math.nan)
        self.latest = self._nothing  # its last answer, which stands through a short stall

    def update(self, inputs: Array) -> Array:
        """Sends a sample, and gives an empty row that is filled in if the answer comes in time."""
        outputs = self._nothing.copy()
        self._take_answers()
        if not inputs.item(GAP):
            self._seconds_unanswered += inputs.item(INTERVAL)
        if not self._is_up:
            self._restarts.count_pause(inputs)
            if not self._restarts.is_due:
                self._restarts.note_missed(inputs)
                return outputs
            self._build(self._restarts.soc)
        call = self._call("update", inputs.tobytes(), len(self.columns))
        call.inputs = inputs.copy()
        call.outputs = outputs
        self._samples_until_save -= 1
        if self._samples_until_save == 0:
            self._samples_until_save = SAMPLES_BETWEEN_SNAPSHOTS
            self._call("save")
        return outputs

    @property
    def is_worth_waiting_for(self) -> bool:
        """Whether it had caught up before the latest sample."""
        unanswered = [call for call in self._calls if call.method in ("build", "update")]
        return len(unanswered) == 1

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
        """Notes that the run waits no longer, so that rows that are still empty stay so."""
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
        """Tells the log that the estimator does something, but not again at every sample."""
        now = time.monotonic()
        if now - self._warned_at.get(predicate, -math.inf) >= _SECONDS_BETWEEN_WARNINGS:
            self._warned_at[predicate] = now
            self._problems.append(f"The estimator {self.name} {predicate}")

    def save(self) -> dict[str, Any]:
        """Gives what a resume needs to bring it up to the latest sample. It waits for nothing."""
        if not self._is_up:
            return {_ORIGIN: {"soc": self._restarts.soc}, "inputs": ""}
        origin: dict[str, Any] = {"soc": self._first_soc}
        if self._state:
            outline, numbers = self._state
            origin = {"outline": outline, "numbers": np.frombuffer(numbers, "<f8")}
        inputs = self._inputs_since + self._unanswered_inputs()
        return {_ORIGIN: origin, "inputs": b64encode(inputs).decode()}

    def restore(self, saved: dict[str, Any], row_length: int) -> None:
        """Goes on from what `save` gave, whose rows of inputs have `row_length` values."""
        if _ORIGIN not in saved:
            self._restore_state(pack_state(saved))
            return
        origin = saved[_ORIGIN]
        if "outline" in origin:
            numbers = np.array(origin["numbers"], "<f8").tobytes()
            self._restore_state((origin["outline"], numbers))
        else:
            self._start_afresh(origin["soc"])
        for inputs in np.frombuffer(b64decode(saved["inputs"]), "<f8").reshape(-1, row_length):
            self.update(inputs)
            self.wait()

    def ask_for_health(self) -> None:
        """Asks for `figures`, without waiting."""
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
        """Builds the estimator before the run, and gives its columns.

        It raises InputError for one that cannot be built. What it does with a sample is no bar.
        """
        self._require("load", self._load_request)
        self._require("build_for_trial", self._start)
        trial = self._ask("try_out", (), START_SECONDS)
        if trial.is_fatal:  # so a new process has to load it
            self._require("load", self._load_request)
        return tuple(self._require("build", self._start))

    def _require(self, method: str, *arguments: Any) -> Any:
        """Makes a call before the run, and gives its result, or else raises InputError."""
        answer = self._ask(method, arguments, START_SECONDS)
        if not answer.problem:
            return answer.result
        self._kill()
        if answer.is_refusal:
            raise InputError(answer.problem)
        raise InputError(
            f"the estimator {quoted(self.name)} cannot start ({answer.problem}). Fix it."
        )

    def _ask(self, method: str, arguments: tuple[Any, ...], seconds: float) -> WorkerReply:
        """Makes a call and blocks for its answer, so it is only for before the run."""
        if self._process is None:
            self._process = EstimatorProcess()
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
        """Has it built anew from an SOC, without waiting."""
        if self._process is None:
            # Importing has worked before, and is slow when many channels do it at once.
            self._call("load", self._load_request, extra_seconds=START_SECONDS)
        self._call("build", replace(self._start, soc=soc), extra_seconds=self._extra_start_seconds)
        self._is_up = True
        self._samples_until_save = 1
        self._go_on_from(None, soc)

    def _go_on_from(self, state: tuple[str, bytes] | None, soc: float | None) -> None:
        """Sets what a resume would begin with: a state, or with none an SOC."""
        self._state = state
        self._first_soc = soc
        self._inputs_since = bytearray()

    def _call(self, method: str, *arguments: Any, extra_seconds: float = 0.0) -> _PendingCall:
        """Sends a call without waiting, and starts a process if there is none."""
        now = time.monotonic()
        deadline = now + self._hang_seconds + extra_seconds
        if self._calls:  # it cannot be answered before those ahead of it
            deadline = max(deadline, self._calls[-1].deadline)
        if self._process is None:
            self._process = EstimatorProcess()
        patience = deadline - now
        answer = self._process.call(method, arguments, patience)
        call = _PendingCall(method, answer, deadline, patience)
        self._calls.append(call)
        return call

    def _take_answers(self) -> None:
        """Acts on the answers that have come, in order, and on a call that is past its deadline."""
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

    def _take(self, call: _PendingCall, answer: WorkerReply) -> None:
        """Acts on the answer to the oldest call."""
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
        """Takes back the time that the waiting calls were given for importing."""
        for call in self._calls:
            call.patience = seconds
            call.deadline = time.monotonic() + seconds

    def _give_up_the_last_answer(self) -> None:
        self.latest = self._nothing
        self.is_gone = True

    def _fail(self, answer: WorkerReply) -> None:
        """Reports that the oldest call has failed, drops all calls, and begins the pause."""
        is_at_the_end = self._calls[-1].method == "health"
        outcome = "at the end of the run" if is_at_the_end else "and is restarted"
        self._problems.append(f"The estimator {self.name} failed ({answer.problem}), {outcome}.")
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
    """Blocks until there is an answer, or until the deadline."""
    with suppress(TimeoutError):
        standing_still(lambda: answer.result(deadline - time.monotonic()))
