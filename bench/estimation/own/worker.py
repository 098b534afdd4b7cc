"""The process in which a user's estimator runs. It answers one call at a time.

A call is a method of `EstimatorWorker`, its arguments, and the seconds that it may take.
"""

import faulthandler
import os
import pickle
import sys
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bench.estimation.basics import (
    TEMPERATURE,
    HealthFigures,
    checked_soc,
    one_sample,
    sane_figures,
    trial_cell,
)
from bench.system import platform
from db.log.packing import pack_state, unpack_state
from estimators.interface import Estimator, Start
from estimators.registry import create_estimator, load_class
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted

_SECONDS_TO_BE_ENDED = 5.0  # for the controller to end a hung process, before it ends itself


class LoadRequest(NamedTuple):
    """How to come by the estimator's class, as the controller's own process would."""

    name: str
    cell: Cell
    folder: str  # the controller's working folder
    search_path: list[str]
    pickled_class: bytes | None  # if the controller has the class already


class WorkerReply(NamedTuple):
    """The answer to one call: its result, or else what went wrong."""

    result: Any
    problem: str = ""
    is_refusal: bool = False  # the problem is a whole message about bad input
    is_fatal: bool = False  # the process has ended, or must be ended


class EstimatorWorker:
    """Holds a user's estimator, and offers the calls that the controller makes of it.

    Only plain values go back, so that none of the user's code runs in the controller.
    """

    _estimator: Estimator

    def load(self, request: LoadRequest) -> None:
        """Imports or unpickles the estimator's class. It is the first call."""
        self._name = request.name
        self._cell = request.cell
        self._inputs, self._one = one_sample(request.cell)
        with suppress(OSError):
            os.chdir(request.folder)
        sys.path[:] = request.search_path
        if request.pickled_class:
            try:
                self._class = pickle.loads(request.pickled_class)
                return
            except Exception as error:
                if request.name.startswith("__main__:"):
                    raise cannot_be_copied(request.name, error) from None
        self._class = load_class(request.name)

    def build_for_trial(self, start: Start) -> None:
        """Builds the estimator for a small pack, for `try_out`."""
        small = trial_cell(self._cell)
        without_health = replace(start, health=None)
        self._estimator = create_estimator(self._name, small, without_health, self._class)

    def try_out(self) -> None:
        """Gives it one sample, so that it does any compiling before the run."""
        _, sample = one_sample(trial_cell(self._cell))
        self._estimator.update(sample)

    def build(self, start: Start) -> list[str]:
        """Builds the estimator for the run, and gives the labels of its columns."""
        self._estimator = create_estimator(self._name, self._cell, start, self._class)
        return [str(label) for label in self._estimator.columns]

    def update(self, inputs: bytes, width: int) -> bytes:
        """Takes a row of inputs, and gives a row of `width` outputs that has been checked."""
        self._inputs[:] = np.frombuffer(inputs, "<f8")
        self._one.temperature.fill(self._inputs[TEMPERATURE])
        outputs = np.asarray(self._estimator.update(self._one)[0], "<f8")
        checked_soc(outputs, width)
        return outputs.tobytes()

    def save(self) -> tuple[str, bytes]:
        """Gives the estimator's state, packed for the log.

        It is packed here, since a state that the log cannot take would keep the samples out too.
        """
        return pack_state(self._estimator.save())

    def restore(self, outline: str, numbers: bytes) -> None:
        """Goes on from what `save` gave."""
        self._estimator.restore(unpack_state(outline, numbers))

    def health(self) -> HealthFigures | None:
        """Gives the cell's health, if the estimator tracks it and its figures are sane."""
        return sane_figures(self._estimator.health())


def cannot_be_copied(name: str, error: Exception) -> InputError:
    """Gives the error for a class from a script or a notebook that cannot be pickled."""
    return InputError(
        f"the estimator {quoted(name)} cannot be copied to a process of its own ({error!r})."
        " Put the class in a module, and name it as module:Class."
    )


def _answer(worker: EstimatorWorker, method: str, arguments: tuple[Any, ...]) -> WorkerReply:
    """Makes one call. Whatever it raises becomes the reply's problem."""
    try:
        return WorkerReply(getattr(worker, method)(*arguments))
    except InputError as error:
        return WorkerReply(None, str(error), is_refusal=True)
    except Exception as error:
        return WorkerReply(None, repr(error))
    except BaseException as error:  # such as from sys.exit
        return WorkerReply(None, repr(error), is_fatal=True)


def main() -> None:
    """Answers calls until the controller closes the pipe."""
    platform.give_way()
    # The pipes are moved aside, so that the estimator's own print and input cannot touch them.
    calls = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2 if sys.stderr else nowhere, 1)
    sys.stdout = sys.stderr
    worker = EstimatorWorker()
    with suppress(EOFError, OSError, pickle.UnpicklingError):  # the controller has gone
        while True:
            method, arguments, seconds = pickle.load(calls)
            # This timer needs no GIL, so it ends a hung process whose controller was killed.
            limit = seconds + _SECONDS_TO_BE_ENDED
            faulthandler.dump_traceback_later(limit, exit=True, file=nowhere)
            answer = _answer(worker, method, arguments)
            faulthandler.cancel_dump_traceback_later()
            pickle.dump(answer, answers)
            answers.flush()
    # A thread of the estimator's own must not keep the process alive.
    faulthandler.dump_traceback_later(_SECONDS_TO_BE_ENDED, exit=True, file=nowhere)
