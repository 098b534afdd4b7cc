"""The process in which a user's estimator runs. It answers one call at a time.

A call is a method of `Host`, its arguments, and the seconds that it may take.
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

_SECONDS_TO_BE_ENDED = 5.0


class Recipe(NamedTuple):
    """How to come by the class, as the controller's own process would."""

    name: str
    cell: Cell
    folder: str
    search_path: list[str]
    pickled_class: bytes | None  # if the controller has the class already


class WorkerReply(NamedTuple):
    result: Any
    problem: str = ""
    is_refusal: bool = False  # the problem is a whole message about bad input
    is_fatal: bool = False  # the process has ended, or must be ended


class Host:
    """Only plain values go back, so that none of the user's code runs in the controller."""

    _estimator: Estimator

    def load(self, recipe: Recipe) -> None:
        self._name = recipe.name
        self._cell = recipe.cell
        self._inputs, self._one = one_sample(recipe.cell)
        with suppress(OSError):
            os.chdir(recipe.folder)
        sys.path[:] = recipe.search_path
        if recipe.pickled_class:
            try:
                self._kind = pickle.loads(recipe.pickled_class)
                return
            except Exception as error:
                if recipe.name.startswith("__main__:"):
                    raise cannot_be_copied(recipe.name, error) from None
        self._kind = load_class(recipe.name)

    def build_for_trial(self, start: Start) -> None:
        small = trial_cell(self._cell)
        without_health = replace(start, health=None)
        self._estimator = create_estimator(self._name, small, without_health, self._kind)

    def try_out(self) -> None:
        _, sample = one_sample(trial_cell(self._cell))
        self._estimator.update(sample)

    def build(self, start: Start) -> list[str]:
        self._estimator = create_estimator(self._name, self._cell, start, self._kind)
        return [str(label) for label in self._estimator.columns]

    def update(self, inputs: bytes, width: int) -> bytes:
        self._inputs[:] = np.frombuffer(inputs, "<f8")
        self._one.temperature.fill(self._inputs[TEMPERATURE])
        outputs = np.asarray(self._estimator.update(self._one)[0], "<f8")
        checked_soc(outputs, width)
        return outputs.tobytes()

    def save(self) -> tuple[str, bytes]:
        """Packed here, since a state that the log cannot take would keep the samples out too."""
        return pack_state(self._estimator.save())

    def restore(self, outline: str, numbers: bytes) -> None:
        self._estimator.restore(unpack_state(outline, numbers))

    def health(self) -> HealthFigures | None:
        return sane_figures(self._estimator.health())


def cannot_be_copied(name: str, error: Exception) -> InputError:
    return InputError(
        f"the estimator {quoted(name)} cannot be copied to a process of its own ({error!r})."
        " Put the class in a module, and name it as module:Class."
    )


def _answer(host: Host, method: str, arguments: tuple[Any, ...]) -> WorkerReply:
    try:
        return WorkerReply(getattr(host, method)(*arguments))
    except InputError as error:
        return WorkerReply(None, str(error), is_refusal=True)
    except Exception as error:
        return WorkerReply(None, repr(error))
    except BaseException as error:  # such as from sys.exit
        return WorkerReply(None, repr(error), is_fatal=True)


def main() -> None:
    platform.give_way()
    # The pipes are moved aside, so that the estimator's own print and input cannot touch them.
    calls = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2 if sys.stderr else nowhere, 1)
    sys.stdout = sys.stderr
    host = Host()
    with suppress(EOFError, OSError, pickle.UnpicklingError):  # the controller has gone
        while True:
            method, arguments, seconds = pickle.load(calls)
            # This timer needs no GIL, so it ends a hung process whose controller was killed.
            limit = seconds + _SECONDS_TO_BE_ENDED
            faulthandler.dump_traceback_later(limit, exit=True, file=nowhere)
            answer = _answer(host, method, arguments)
            faulthandler.cancel_dump_traceback_later()
            pickle.dump(answer, answers)
            answers.flush()
    faulthandler.dump_traceback_later(_SECONDS_TO_BE_ENDED, exit=True, file=nowhere)
