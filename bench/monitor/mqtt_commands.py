"""The few things that a message from a broker may ask of a run."""

import json
import time
from contextlib import suppress
from typing import Any

from bench.remote import remote_control
from bench.remote.stopping import NotConfirmedOff
from db.log.records import LIVE, Status
from db.log.store import Log
from profiles.errors import InputError

_ACTIONS = ("pause", "resume", "stop")
_LONGEST_BYTES = 500
_LOG_LAG = 2.0  # s; a run commits after its next sample, and the writer takes a moment more
_LOOK_SECONDS = 0.05


def obey(log: Log, run_id: int | None, message: bytes, origin: str) -> str:
    """Passes a command to the channel's run, and gives the reply. Raises InputError to refuse."""
    command = _parse(message)
    action = command["action"]
    run = log.run(run_id) if run_id else None
    if run is None or run.status not in LIVE:
        raise InputError("no run is live on this channel.")
    if command.get("run", run.id) != run.id:
        raise InputError(f"the run on this channel is {run.id}.")
    if action == "resume" and not _is_soon_paused(log, run.id):
        raise InputError(f"run {run.id} is not paused.")
    if action == "stop":
        try:
            remote_control.stop(log, run, origin)
        except NotConfirmedOff as error:  # its controller has gone just now
            raise InputError(str(error)) from None
    else:
        remote_control.ask(log, run, action, origin)
    return f"Run {run.id} is asked to {action}."


def _is_soon_paused(log: Log, run_id: int) -> bool:
    """Waits a moment for the log, since the broker hears of a pause before the log does."""
    deadline = time.monotonic() + _LOG_LAG
    while log.run(run_id).status != Status.PAUSED:
        if time.monotonic() >= deadline:
            return False
        time.sleep(_LOOK_SECONDS)
    return True


def _parse(message: bytes) -> dict[str, Any]:
    command = None
    if len(message) <= _LONGEST_BYTES:
        with suppress(ValueError):
            command = json.loads(message)
    if not isinstance(command, dict) or command.get("action") not in _ACTIONS:
        raise InputError('send {"action": "pause"}, or "resume" or "stop".')
    if set(command) - {"action", "run"}:
        raise InputError("a command has only the keys 'action' and 'run'.")
    return command
