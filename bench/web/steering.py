"""The routes that pause, resume, skip, stop and annotate runs."""

from contextlib import suppress
from typing import Literal

from fastapi import APIRouter, HTTPException, Request

from bench.remote import remote_control
from bench.remote.stopping import NotConfirmedOff, switch_off_unattended
from bench.web import models
from bench.web.routing import Json, api_router, find_run, origin_of
from db.log.records import LIVE, Run, Status
from db.log.store import Log
from profiles.errors import InputError

_ATTEMPTS_TO_STOP = 2  # a queued run that starts during the first is a live one at the second


def steering_routes(log: Log) -> APIRouter:
    """Makes the routes, which only a PC's own log has."""
    router = api_router("Steering")

    @router.post("/runs/{run}/notes", status_code=201, response_model=models.RunIdReply)
    def note(run: str, note: models.NoteBody) -> Json:
        """Adds a note to the run's events."""
        found = find_run(log, run)
        remote_control.add_note(log, found, note.text)
        return {"id": found.id}

    @router.post("/runs/{run}/{action}", status_code=202, response_model=models.RunIdReply)
    def steer(
        run: str, action: Literal["pause", "resume", "skip", "stop"], request: Request
    ) -> Json:
        """Asks its controller. `resume` also answers a prompt, queues a tripped run again, or
        says that the cell has been changed for a queued one."""
        found = find_run(log, run)
        origin = origin_of(request)
        if action == "stop":
            remote_control.stop(log, found, origin)
        elif action == "resume" and found.status not in LIVE:
            _queue_again(log, found, origin)
        else:
            remote_control.ask(log, found, action, origin)
        return {"id": found.id}

    @router.post("/stop-everything", status_code=202, response_model=models.RunIdsReply)
    def stop_everything(request: Request) -> Json:
        """Stops every live run, empties the queue, and switches off what a crash has left on."""
        runs = [run for run in log.runs() if run.status in (*LIVE, Status.QUEUED)]
        live = [run for run in runs if run.status in LIVE]
        queued = [run for run in runs if run.status == Status.QUEUED]
        for run in live + queued:  # the live ones first, in case the log is locked
            _try_to_stop(log, run, origin_of(request))
        problems = _switch_off_latched_runs(log)
        if problems:
            raise NotConfirmedOff(" ".join(problems))
        return {"ids": [run.id for run in runs]}

    return router


def _queue_again(log: Log, run: Run, origin: str) -> None:
    if not remote_control.is_in_a_served_queue(log, run):
        problem = f"Run {run.id} has no controller. Run 'cellbench resume {run.id}'."
        raise HTTPException(409, problem)
    remote_control.queue_again(log, run, force=False, skip=False, origin=origin)


def _try_to_stop(log: Log, run: Run, origin: str) -> None:
    """Stops a run if it can. One that cannot be stopped must not spare the rest."""
    for _ in range(_ATTEMPTS_TO_STOP):
        with suppress(InputError, NotConfirmedOff):
            remote_control.stop(log, run, origin)
            return


def _switch_off_latched_runs(log: Log) -> list[str]:
    """Switches off what has no controller, and gives a line for each run that may still be on."""
    problems = []
    for latch in log.latches():
        run = log.run(latch.run_id)
        try:
            if log.locks.is_held(run):
                remote_control.require_not_stuck(log, run)
            elif not latch.is_off:
                switch_off_unattended(log, run)
        except (NotConfirmedOff, InputError) as error:
            problems.append(f"Run {run.id}: {error}")
    return problems
